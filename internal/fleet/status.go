package fleet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Status describes every live run, host by host.
func (s *State) Status(now time.Time) schemas.FleetStatus {
	status := schemas.FleetStatus{
		Manifest: s.latest.Digest, SignedAt: s.latest.SignedAt,
		Rollouts: []schemas.RolloutStatus{}, Quarantine: s.Quarantine(),
	}
	for _, r := range s.Live() {
		status.Rollouts = append(status.Rollouts, s.RunStatus(r, now))
	}
	return status
}

// History summarises every run, newest first.
func (s *State) History(now time.Time) []schemas.RolloutSummary {
	history := make([]schemas.RolloutSummary, 0, len(s.runs))
	for _, r := range slices.Backward(s.runs) {
		history = append(history, s.Summary(r, now))
	}
	return history
}

// RunStatus describes a run and its hosts. A run that is history lists none.
func (s *State) RunStatus(r *Run, now time.Time) schemas.RolloutStatus {
	status := schemas.RolloutStatus{RolloutSummary: s.Summary(r, now), Hosts: make([]schemas.HostStatus, len(r.members))}
	if r.layout != nil {
		p := s.newPass(r, now)
		for i := range r.members {
			status.Hosts[i] = p.hostStatus(&r.members[i])
		}
	}
	return status
}

func (p *pass) hostStatus(m *member) schemas.HostStatus {
	status := schemas.HostStatus{
		Host: m.name, State: m.shownState(), Wave: m.wave + 1, Target: m.target, Current: m.mirror.Current,
		Reason: m.mirror.Reason, Outstanding: m.mirror.Outstanding(), LastSeen: m.heardAt,
	}
	switch {
	case m.waiting(), m.offered && p.stale:
		if h, held := p.gate(m); held {
			status.Gate, status.Reason = h.gate, p.explain(m, h)
		} else {
			p.reserve(m)
			status.Reason = "next to be dispatched"
		}
	case p.run.unanswered(m, p.now):
		status.Gate = schemas.GateOffline
		status.Reason = fmt.Sprintf("has not answered since it was dispatched at %s; the policy is to %s", stamp(m.offeredAt), p.run.layout.offline)
	case m.offered:
		status.Reason = "dispatched"
	case m.mirror.State == schemas.HostSoaking && !m.expired:
		status.Reason = m.soakReason()
	case m.mirror.RollingBack && !m.expired:
		status.Reason = "rolling back: " + m.mirror.Reason
	}
	if i := slices.IndexFunc(p.run.failures, func(f schemas.HostFailure) bool { return f.Host == m.name }); i >= 0 && status.Reason == "" {
		status.Reason, status.Current = p.run.failures[i].Reason, p.run.failures[i].Current
	}
	return status
}

func (r *Run) unanswered(m *member, now time.Time) bool {
	return m.offered && now.Sub(m.offeredAt) > r.layout.offlineAfter
}

func (m *member) soakReason() string {
	var failing, silent []string
	for _, probe := range m.mirror.Probes {
		switch {
		case !probe.Mode.Enforced():
		case probe.Status == schemas.ProbeFail:
			failing = append(failing, fmt.Sprintf("%s (%s)", probe.Name, probe.Reason))
		case probe.Status == "":
			silent = append(silent, probe.Name)
		}
	}
	switch {
	case len(failing) > 0:
		return "probes failing: " + someOf(failing)
	case !m.mirror.Declared:
		return "its probes have not been declared"
	case len(silent) > 0:
		return "no result yet from " + someOf(silent)
	}
	return "until " + stamp(m.mirror.SoakDue())
}

// Summary describes a run in a bounded size.
func (s *State) Summary(r *Run, now time.Time) schemas.RolloutSummary {
	summary := schemas.RolloutSummary{
		RolloutID: r.RolloutID(), Channel: r.Channel, Ref: r.Manifest.Ref, Execution: r.Execution,
		State: r.state, Reason: r.reason, OpenedAt: r.openedAt, ClosedAt: r.closedAt,
		Counts: r.Counts(), Failures: slices.Clone(r.failures),
	}
	if r.layout != nil {
		summary.Wave, summary.Waves = r.cursor()+1, len(r.layout.waves)
	}
	if !r.Closed() {
		summary.WaitingFor, summary.NeedsOperator = s.waitingFor(r, now)
	}
	return summary
}

