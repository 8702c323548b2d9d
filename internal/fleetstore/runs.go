package fleetstore

import (
	"context"
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// HasRun reports whether an execution has a run of its own.
func (s *Store) HasRun(ctx context.Context, execution schemas.ID) (found bool, err error) {
	err = s.Read(ctx, func(state *fleet.State) error {
		found = state.Run(execution) != nil
		return nil
	})
	return found, err
}

// Join finds the run for a HostRollout that was started by itself, not by a
// publication. It publishes signed, if there is one, for the channel alone, and
// retries a rollout that failed. A run that it opens is the execution's own.
func (s *Store) Join(ctx context.Context, execution schemas.ID, input schemas.HostRolloutInput, signed *manifest.Signed) (run schemas.ID, err error) {
	opening := schemas.RunOpening{Execution: execution, Channel: input.Channel, Adopted: true}
	if signed != nil {
		request := fleet.Publishing{Actor: input.Actor, Channel: input.Channel, Open: func(string) schemas.RunOpening { return opening }}
		if _, err := s.publish(ctx, signed, request); err != nil {
			return 0, err
		}
	}
	err = s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		r := state.Current(input.Channel)
		switch {
		case state.Run(execution) != nil:
			run = execution
			return nil, nil
		case r == nil:
			return nil, diag.Errorf(fleet.CodeUnknownChannel, "nothing is published for channel %q", input.Channel).
				WithRemedy("run `kedge fleet publish`, or give a manifest")
		case r.Retriable() && r.Closed():
			run = execution
			return state.Retry(r, opening, input.Actor)
		}
		run = r.Execution
		return nil, nil
	})
	return run, err
}

// Tidy does a run's housekeeping until there is none left. since is when this
// process began to watch the fleet.
func (s *Store) Tidy(ctx context.Context, run schemas.ID, since time.Time) error {
	for more := true; more; {
		err := s.updateRun(ctx, run, func(state *fleet.State, r *fleet.Run) (schemas.FleetEvent, error) {
			event := state.Tidy(r, time.Now(), since)
			more = event != nil
			return event, nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Dispatch appends a run's batch of that number, unless it is there already.
// The batch may be empty: appending it all the same keeps numbers and barrier
// steps one to one.
func (s *Store) Dispatch(ctx context.Context, run schemas.ID, batch int) (hosts []string, err error) {
	err = s.updateRun(ctx, run, func(state *fleet.State, r *fleet.Run) (schemas.FleetEvent, error) {
		if hosts = nil; r.Closed() || r.Batches >= batch {
			return nil, nil
		}
		event := state.Dispatch(r, time.Now())
		hosts = event.Hosts
		return event, nil
	})
	return hosts, err
}

// Abandon aborts a run whose execution is ending, unless it has stopped already.
func (s *Store) Abandon(ctx context.Context, run schemas.ID, reason string) error {
	return s.updateRun(ctx, run, func(_ *fleet.State, r *fleet.Run) (schemas.FleetEvent, error) {
		if r.Stopped() {
			return nil, nil
		}
		return r.Steer(schemas.SteerAbort, "", reason)
	})
}

func (s *Store) updateRun(ctx context.Context, run schemas.ID, decide func(*fleet.State, *fleet.Run) (schemas.FleetEvent, error)) error {
	return s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		r := state.Run(run)
		if r == nil {
			return nil, fmt.Errorf("the fleet has no run %s", run)
		}
		return decide(state, r)
	})
}
