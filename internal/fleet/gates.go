package fleet

import (
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// pass is one look at one run. It works out once what all its hosts share.
type pass struct {
	state *State
	run   *Run
	now   time.Time

	cursor int
	stale  bool
	// predecessor is a channel that has yet to converge, if there is one.
	predecessor string
	// noncompliant is the host of the earliest wave with an outstanding control.
	noncompliant *member
	// elsewhere holds the hosts that other runs are disrupting: true if the host
	// cannot take another dispatch yet.
	elsewhere map[string]bool
	used      []int // places taken in each of the layout's budgets
}

// hold is a gate's refusal. Its words cost more than its verdict, so they are
// made only when someone reads them.
type hold struct {
	gate   schemas.Gate
	other  string // the host that goes first
	budget int
}

func (s *State) newPass(r *Run, now time.Time) *pass {
	p := &pass{
		state: s, run: r, now: now, cursor: r.cursor(), stale: r.stale(now), predecessor: s.predecessor(r),
		elsewhere: map[string]bool{}, used: make([]int, len(r.layout.budgets)),
	}
	for _, other := range s.open {
		if other != r {
			p.noteOthers(other)
		}
	}
	for name := range p.elsewhere {
		for b, budget := range r.layout.budgets {
			if budget.members[name] {
				p.used[b]++
			}
		}
	}
	for i := range r.members {
		m := &r.members[i]
		if m.disrupted() {
			p.reserve(m)
		}
		if m.noncompliant && (p.noncompliant == nil || m.wave < p.noncompliant.wave) {
			p.noncompliant = m
		}
	}
	return p
}

func (p *pass) noteOthers(other *Run) {
	for i := range other.members {
		if m := &other.members[i]; m.disrupted() {
			p.elsewhere[m.name] = p.elsewhere[m.name] || m.offered || m.mirror.Busy()
		}
	}
}

// reserve takes the host's places. Budgets count hosts, so one that another
// run is disrupting already has them.
func (p *pass) reserve(m *member) {
	if _, counted := p.elsewhere[m.name]; !counted {
		for _, b := range m.budgets {
			p.used[b]++
		}
	}
}

// gate returns the first gate that holds a waiting host.
func (p *pass) gate(m *member) (hold, bool) {
	if gate := p.plainGate(m); gate != "" {
		return hold{gate: gate}, true
	}
	for _, name := range m.after {
		if first := p.run.member(name); first == nil || !first.converged() {
			return hold{gate: schemas.GateHostEdge, other: name}, true
		}
	}
	busy, counted := p.elsewhere[m.name]
	if busy {
		return hold{gate: schemas.GateHostBusy}, true
	}
	for _, b := range m.budgets {
		others := p.used[b]
		if counted { // its place may have been given away while it was silent
			others--
		}
		if others >= p.run.layout.budgets[b].limit {
			return hold{gate: schemas.GateBudget, budget: b}, true
		}
	}
	if p.noncompliant != nil && p.noncompliant.wave < m.wave {
		return hold{gate: schemas.GateCompliance}, true
	}
	return hold{}, false
}

func (p *pass) plainGate(m *member) schemas.Gate {
	switch {
	case m.wave == noWave:
		return schemas.GateUnstaged
	case m.skipped && (!p.run.Stopped() || p.run.state == schemas.RolloutConverged):
		return schemas.GateOffline
	case p.run.Stopped():
		return schemas.GateHalted
	case p.run.state == schemas.RolloutPaused:
		return schemas.GatePaused
	case p.state.quarantined(p.run, m):
		return schemas.GateQuarantine
	case p.stale:
		return schemas.GateFreshness
	case p.predecessor != "":
		return schemas.GateChannel
	case m.wave > p.cursor:
		return schemas.GateWave
	}
	return ""
}

func (p *pass) explain(m *member, h hold) string {
	r := p.run
	switch h.gate {
	case schemas.GateUnstaged:
		return "no wave lists it"
	case schemas.GateOffline:
		return "skipped while offline; it catches up when it returns"
	case schemas.GateHalted:
		return "the rollout is " + string(r.state)
	case schemas.GatePaused:
		return r.reason
	case schemas.GateQuarantine:
		return fmt.Sprintf("its release failed on %s and is quarantined", p.state.quarantine[release{r.Channel, m.target}].Host)
	case schemas.GateFreshness:
		return fmt.Sprintf("the manifest went stale at %s; sign and publish it again", stamp(r.staleAt()))
	case schemas.GateChannel:
		return fmt.Sprintf("channel %s goes first", p.predecessor)
	case schemas.GateWave:
		return fmt.Sprintf("wave %d goes first", p.cursor+1)
	case schemas.GateHostEdge:
		return h.other + " goes first"
	case schemas.GateHostBusy:
		return "it is still switching for an earlier rollout"
	case schemas.GateBudget:
		budget := r.layout.budgets[h.budget]
		return fmt.Sprintf("%s has %d of %d in flight", budget.name, p.used[h.budget], budget.limit)
	default:
		return fmt.Sprintf("%s fails %s", p.noncompliant.name, someOf(p.noncompliant.mirror.Outstanding()))
	}
}

// predecessor returns a channel that must converge first and has not. One whose
// rollout at this ref was never opened holds too: unknown is not done.
func (s *State) predecessor(r *Run) string {
	for _, channel := range r.layout.after {
		first := s.current[channel]
		if first == nil || first.state != schemas.RolloutConverged ||
			first.Manifest.Ref != r.Manifest.Ref && !first.Manifest.SignedAt.After(r.Manifest.SignedAt) {
			return channel
		}
	}
	return ""
}

// staleAt is when agents start to refuse the run's manifest, less their allowance for skew.
func (r *Run) staleAt() time.Time { return r.Manifest.SignedAt.Add(r.layout.freshness) }

func (r *Run) stale(now time.Time) bool { return now.After(r.staleAt()) }