// Counts divides the run's hosts by state.
func (r *Run) Counts() schemas.HostCounts {
	c := schemas.HostCounts{Total: max(len(r.members), len(r.roster))}
	for i := range c.Total {
		var state schemas.HostState
		var skipped, unstaged bool
		if r.layout == nil {
			state, skipped, unstaged = stateOfLetter(r.roster[i]), r.roster[i] == letterSkipped, r.roster[i] == letterUnstaged
		} else {
			m := &r.members[i]
			state, skipped, unstaged = m.shownState(), m.skipped, m.wave == noWave
		}
		switch {
		case skipped:
			c.Skipped++
		case unstaged:
			c.Unstaged++
		default:
			*counter(&c, state)++
		}
	}
	return c
}

func counter(c *schemas.HostCounts, state schemas.HostState) *int {
	switch state {
	case schemas.HostActivating:
		return &c.Activating
	case schemas.HostDeferred:
		return &c.Deferred
	case schemas.HostSoaking:
		return &c.Soaking
	case schemas.HostConverged:
		return &c.Converged
	case schemas.HostFailed:
		return &c.Failed
	case schemas.HostReverted:
		return &c.Reverted
	case schemas.HostSuperseded:
		return &c.Superseded
	}
	return &c.Pending
}

// waitingFor names the hosts in flight if there are any, and otherwise the gate
// that holds the first host in line.
func (s *State) waitingFor(r *Run, now time.Time) (what string, operator bool) {
	if r.closable() {
		return "the planner to close it", false
	}
	if r.state == schemas.RolloutPaused {
		return fmt.Sprintf("`kedge rollout resume %s` (%s)", r.RolloutID(), r.reason), true
	}
	p := s.newPass(r, now)
	if what := r.inFlight(now); what != "" && (!p.stale || r.any(func(m *member) bool { return !m.offered && m.settling() })) {
		return what, false
	}
	var first *member
	for i := range r.members {
		m := &r.members[i]
		if m.mirror.State != schemas.HostPending || m.wave == noWave {
			continue
		}
		if _, held := p.gate(m); !held {
			return "the planner to dispatch " + m.name, false
		}
		if first == nil || p.rank(m) < p.rank(first) {
			first = m
		}
	}
	if first == nil {
		return "a host that took another rollout's dispatch; abort or publish a new ref", true
	}
	h, _ := p.gate(first)
	return fmt.Sprintf("%s, held by %s: %s", first.name, h.gate, p.explain(first, h)), p.needsOperator(h)
}

// rank orders held hosts so that the cause comes before what merely follows from it.
func (p *pass) rank(m *member) int {
	switch h, _ := p.gate(m); h.gate {
	case schemas.GateWave:
		return 3
	case schemas.GateOffline:
		return 2
	case schemas.GateHostEdge:
		return 1
	}
	return 0
}

func (p *pass) needsOperator(h hold) bool {
	switch h.gate {
	case schemas.GateQuarantine, schemas.GateFreshness:
		return true
	case schemas.GateChannel:
		first := p.state.current[p.predecessor]
		if first == nil || first.Stopped() {
			return true
		}
		_, operator := p.state.waitingFor(first, p.now)
		return operator
	case schemas.GateHostEdge: // nothing else is in flight or ahead, so only a return can free it
		other := p.run.member(h.other)
		return other == nil || !other.skipped
	}
	return false
}

func (r *Run) inFlight(now time.Time) string {
	var activities []string
	hosts := map[string][]string{}
	for i := range r.members {
		if m := &r.members[i]; m.disrupted() {
			activity := m.activity()
			if r.unanswered(m, now) {
				activity = "offline"
			}
			if hosts[activity] == nil {
				activities = append(activities, activity)
			}
			hosts[activity] = append(hosts[activity], m.name)
		}
	}
	for i, activity := range activities {
		activities[i] = fmt.Sprintf("%s (%s)", someOf(hosts[activity]), activity)
	}
	return strings.Join(activities, "; ")
}

func (m *member) activity() string {
	switch {
	case m.offered:
		return "dispatched"
	case m.mirror.RollingBack:
		return "rolling back"
	case m.mirror.State == schemas.HostDeferred:
		return "awaiting a reboot"
	}
	return string(m.mirror.State)
}

// someOf lists the first few names and counts the rest.
func someOf(names []string) string {
	const shown = 3
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
