package fleet

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// State is everything that the control plane knows about the fleet.
type State struct {
	latest     Publication
	published  map[string]bool // digests signed in the same instant as the latest
	runs       []*Run          // oldest first
	byID       map[schemas.ID]*Run
	open       []*Run
	current    map[string]*Run // by channel
	quarantine map[release]schemas.Quarantine
}

// release is a closure on a channel.
type release struct{ channel, closure string }

// NewState returns the state of a fleet that has published nothing.
func NewState() *State {
	return &State{
		published: map[string]bool{}, byID: map[schemas.ID]*Run{},
		current: map[string]*Run{}, quarantine: map[release]schemas.Quarantine{},
	}
}

// Latest returns the newest published manifest.
func (s *State) Latest() (Publication, bool) { return s.latest, s.latest.Digest != "" }

// Run returns the run of an execution, or nil.
func (s *State) Run(execution schemas.ID) *Run { return s.byID[execution] }

// Current returns the newest run of a channel, or nil.
func (s *State) Current(channel string) *Run { return s.current[channel] }

// Open returns the runs that have not closed, oldest first.
func (s *State) Open() []*Run { return slices.Clone(s.open) }

// Live returns the open runs and each channel's current one, by channel and then by age.
func (s *State) Live() []*Run {
	var live []*Run
	for _, channel := range s.channels() {
		for _, r := range s.open {
			if r.Channel == channel && r != s.current[channel] {
				live = append(live, r)
			}
		}
		if r := s.current[channel]; r != nil {
			live = append(live, r)
		}
	}
	return live
}

func (s *State) channels() []string {
	channels := slices.Collect(maps.Keys(s.current))
	for _, r := range s.open {
		channels = append(channels, r.Channel)
	}
	slices.Sort(channels)
	return slices.Compact(channels)
}

// Apply folds one event, which the WAL took at the given time. It never fails:
// an event that has lost a race changes nothing.
//
// m is the content of the manifest when the event is a FleetPublished. It may
// be nil unless the event opens runs and Needs names the manifest.
func (s *State) Apply(at time.Time, event schemas.FleetEvent, m *manifest.Fleet) {
	switch e := event.(type) {
	case schemas.FleetPublished:
		s.applyPublished(at, e, m)
	case schemas.RolloutReopened:
		if last := s.current[e.Channel]; last != nil {
			r := s.openRun(at, e.RunOpening, last.Manifest, last.layout)
			r.Origin = last.Origin
			r.seat(e.Roster)
		}
	case schemas.HostsDispatched:
		s.inOpenRun(e.Execution, func(r *Run) { r.applyDispatched(at, e) })
	case schemas.HostsWithdrawn:
		s.inOpenRun(e.Execution, func(r *Run) { r.applyWithdrawn(e) })
	case schemas.HostsExpired:
		s.inOpenRun(e.Execution, func(r *Run) { r.applyExpired(e) })
	case schemas.HostReturned:
		s.inOpenRun(e.Execution, func(r *Run) {
			if m := r.member(e.Host); m != nil {
				m.skipped = false
			}
		})
	case schemas.RolloutSteered:
		s.inOpenRun(e.Execution, func(r *Run) { r.applySteered(e) })
	case schemas.RolloutClosed:
		s.inOpenRun(e.Execution, func(r *Run) { s.applyClosed(at, r, e) })
	case schemas.ReleaseQuarantined:
		s.addQuarantine(e.Quarantine)
	case schemas.QuarantineCleared:
		for _, closure := range e.Closures {
			delete(s.quarantine, release{e.Channel, closure})
		}
	case schemas.HostReport:
		s.inOpenRun(e.Execution, func(r *Run) { s.applyReport(at, r, e) })
	}
}

func (s *State) inOpenRun(execution schemas.ID, apply func(*Run)) {
	if r := s.byID[execution]; r != nil && !r.Closed() {
		apply(r)
	}
}

