package manifest

import (
	"maps"
	"slices"
)

// Selector picks hosts. Not wins over And, which wins over the rest; the rest
// are a union. The empty selector picks nobody.
type Selector struct {
	All     bool       `json:"all,omitempty"`
	Hosts   []string   `json:"hosts,omitempty"`
	Channel string     `json:"channel,omitempty"`
	Tags    []string   `json:"tags,omitempty"`    // has every one
	TagsAny []string   `json:"tagsAny,omitempty"` // has at least one
	And     []Selector `json:"and,omitempty"`
	Not     *Selector  `json:"not,omitempty"`
}

// A matcher reports whether a selector picks the named host.
type matcher func(name string, host Host) bool

// matcher is made once for many hosts, since a selector may list thousands by name.
func (s Selector) matcher() matcher {
	if s.Not != nil {
		picks := s.Not.matcher()
		return func(name string, host Host) bool { return !picks(name, host) }
	}
	if len(s.And) > 0 {
		parts := make([]matcher, len(s.And))
		for i, part := range s.And {
			parts[i] = part.matcher()
		}
		return func(name string, host Host) bool {
			return !slices.ContainsFunc(parts, func(picks matcher) bool { return !picks(name, host) })
		}
	}
	named := make(map[string]bool, len(s.Hosts))
	for _, name := range s.Hosts {
		named[name] = true
	}
	return func(name string, host Host) bool {
		has := func(tag string) bool { return slices.Contains(host.Tags, tag) }
		lacks := func(tag string) bool { return !has(tag) }
		return s.All ||
			named[name] ||
			s.Channel != "" && s.Channel == host.Channel ||
			len(s.Tags) > 0 && !slices.ContainsFunc(s.Tags, lacks) ||
			slices.ContainsFunc(s.TagsAny, has)
	}
}

// Select returns the names of the hosts that the selector picks, sorted.
func (f *Fleet) Select(s Selector) []string {
	picks := s.matcher()
	return slices.DeleteFunc(f.HostNames(), func(name string) bool { return !picks(name, f.Hosts[name]) })
}

// HostNames returns every host's name, sorted.
func (f *Fleet) HostNames() []string { return sortedKeys(f.Hosts) }

// ChannelNames returns every channel's name, sorted.
func (f *Fleet) ChannelNames() []string { return sortedKeys(f.Channels) }

// PolicyOf returns the policy of a channel.
func (f *Fleet) PolicyOf(channel string) Policy {
	return f.RolloutPolicies[f.Channels[channel].RolloutPolicy]
}

// RolloutID names the rollout that the manifest opens for a channel.
func (f *Fleet) RolloutID(channel string) string { return channel + "@" + f.Meta.CICommit }

//workflowcheck:ignore
func sortedKeys[V any](m map[string]V) []string {
	keys := slices.AppendSeq(make([]string, 0, len(m)), maps.Keys(m))
	slices.Sort(keys)
	return keys
}
