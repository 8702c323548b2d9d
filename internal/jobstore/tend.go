package jobstore

import (
	"context"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// Tend makes the decisions that only the clock prompts, and publishes those
// that a process made just before it died.
func (s *Store) Tend(ctx context.Context) error {
	if err := s.finishRemovals(ctx); err != nil {
		return err
	}
	if err := s.dropSpendOfRemovedPeers(ctx); err != nil {
		return err
	}
	var unpublished []schemas.ID
	err := s.ReadScheduler(ctx, func(state *scheduler.State) {
		for _, j := range state.Jobs {
			if !s.isPublished(j) {
				unpublished = append(unpublished, j.Execution)
			}
		}
	})
	if err == nil {
		err = s.settleSchedule(ctx, unpublished)
	}
	if err != nil {
		return err
	}
	var steered []federation.Handle
	var queued bool
	err = s.ReadFederation(ctx, func(state *federation.State) {
		queued = state.HasQueue()
		for _, h := range state.Handles {
			if h.Verdict != "" || h.Peer != "" && !h.Counted {
				steered = append(steered, h)
			}
		}
	})
	for i := 0; err == nil && i < len(steered); i++ {
		h := steered[i]
		if err = s.publishHandle(ctx, h); err == nil && h.Verdict != "" {
			_, err = s.Handoff(ctx, h.ID, h.Execution) // it may have no workflow to drop its handle
		}
	}
	if err != nil || !queued {
		return err
	}
	return s.Federate(ctx, func(*federation.State) ([]federation.Change, error) { return nil, nil })
}

// Live lists the jobs that the scheduler or the queue holds.
func (s *Store) Live(ctx context.Context) (live []job.Submission, err error) {
	err = s.ReadScheduler(ctx, func(state *scheduler.State) {
		for _, j := range state.Jobs {
			live = append(live, j.Submission)
		}
	})
	if err != nil {
		return nil, err
	}
	err = s.ReadFederation(ctx, func(state *federation.State) {
		for _, h := range state.Handles {
			live = append(live, h.Submission)
		}
	})
	return live, err
}
