package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// Publication is a manifest that was verified and published.
type Publication struct {
	Digest   string
	Stored   string
	Ref      string
	SignedAt time.Time
}

// Run is one execution of a rollout. Callers only read it.
type Run struct {
	Execution schemas.ID
	Channel   string
	// Manifest is the newest signature of the run's ref.
	Manifest Publication
	// Origin is the stored manifest that the run was laid out from.
	Origin string
	// Adopted is true when its execution opened the run, and so needs no starting.
	Adopted bool
	// Batches counts the dispatches so far.
	Batches int

	state    schemas.RolloutState
	reason   string
	openedAt time.Time
	closedAt time.Time
	failures []schemas.HostFailure
	roster   schemas.Roster // set when the run closes
	// reached is the furthest wave that was dispatched. It keeps the cursor from
	// falling when a skipped host comes back.
	reached int

	// Both are nil once the run is history: closed, and no longer its channel's.
	layout  *layout
	members []member // parallel to layout.hosts
}

// member is one host's progress in a run.
type member struct {
	*placement
	mirror rollout.Host

	offers    int  // how many were made
	offered   bool // the last one stands and is not yet acknowledged
	offeredAt time.Time
	heardAt   time.Time // by the WAL's clock
	skipped   bool
	expired   bool
	// noncompliant caches whether the mirror has outstanding controls.
	noncompliant bool
}

// RolloutID is "channel@ref".
func (r *Run) RolloutID() string { return r.Channel + "@" + r.Manifest.Ref }

// State is where the run stands.
func (r *Run) State() schemas.RolloutState { return r.state }

// Closed reports whether the run has ended and all its hosts have settled.
func (r *Run) Closed() bool { return !r.closedAt.IsZero() }

// Stopped reports whether the run will never dispatch again.
func (r *Run) Stopped() bool {
	return r.state != schemas.RolloutActive && r.state != schemas.RolloutPaused
}

// stop keeps the first cause: a failure during a takeover is still a takeover.
func (r *Run) stop(state schemas.RolloutState, reason string) {
	if !r.Stopped() {
		r.state, r.reason = state, reason
		r.voidOffers()
	}
}

func (r *Run) voidOffers() {
	for i := range r.members {
		r.members[i].offered = false
	}
}

// maxFailures bounds the failures that a summary and a closing event spell out.
const maxFailures = 20

func (r *Run) noteFailure(m *member, reason string) {
	r.stop(schemas.RolloutFailed, m.name+": "+reason)
	failure := schemas.HostFailure{Host: m.name, Reason: reason, Current: m.mirror.Current}
	if i := slices.IndexFunc(r.failures, func(f schemas.HostFailure) bool { return f.Host == m.name }); i >= 0 {
		r.failures[i] = failure
	} else if len(r.failures) < maxFailures {
		r.failures = append(r.failures, failure)
	}
}

func (r *Run) member(name string) *member {
	if r.layout != nil {
		if i, ok := r.layout.find(name); ok {
			return &r.members[i]
		}
	}
	return nil
}

// cursor returns the wave that is open. A skipped host holds its wave only
// while no host has converged: an offline canary must not let a release go
// wide untested.
func (r *Run) cursor() int {
	wave := r.reached
	for wave < len(r.layout.waves)-1 && r.waveDone(wave) {
		wave++
	}
	return wave
}

func (r *Run) waveDone(wave int) bool {
	someSkipped := false
	for _, i := range r.layout.waves[wave] {
		m := &r.members[i]
		if !m.converged() && !m.skipped {
			return false
		}
		someSkipped = someSkipped || m.skipped
	}
	return !someSkipped || r.any((*member).converged)
}

func (r *Run) done() bool {
	for wave := range r.layout.waves {
		if !r.waveDone(wave) {
			return false
		}
	}
	return true
}

func (r *Run) any(holds func(*member) bool) bool {
	for i := range r.members {
		if holds(&r.members[i]) {
			return true
		}
	}
	return false
}

func (m *member) converged() bool { return m.mirror.State == schemas.HostConverged }

// disrupted reports whether the host holds a place in its budgets, which it
// does from the offer until it settles.
func (m *member) disrupted() bool { return m.offered || m.mirror.InFlight() && !m.expired }

// settling is like disrupted, but leaves out a host that awaits a reboot: that
// may take days, and a stopped run does not stay open for it.
func (m *member) settling() bool { return m.disrupted() && m.mirror.State != schemas.HostDeferred }

// The letters of a schemas.Roster.
const (
	letterSkipped  = 'k'
	letterPending  = 'p'
	letterUnstaged = 'u'
)

var letters = map[schemas.HostState]byte{
	schemas.HostPending: letterPending, schemas.HostDeferred: 'd', schemas.HostConverged: 'c',
	schemas.HostFailed: 'f', schemas.HostReverted: 'r', schemas.HostSuperseded: 's',
}

func (m *member) shownState() schemas.HostState {
	if m.expired {
		return schemas.HostFailed
	}
	return m.mirror.State
}

func (m *member) letter() byte {
	switch {
	case m.skipped:
		return letterSkipped
	case m.wave == noWave:
		return letterUnstaged
	}
	return cmp.Or(letters[m.shownState()], letterPending)
}

func stateOfLetter(letter byte) schemas.HostState {
	for state, l := range letters {
		if l == letter {
			return state
		}
	}
	return schemas.HostPending
}

func (r *Run) rosterOf(letter func(*member) byte) schemas.Roster {
	roster := make([]byte, len(r.members))
	for i := range r.members {
		roster[i] = letter(&r.members[i])
	}
	return schemas.Roster(roster)
}

// seat gives every host the standing that the roster records, and nothing
// else, so that a closed run looks the same with or without its hosts' chains.
// Hosts beyond the roster's end are pending.
func (r *Run) seat(roster schemas.Roster) {
	if r.layout == nil {
		return
	}
	r.members = make([]member, len(r.layout.hosts))
	for i := range r.members {
		place := &r.layout.hosts[i]
		m := member{placement: place, mirror: rollout.NewHost(place.target, place.policy)}
		if i < len(roster) {
			m.mirror.State, m.skipped = stateOfLetter(roster[i]), roster[i] == letterSkipped
		}
		if m.converged() {
			m.mirror.Current = place.target
		}
		r.members[i] = m
	}
}
