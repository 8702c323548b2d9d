package fleet

import (
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// maxHostsPerEvent keeps an event that lists hosts far below the WAL's limit.
const maxHostsPerEvent = 1000

// Dispatch returns the run's next batch: the waiting hosts that every gate
// lets through, by name. Each takes its place in the budgets as it passes.
func (s *State) Dispatch(r *Run, now time.Time) schemas.HostsDispatched {
	return schemas.HostsDispatched{Execution: r.Execution, Batch: r.Batches + 1, Hosts: s.ready(r, now, maxHostsPerEvent)}
}

func (s *State) ready(r *Run, now time.Time, limit int) (hosts []string) {
	if r.state != schemas.RolloutActive {
		return nil
	}
	p := s.newPass(r, now)
	for i := 0; i < len(r.members) && len(hosts) < limit; i++ {
		if m := &r.members[i]; m.waiting() {
			if _, held := p.gate(m); !held {
				p.reserve(m)
				hosts = append(hosts, m.name)
			}
		}
	}
	return hosts
}

func (m *member) waiting() bool { return m.mirror.State == schemas.HostPending && !m.offered }

// Ready reports whether Dispatch would return a host.
func (s *State) Ready(r *Run, now time.Time) bool { return len(s.ready(r, now, 1)) > 0 }

// HasWork reports whether events alone have given the run something to do.
// What time brings is told by NextDeadline.
func (s *State) HasWork(r *Run, now time.Time) bool {
	return !r.Closed() && (r.closable() || len(s.spoiledOffers(r)) > 0 || s.Ready(r, now))
}

// Tidy returns the run's next piece of housekeeping, or nil: to close it, to
// withdraw offers, or to give up on silent hosts.
//
// since is when the caller began to watch. A control plane that was itself
// away gives every host the offline period to be heard again.
func (s *State) Tidy(r *Run, now, since time.Time) schemas.FleetEvent {
	if r.Closed() {
		return nil
	}
	if r.closable() {
		return s.closing(r)
	}
	if hosts := s.spoiledOffers(r); len(hosts) > 0 {
		return schemas.HostsWithdrawn{Execution: r.Execution, Hosts: hosts}
	}
	var offline []string
	var silent []schemas.SilentHost
	for i := 0; i < len(r.members) && len(offline)+len(silent) < maxHostsPerEvent; i++ {
		m := &r.members[i]
		switch deadline, ok := r.deadline(m, since); {
		case !ok || now.Before(deadline):
		case m.offered:
			offline = append(offline, m.name)
		default:
			silent = append(silent, schemas.SilentHost{Host: m.name, LastSeq: m.mirror.LastSeq})
		}
	}
	switch {
	case len(silent) > 0:
		return schemas.HostsExpired{Execution: r.Execution, Hosts: silent}
	case len(offline) > 0:
		return schemas.HostsWithdrawn{Execution: r.Execution, Hosts: offline, Skipped: true}
	}
	return nil
}

// NextDeadline returns when Tidy will have something to do if no host speaks.
func (r *Run) NextDeadline(since time.Time) (next time.Time, found bool) {
	for i := range r.members {
		if deadline, ok := r.deadline(&r.members[i], since); ok && (!found || deadline.Before(next)) {
			next, found = deadline, true
		}
	}
	return next, found
}

// deadline is when a host's silence counts against it. An agent keeps its own
// deadlines, so the control plane waits for those and the offline period more.
func (r *Run) deadline(m *member, since time.Time) (time.Time, bool) {
	var due time.Time
	switch policy := m.policy; {
	case m.offered && r.layout.offline == manifest.OfflineSkip:
		due = m.offeredAt
	case m.offered || !m.settling():
		return time.Time{}, false
	case m.mirror.Busy():
		due = m.heardAt.Add(policy.ActivationDeadline)
	case m.mirror.AwaitsProbe(): // a slow probe is not silence
		due = m.heardAt.Add(max(policy.ActivationDeadline, policy.Soak+policy.FailureThreshold))
	default:
		due = m.heardAt.Add(policy.Soak + policy.FailureThreshold)
	}
	if due.Before(since) {
		due = since
	}
	return due.Add(r.layout.offlineAfter), true
}

// spoiledOffers returns the hosts whose release was quarantined after it was offered.
func (s *State) spoiledOffers(r *Run) (hosts []string) {
	for i := 0; i < len(r.members) && len(hosts) < maxHostsPerEvent; i++ {
		if m := &r.members[i]; m.offered && s.quarantined(r, m) {
			hosts = append(hosts, m.name)
		}
	}
	return hosts
}

func (r *Run) closable() bool {
	if r.Stopped() {
		return !r.any((*member).settling)
	}
	return r.done()
}

func (s *State) closing(r *Run) schemas.RolloutClosed {
	closed := schemas.RolloutClosed{
		Execution: r.Execution, State: r.state, Reason: r.reason,
		Roster: r.rosterOf((*member).letter), Failures: slices.Clone(r.failures),
	}
	if !r.Stopped() {
		closed.State, closed.Reason = schemas.RolloutConverged, ""
	}
	for _, q := range s.Quarantine() {
		if q.Execution == r.Execution {
			if len(closed.Quarantined) >= maxFailures {
				q.Reason = "" // a closure for each host must not overflow the event
			}
			closed.Quarantined = append(closed.Quarantined, q)
		}
	}
	return closed
}
