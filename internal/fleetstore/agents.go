package fleetstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/schemas"
)

// AwaitDispatch returns the host's dispatch as soon as it has one, or false
// after the wait. It needs Follow to be running. A host that was skipped while
// offline is taken back in by asking.
func (s *Store) AwaitDispatch(ctx context.Context, host string, wait time.Duration) (schemas.Dispatch, bool, error) {
	news, leave := s.waiters.join(host)
	defer leave()
	timeout := time.NewTimer(wait)
	defer timeout.Stop()
	for {
		if dispatch, found, err := s.dispatchFor(ctx, host); found || err != nil {
			return dispatch, found, err
		}
		select {
		case <-news:
		case <-timeout.C:
			return schemas.Dispatch{}, false, nil
		case <-ctx.Done():
			return schemas.Dispatch{}, false, ctx.Err()
		}
	}
}

func (s *Store) dispatchFor(ctx context.Context, host string) (dispatch schemas.Dispatch, found bool, err error) {
	var from fleet.Publication
	var skipped bool
	err = s.peek(ctx, func(state *fleet.State) error {
		dispatch, from, found = state.Offer(host, time.Now())
		skipped = !found && state.Skipped(host) != nil
		return nil
	})
	if skipped {
		err = s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) { return state.CatchUp(host, newOpening), nil })
	}
	if !found || err != nil {
		return dispatch, false, err
	}
	signed, err := s.manifests.get(ctx, from.Stored)
	if err != nil {
		return dispatch, false, err
	}
	dispatch.Excerpt, _ = signed.Excerpt(host)
	return dispatch, true, nil
}

func newOpening(channel string) schemas.RunOpening {
	return schemas.RunOpening{Execution: snowflake.New(), Channel: channel}
}

// Report makes an agent's events durable. A refusal is a diagnostic with
// schemas.CodeDispatchWithdrawn or schemas.CodeEventRefused.
func (s *Store) Report(ctx context.Context, batch schemas.EventBatch) error {
	var report schemas.HostReport
	admit := func(state *fleet.State) (err error) {
		report, err = state.Admit(batch)
		return refusal(err)
	}
	// Only a refusal, which is final for the agent, needs the freshest state.
	err := s.peek(ctx, admit)
	if err != nil {
		err = s.Read(ctx, admit)
	}
	if err != nil {
		return err
	}
	var stored uint64
	if len(report.Events) > 0 {
		if stored, err = s.appendReport(ctx, report); err != nil {
			return err
		}
	}
	if fleet.EndsRollback(batch) {
		if err := s.condemn(ctx, report); err != nil {
			return err
		}
	}
	if batch.Events[0].Seq > 1 {
		return nil
	}
	// The answer to an acknowledgement lets the host activate, so it waits for
	// the fold to say whether a withdrawal came first.
	if err := s.catchUp(ctx, stored); err != nil {
		return err
	}
	return s.peek(ctx, admit)
}

// condemn comes before the agent's answer, so that a process which dies here is asked again.
func (s *Store) condemn(ctx context.Context, report schemas.HostReport) error {
	var stored string
	err := s.Read(ctx, func(state *fleet.State) error {
		stored = state.Run(report.Execution).Origin
		return nil
	})
	if err != nil {
		return err
	}
	origin, err := s.manifests.content(ctx, stored)
	if err != nil {
		return err
	}
	return s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		return state.Condemn(report, origin, time.Now().UTC()), nil
	})
}

// appendReport returns the report's sequence, or 0 if it was there already.
func (s *Store) appendReport(ctx context.Context, report schemas.HostReport) (uint64, error) {
	select {
	case s.appending <- struct{}{}:
		defer func() { <-s.appending }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	draft := draftOf(report)
	draft.Key = fmt.Sprintf("%d/%d-%d", report.Offer, report.Events[0].Seq, report.Events[len(report.Events)-1].Seq)
	event, fresh, err := s.log.Append(ctx, hostChain(report.Execution, report.Host), draft)
	if !fresh {
		return 0, err
	}
	return event.Sequence, nil
}

func refusal(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fleet.ErrWithdrawn):
		return diag.Errorf(schemas.CodeDispatchWithdrawn, "%v", err)
	}
	return diag.Errorf(schemas.CodeEventRefused, "%v", err)
}

// waiters are the long polls, by host, so that a dispatch wakes only its own.
type waiters struct {
	mu     sync.Mutex
	byHost map[string][]chan struct{}
}

func (w *waiters) join(host string) (news <-chan struct{}, leave func()) {
	mine := make(chan struct{}, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byHost == nil {
		w.byHost = map[string][]chan struct{}{}
	}
	w.byHost[host] = append(w.byHost[host], mine)
	return mine, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.byHost[host] = slices.DeleteFunc(w.byHost[host], func(c chan struct{}) bool { return c == mine }); len(w.byHost[host]) == 0 {
			delete(w.byHost, host)
		}
	}
}

func (w *waiters) notify(event schemas.FleetEvent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch e := event.(type) {
	case schemas.HostsDispatched:
		for _, host := range e.Hosts {
			w.wake(host)
		}
	case schemas.FleetPublished: // a new signature revives offers that had gone stale
		if len(e.Refreshed) > 0 {
			for host := range w.byHost {
				w.wake(host)
			}
		}
	}
}

func (w *waiters) wake(host string) {
	for _, news := range w.byHost[host] {
		select {
		case news <- struct{}{}:
		default:
		}
	}
}
