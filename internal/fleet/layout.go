package fleet

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/rollout"
)

// noWave is the wave of a host that no wave lists.
const noWave = -1

// layout is what a manifest asks of one channel, arranged for the planner.
type layout struct {
	hosts   []placement // sorted by name
	waves   [][]int     // indexes into hosts; a wave may be empty
	budgets []budget
	after   []string // channels that go first

	offline      manifest.OfflinePolicy
	offlineAfter time.Duration
	freshness    time.Duration
}

// placement is one host's part in a layout.
type placement struct {
	name    string
	target  string
	wave    int
	policy  rollout.Policy
	after   []string // hosts that go first
	budgets []int    // indexes into the layout's budgets
}

// budget is a disruption budget, whose members may be on any channel.
type budget struct {
	name    string
	members map[string]bool
	limit   int
}

// rolledChannels returns the channels on which some host has a release, sorted.
func rolledChannels(m *manifest.Fleet) []string {
	var channels []string
	for _, host := range m.Hosts {
		if host.ClosureHash != "" && !slices.Contains(channels, host.Channel) {
			channels = append(channels, host.Channel)
		}
	}
	slices.Sort(channels)
	return channels
}

func newLayout(m *manifest.Fleet, channel string) *layout {
	policy := m.PolicyOf(channel)
	l := &layout{offline: policy.Offline(), offlineAfter: policy.OfflineAfter(), freshness: m.Channels[channel].Freshness()}
	for _, name := range m.HostNames() {
		if host := m.Hosts[name]; host.Channel == channel && host.ClosureHash != "" {
			l.hosts = append(l.hosts, placement{name: name, target: host.ClosureHash, wave: noWave})
		}
	}
	l.placeInWaves(m.Waves[channel], policy)
	l.placeInBudgets(m)
	for _, edge := range m.Edges {
		if i, ok := l.find(edge.Gated); ok && m.Hosts[edge.Gates].Channel == channel {
			l.hosts[i].after = append(l.hosts[i].after, edge.Gates)
		}
	}
	rolled := rolledChannels(m)
	for _, edge := range m.ChannelEdges {
		if edge.Gated == channel && slices.Contains(rolled, edge.Gates) {
			l.after = append(l.after, edge.Gates)
		}
	}
	return l
}

func (l *layout) placeInWaves(waves []manifest.Wave, policy manifest.Policy) {
	if len(waves) == 0 {
		waves = make([]manifest.Wave, 1)
		for _, host := range l.hosts {
			waves[0].Hosts = append(waves[0].Hosts, host.name)
		}
	}
	l.waves = make([][]int, len(waves))
	for w, wave := range waves {
		for _, name := range wave.Hosts {
			if i, ok := l.find(name); ok && l.hosts[i].wave == noWave {
				l.hosts[i].wave, l.hosts[i].policy = w, hostPolicy(policy, wave)
				l.waves[w] = append(l.waves[w], i)
			}
		}
		slices.Sort(l.waves[w])
	}
}

func hostPolicy(policy manifest.Policy, wave manifest.Wave) rollout.Policy {
	return rollout.Policy{
		Soak:               wave.Soak(),
		FailureThreshold:   policy.FailureThreshold(),
		ActivationDeadline: policy.ActivationDeadline(),
		Rollback:           policy.OnFailure() == manifest.RollbackAndHalt,
	}
}

func (l *layout) placeInBudgets(m *manifest.Fleet) {
	for b, declared := range m.DisruptionBudgets {
		members := map[string]bool{}
		for _, name := range m.Select(declared.Selector) {
			members[name] = true
			if i, ok := l.find(name); ok {
				l.hosts[i].budgets = append(l.hosts[i].budgets, b)
			}
		}
		l.budgets = append(l.budgets, budget{budgetName(b, declared), members, declared.Limit(len(members))})
	}
}

// budgetName shows a budget by its selector, if that is short.
func budgetName(index int, declared manifest.Budget) string {
	if selector, err := json.Marshal(declared.Selector); err == nil && len(selector) <= 60 {
		return "budget " + string(selector)
	}
	return fmt.Sprintf("budget %d", index+1)
}

func (l *layout) find(name string) (int, bool) {
	return slices.BinarySearchFunc(l.hosts, name, func(p placement, name string) int { return cmp.Compare(p.name, name) })
}

func (l *layout) equal(other *layout) bool { return reflect.DeepEqual(l, other) }
