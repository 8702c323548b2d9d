package jobstore

import (
	"context"
	"time"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// ReadFederation shows the peers and the queue, which look must neither change nor keep.
func (s *Store) ReadFederation(ctx context.Context, look func(*federation.State)) error {
	return s.federation.Read(ctx, func(l *federationLog) error {
		look(&l.State)
		return nil
	})
}

// WatchFederation calls look now and after each change, until ctx ends.
func (s *Store) WatchFederation(ctx context.Context, look func(*federation.State)) error {
	return s.federation.Await(ctx, func(l *federationLog) bool {
		look(&l.State)
		return false
	})
}

// Peer returns the peer of that name.
func (s *Store) Peer(ctx context.Context, name string) (peer federation.Peer, err error) {
	err = s.federation.Read(ctx, func(l *federationLog) error {
		peer, err = l.Peer(name)
		return err
	})
	return peer, err
}

// Federate makes a decision durable, and then drains the queue. decide may be
// called more than once.
func (s *Store) Federate(ctx context.Context, decide func(*federation.State) ([]federation.Change, error)) error {
	for first := true; ; first = false {
		var moved []federation.Handle
		changes, err := commit(ctx, s.federation, schemas.EventFederationChanged, func(l *federationLog) ([]federation.Change, error) {
			return decide(&l.State)
		})
		if err != nil || len(changes) == 0 && !first {
			return err
		}
		queued := false
		err = s.ReadFederation(ctx, func(state *federation.State) { moved, queued = state.Moved(changes), state.HasQueue() })
		if err != nil {
			return err
		}
		for _, h := range moved {
			if err := s.publishHandle(ctx, h); err != nil {
				return err
			}
		}
		if !queued {
			return nil
		}
		accounts, err := s.accounts(ctx)
		if err != nil {
			return err
		}
		decide = func(state *federation.State) ([]federation.Change, error) {
			changes, _ := state.Plan(accounts, time.Now())
			return changes, nil
		}
	}
}

func (s *Store) accounts(ctx context.Context) (accounts federation.Accounts, err error) {
	err = s.ReadScheduler(ctx, func(state *scheduler.State) {
		if len(state.Budgets) == 0 {
			return
		}
		accounts = federation.Accounts{Limits: map[string]int64{}, Spend: state.Spend()}
		for user, budget := range state.Budgets {
			accounts.Limits[user] = budget.Limit
		}
	})
	return accounts, err
}

// publishHandle copies the course of an outbound job to its record.
func (s *Store) publishHandle(ctx context.Context, h federation.Handle) error {
	return s.UpdateRun(ctx, h.ID, h.Execution, func(run *job.Run) *job.Event {
		if h.Verdict != "" {
			return run.End(h.Verdict, h.Reason, time.Now().UTC())
		}
		if run.Peer == h.Peer || h.Peer == "" {
			return nil
		}
		e := run.Event()
		e.Peer, e.Wake = h.Peer, h.Execution
		return e
	})
}

// Handoff brings the queue in line with an outbound job's record, and returns
// the run. Once the job has ended, its handle is dropped.
func (s *Store) Handoff(ctx context.Context, id job.ID, execution schemas.ID) (*job.Run, error) {
	run, err := s.Run(ctx, id, execution)
	if err == nil && !run.State.IsFinal() && run.Peer == "" {
		if err = s.enqueue(ctx, run); err == nil {
			run, err = s.Run(ctx, id, execution)
		}
	}
	if err != nil || !run.State.IsFinal() {
		return run, err
	}
	return run, s.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.Forget(execution), nil })
}

func (s *Store) enqueue(ctx context.Context, run *job.Run) error {
	err := s.Federate(ctx, func(state *federation.State) ([]federation.Change, error) {
		return state.Enqueue(*run.Outbound, run.Cancel), nil
	})
	if err != nil {
		return err
	}
	var h federation.Handle
	var found bool
	if err := s.ReadFederation(ctx, func(state *federation.State) { h, found = state.Handle(run.Execution) }); err != nil || !found {
		return err
	}
	return s.publishHandle(ctx, h)
}

// Mirror records a peer's report on a job that was sent to it, or on a child
// of one. A report on anything else is dropped.
func (s *Store) Mirror(ctx context.Context, peer federation.Peer, delta schemas.JobDelta) error {
	id, err := federation.CheckDelta(delta)
	if err != nil {
		return err
	}
	root, err := s.SentRoot(ctx, peer.Name, id, delta.Nonce)
	if err != nil || root == 0 {
		return err
	}
	return s.UpdateRecord(ctx, id, func(r *job.Record) (*job.Event, error) {
		return federation.Mirror(r, root, peer, delta, time.Now().UTC()), nil
	})
}

// SentRoot returns the execution that sent a job's tree to the peer under the
// nonce, or 0 if there is none.
func (s *Store) SentRoot(ctx context.Context, peer string, id job.ID, nonce string) (root schemas.ID, err error) {
	err = s.ReadRecord(ctx, id.Root(), func(r *job.Record) error {
		if run := federation.Sent(r, peer, nonce); run != nil {
			root = run.Execution
		}
		return nil
	})
	return root, err
}
