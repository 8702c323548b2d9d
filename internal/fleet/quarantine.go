package fleet

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

func (s *State) quarantined(r *Run, m *member) bool {
	_, found := s.quarantine[release{r.Channel, m.target}]
	return found
}

// addQuarantine keeps the first cause.
func (s *State) addQuarantine(q schemas.Quarantine) {
	key := release{q.Channel, q.Closure}
	if _, known := s.quarantine[key]; !known {
		s.quarantine[key] = q
	}
}

func (r *Run) quarantineOf(host *placement, reason string, at time.Time) schemas.Quarantine {
	return schemas.Quarantine{
		Channel: r.Channel, Closure: host.target, RolloutID: r.RolloutID(), Execution: r.Execution,
		Host: host.name, Reason: reason, At: at,
	}
}

// EndsRollback reports whether a batch says that its host has rolled back, or tried to.
func EndsRollback(batch schemas.EventBatch) bool {
	return slices.ContainsFunc(batch.Events, func(e schemas.HostEvent) bool {
		return e.Kind == schemas.RollbackComplete || e.Kind == schemas.RollbackFailed
	})
}

// Condemn returns the event that makes a stored rollback last, or nil. A release
// can cut its host off for longer than the run waits, and a closed run takes no
// reports. origin is the content of the run's Origin.
func (s *State) Condemn(report schemas.HostReport, origin *manifest.Fleet, now time.Time) schemas.FleetEvent {
	r := s.byID[report.Execution]
	l := r.layout
	if l == nil {
		l = newLayout(origin, r.Channel)
	}
	i, found := l.find(report.Host)
	if !found {
		return nil
	}
	q, known := s.quarantine[release{r.Channel, l.hosts[i].target}]
	switch {
	case !r.Closed() && q.Execution == r.Execution && q.Host == report.Host:
		return schemas.ReleaseQuarantined{Quarantine: q} // voids a close that was decided without it
	case r.Closed() && !known && r.leftUnsettled(i):
		return schemas.ReleaseQuarantined{Quarantine: r.quarantineOf(&l.hosts[i], "it rolled back after its rollout had ended", now)}
	}
	return nil
}

// leftUnsettled reports whether a closed run's host may still have been in flight.
func (r *Run) leftUnsettled(host int) bool {
	state := stateOfLetter(r.roster[host])
	return state == schemas.HostFailed || state == schemas.HostDeferred
}

// Quarantine lists what is quarantined, by channel and closure.
func (s *State) Quarantine() []schemas.Quarantine {
	list := slices.AppendSeq([]schemas.Quarantine{}, maps.Values(s.quarantine))
	slices.SortFunc(list, func(a, b schemas.Quarantine) int {
		return cmp.Or(cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.Closure, b.Closure))
	})
	return list
}

// ClearQuarantine lifts the quarantine of a closure, or of all the channel's if closure is empty.
func (s *State) ClearQuarantine(channel, closure, actor string) (schemas.QuarantineCleared, error) {
	cleared := schemas.QuarantineCleared{Channel: channel, Actor: actor}
	for _, q := range s.Quarantine() {
		if q.Channel == channel && (closure == "" || closure == q.Closure) {
			cleared.Closures = append(cleared.Closures, q.Closure)
		}
	}
	if len(cleared.Closures) > 0 {
		return cleared, nil
	}
	refusal := diag.Errorf(CodeNotQuarantined, "%q is not quarantined on channel %q", closure, channel)
	if closure == "" {
		refusal = diag.Errorf(CodeNotQuarantined, "nothing is quarantined on channel %q", channel)
	}
	return cleared, refusal.WithRemedy("see `kedge quarantine list`")
}
