package fleet

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// ErrWithdrawn refuses a report about a dispatch that does not stand.
var ErrWithdrawn = errors.New("the dispatch is unknown or was withdrawn")

// Offer returns the dispatch that awaits a host, and the manifest behind it.
func (s *State) Offer(host string, now time.Time) (schemas.Dispatch, Publication, bool) {
	for _, r := range s.open {
		if m := r.member(host); m != nil && m.offered && !s.quarantined(r, m) && !r.stale(now) {
			return schemas.Dispatch{
				ID: fmt.Sprintf("%s.%d", r.Execution, m.offers), Hostname: host, RolloutID: r.RolloutID(),
				TargetClosure: m.target, EnqueuedAt: m.offeredAt, Manifest: r.Manifest.Digest,
			}, r.Manifest, true
		}
	}
	return schemas.Dispatch{}, Publication{}, false
}

// Admit judges an agent's batch before it is stored. The report that it
// returns holds only the events that are new, which may be none.
//
// Another event can land between Admit and the append, so the caller asks
// again afterwards: an acknowledgement that lost the race then gives ErrWithdrawn.
func (s *State) Admit(batch schemas.EventBatch) (schemas.HostReport, error) {
	report, ok := addressOf(batch)
	r := s.byID[report.Execution]
	if !ok || r == nil {
		return report, ErrWithdrawn
	}
	if err := checkSequence(batch.Events); err != nil {
		return report, err
	}
	m := r.member(batch.Hostname)
	// An agent that sends its acknowledgement has not activated yet, and must not
	// once its place has gone.
	claims := batch.Events[0].Seq == 1
	if r.Closed() {
		if claims || r.layout != nil && m == nil {
			return report, ErrWithdrawn
		}
		report.Events = batch.Events // late news is kept, and only Condemn acts on it
		return report, nil
	}
	if !m.answers(report.Offer) || claims && (m.expired || m.offered && s.quarantined(r, m)) {
		return report, ErrWithdrawn
	}
	if i := slices.IndexFunc(batch.Events, func(e schemas.HostEvent) bool { return e.Seq > m.mirror.LastSeq }); i >= 0 {
		report.Events = batch.Events[i:]
	}
	_, _, err := stepAll(m.mirror, report.Events)
	return report, err
}

func addressOf(batch schemas.EventBatch) (schemas.HostReport, bool) {
	execution, offer, _ := strings.Cut(batch.DispatchID, ".")
	id, idErr := schemas.ParseID(execution)
	n, offerErr := strconv.Atoi(offer)
	return schemas.HostReport{Execution: id, Host: batch.Hostname, Offer: n}, idErr == nil && offerErr == nil
}

func checkSequence(events []schemas.HostEvent) error {
	if len(events) == 0 || len(events) > schemas.MaxEventsPerBatch {
		return fmt.Errorf("a batch holds 1 to %d events, not %d", schemas.MaxEventsPerBatch, len(events))
	}
	for i, e := range events {
		if e.Seq < 1 || e.Seq != events[0].Seq+i {
			return fmt.Errorf("event %d of the batch has seq %d: want consecutive numbers from 1 up", i+1, e.Seq)
		}
	}
	return nil
}

// answers reports whether the offer is one that the host has taken or still may.
func (m *member) answers(offer int) bool {
	return m != nil && offer == m.offers && (m.offered || m.mirror.LastSeq > 0)
}

// stepAll applies all of the events or none, passing over those applied before.
func stepAll(host rollout.Host, events []schemas.HostEvent) (rollout.Host, []rollout.Effect, error) {
	var all []rollout.Effect
	for _, event := range events {
		next, effects, err := rollout.Step(host, event)
		if err != nil && !errors.Is(err, rollout.ErrDuplicate) {
			return rollout.Host{}, nil, err
		}
		host, all = next, append(all, effects...)
	}
	return host, all, nil
}

func (s *State) applyReport(at time.Time, r *Run, e schemas.HostReport) {
	m := r.member(e.Host)
	if !m.answers(e.Offer) {
		return
	}
	mirror, effects, err := stepAll(m.mirror, e.Events)
	if err != nil || mirror.LastSeq == m.mirror.LastSeq {
		return
	}
	m.mirror, m.heardAt, m.offered, m.expired = mirror, at, false, false
	m.noncompliant = len(mirror.Outstanding()) > 0
	if mirror.State == schemas.HostFailed || mirror.State == schemas.HostReverted {
		r.noteFailure(m, mirror.Reason)
	}
	for _, effect := range effects {
		if effect.Kind == rollout.Quarantine {
			s.addQuarantine(r.quarantineOf(m.placement, mirror.Reason, at))
		}
	}
}
