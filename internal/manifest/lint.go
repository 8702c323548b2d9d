package manifest

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/kedgeworks/kedge/internal/diag"
)

// CodeNoRelease is the code of the warning about hosts that have no release.
const CodeNoRelease = "no_release"

// lint finds what a manifest may hold but the author of a fleet.yaml is unlikely to mean.
func (r resolver) lint() {
	tags := r.lintHosts()
	for _, name := range sortedKeys(r.RolloutPolicies) {
		for i, wave := range r.RolloutPolicies[name].Waves {
			r.lintSelector(wave.Selector, tags, "rolloutPolicies", name, "waves", strconv.Itoa(i), "selector")
		}
	}
	for _, name := range r.ChannelNames() {
		for i, wave := range r.Waves[name] {
			if len(wave.Hosts) == 0 {
				r.warn([]string{"rolloutPolicies", r.Channels[name].RolloutPolicy, "waves", strconv.Itoa(i)}, "empty_wave",
					"this wave picks no host of channel "+name+" and will be skipped", "check its selector")
			}
		}
	}
	for i, edge := range r.Edges {
		if a, b := r.Hosts[edge.Gates].Channel, r.Hosts[edge.Gated].Channel; a != b && a != "" && b != "" {
			r.fail([]string{"edges", strconv.Itoa(i)}, fmt.Sprintf("%q and %q are on different channels", edge.Gates, edge.Gated),
				"order the channels under channelEdges")
		}
	}
	for i, budget := range r.DisruptionBudgets {
		r.lintBudget(budget, tags, "disruptionBudgets", strconv.Itoa(i))
	}
}

// lintHosts returns the tags in use.
func (r resolver) lintHosts() map[string]bool {
	tags := map[string]bool{}
	var idle []string
	for _, name := range r.HostNames() {
		host := r.Hosts[name]
		for _, tag := range host.Tags {
			tags[tag] = true
		}
		if host.ClosureHash == "" {
			idle = append(idle, name)
		}
		if _, err := host.PublicKey(); err != nil {
			r.fail([]string{"hosts", name, "pubkey"}, err.Error(), "paste the host's ssh_host_ed25519_key.pub")
		}
	}
	if len(idle) > 0 {
		r.warn([]string{"hosts", idle[0]}, CodeNoRelease, "no release is set for "+listed(idle),
			"set `release` on the host or its channel, or pass --release CHANNEL=RELEASE")
	}
	return tags
}

func (r resolver) lintBudget(budget Budget, tags map[string]bool, path ...string) {
	r.lintSelector(budget.Selector, tags, append(path, "selector")...)
	switch members := len(r.Select(budget.Selector)); {
	case (budget.MaxInFlight == nil) == (budget.MaxInFlightPct == nil):
		r.fail(path, "a budget needs exactly one limit", "set maxInFlight or maxInFlightPct")
	case members == 0:
		r.warn(path, "empty_budget", "this budget covers no host", "check its selector")
	case members >= 10 && budget.Limit(members) == 1:
		r.warn(path, "tight_budget", fmt.Sprintf("this budget takes %d hosts one at a time", members), "raise it if that is too slow")
	}
}

func (r resolver) lintSelector(s Selector, tags map[string]bool, path ...string) {
	at := func(steps ...string) []string { return slices.Concat(path, steps) }
	plain := s.All || s.Channel != "" || len(s.Hosts)+len(s.Tags)+len(s.TagsAny) > 0
	switch negated, joined := s.Not != nil, len(s.And) > 0; {
	case !plain && !negated && !joined:
		r.fail(path, "the selector is empty, and so picks nobody", "give all, hosts, channel, tags, tagsAny, and or not")
	case negated && joined, plain && (negated || joined):
		r.fail(path, "`not` and `and` must stand alone in a selector", "list the conditions under one `and`")
	}
	for i, host := range s.Hosts {
		checkKnown(r.checker, "host", host, r.Hosts, at("hosts", strconv.Itoa(i))...)
	}
	if s.Channel != "" {
		checkKnown(r.checker, "channel", s.Channel, r.Channels, at("channel")...)
	}
	for _, tag := range slices.Concat(s.Tags, s.TagsAny) {
		if !tags[tag] && !r.full() {
			r.warn(path, "unknown_tag", "no host has the tag "+strconv.Quote(tag), diag.Suggest(tag, sortedKeys(tags)))
		}
	}
	for i, part := range s.And {
		r.lintSelector(part, tags, at("and", strconv.Itoa(i))...)
	}
	if s.Not != nil {
		r.lintSelector(*s.Not, tags, at("not")...)
	}
}

func (r resolver) warn(path []string, code, message, remedy string) {
	r.problems.Add(r.at(path...).Warnf(code, "%s", message).WithRemedy("%s", remedy))
}

func listed(names []string) string {
	const shown = 5
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// PublicKey returns the host's declared key, or nil if it declares none.
func (h Host) PublicKey() (ed25519.PublicKey, error) {
	if h.Pubkey == "" {
		return nil, nil
	}
	parsed, _, _, _, err := ssh.ParseAuthorizedKey([]byte(h.Pubkey))
	if wrapped, ok := parsed.(ssh.CryptoPublicKey); ok && err == nil {
		if key, ok := wrapped.CryptoPublicKey().(ed25519.PublicKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("pubkey is not an OpenSSH ed25519 public key")
}