func (s *State) applyPublished(at time.Time, e schemas.FleetPublished, m *manifest.Fleet) {
	if e.SignedAt.After(s.latest.SignedAt) {
		clear(s.published)
	}
	s.latest = Publication{Digest: e.Manifest, Stored: e.Stored, Ref: e.Ref, SignedAt: e.SignedAt}
	s.published[e.Manifest] = true
	for _, channel := range e.Refreshed {
		if r := s.current[channel]; r != nil {
			r.Manifest = s.latest
		}
	}
	for _, channel := range e.Retired {
		s.displace(channel, e.Ref+" has no release for this channel")
	}
	for _, opening := range e.Opened {
		var l *layout
		if m != nil {
			l = newLayout(m, opening.Channel)
		}
		s.openRun(at, opening, s.latest, l).seat("")
	}
}

func (s *State) openRun(at time.Time, opening schemas.RunOpening, from Publication, l *layout) *Run {
	r := &Run{
		Execution: opening.Execution, Channel: opening.Channel, Adopted: opening.Adopted, Manifest: from,
		state: schemas.RolloutActive, openedAt: at, Origin: from.Stored, layout: l,
	}
	s.displace(r.Channel, r.RolloutID()+" took over")
	s.runs, s.open = append(s.runs, r), append(s.open, r)
	s.byID[r.Execution], s.current[r.Channel] = r, r
	return r
}

func (s *State) displace(channel, reason string) {
	if old := s.current[channel]; old != nil {
		delete(s.current, channel)
		old.stop(schemas.RolloutSuperseded, reason)
		s.archive(old)
	}
}

// archive frees the hosts of a run that no decision will read again.
func (s *State) archive(r *Run) {
	if r.Closed() && s.current[r.Channel] != r {
		r.layout, r.members = nil, nil
	}
}

func (s *State) applyClosed(at time.Time, r *Run, e schemas.RolloutClosed) {
	r.state, r.reason, r.closedAt = e.State, e.Reason, at
	r.failures, r.roster = e.Failures, e.Roster
	r.seat(e.Roster)
	s.open = slices.DeleteFunc(s.open, func(other *Run) bool { return other == r })
	// A report that slipped in after the decision to close is not read again at a restart. Condemn makes up for it.
	maps.DeleteFunc(s.quarantine, func(_ release, q schemas.Quarantine) bool { return q.Execution == r.Execution })
	for _, q := range e.Quarantined {
		s.quarantine[release{q.Channel, q.Closure}] = q
	}
	s.archive(r)
}

func (r *Run) applyDispatched(at time.Time, e schemas.HostsDispatched) {
	r.Batches = e.Batch
	for _, name := range e.Hosts {
		if m := r.member(name); m != nil && r.state == schemas.RolloutActive && m.mirror.State == schemas.HostPending {
			m.offers++
			m.offered, m.offeredAt = true, at
			r.reached = max(r.reached, m.wave)
		}
	}
}

func (r *Run) applyWithdrawn(e schemas.HostsWithdrawn) {
	for _, name := range e.Hosts {
		if m := r.member(name); m != nil && m.offered {
			m.offered, m.skipped = false, e.Skipped
		}
	}
}

func (r *Run) applyExpired(e schemas.HostsExpired) {
	for _, silent := range e.Hosts {
		if m := r.member(silent.Host); m != nil && m.mirror.LastSeq == silent.LastSeq {
			m.expired = true
			r.noteFailure(m, fmt.Sprintf("missed its deadline: silent since %s, when it was %s", stamp(m.heardAt), m.activity()))
		}
	}
}

func (r *Run) applySteered(e schemas.RolloutSteered) {
	switch {
	case r.Stopped():
	case e.Action == schemas.SteerAbort:
		r.stop(schemas.RolloutAborted, attribute("aborted", e))
	case e.Action == schemas.SteerPause:
		r.state, r.reason = schemas.RolloutPaused, attribute("paused", e)
		r.voidOffers()
	case e.Action == schemas.SteerResume:
		r.state, r.reason = schemas.RolloutActive, ""
	}
}

func attribute(what string, e schemas.RolloutSteered) string {
	if e.Actor != "" {
		what += " by " + e.Actor
	}
	if e.Reason != "" {
		what += ": " + e.Reason
	}
	return what
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
