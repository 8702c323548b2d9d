package fleetstore

import (
	"context"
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

// Survey does a run's housekeeping, and says what is left for its workflow.
// since is from when hosts could be heard.
func (s *Store) Survey(ctx context.Context, run schemas.ID, since time.Time) (survey schemas.RolloutSurvey, err error) {
	for more := true; more && err == nil; {
		err = s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
			r, now := state.Run(run), time.Now()
			if more = false; r == nil {
				return nil, nil
			}
			if event := state.Tidy(r, now, since); event != nil {
				more = true
				return event, nil
			}
			survey = schemas.RolloutSurvey{Summary: new(state.Summary(r, now)), Batches: r.Batches, Ready: state.Ready(r, now)}
			if deadline, ok := r.NextDeadline(since); ok {
				survey.Patience = deadline.Sub(now)
			}
			return nil, nil
		})
	}
	return survey, err
}

// AwaitChange returns a run's summary once it differs from seen. It needs Follow to be running.
func (s *Store) AwaitChange(ctx context.Context, seen schemas.RolloutSummary) (summary schemas.RolloutSummary, err error) {
	began := time.Now()
	err = s.watch(ctx, func() (bool, error) {
		summary, err = s.Summary(ctx, seen.Execution.String())
		urgent := summary.State != seen.State || summary.NeedsOperator != seen.NeedsOperator || summary.Closed()
		return urgent || summary.WaitingFor != seen.WaitingFor && time.Since(began) > progressEvery, err
	})
	return summary, err
}

// Dispatch appends a run's batch of that number, unless it is there already.
// The batch may be empty: appending it all the same keeps numbers and barrier
// steps one to one.
func (s *Store) Dispatch(ctx context.Context, run schemas.ID, batch int) error {
	return s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		r := state.Run(run)
		if r == nil || r.Closed() || r.Batches >= batch {
			return nil, nil
		}
		return state.Dispatch(r, time.Now()), nil
	})
}

// Abandon aborts the run of an execution that is ending, if it has one that has not stopped.
func (s *Store) Abandon(ctx context.Context, run schemas.ID, reason string) error {
	return s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		r := state.Run(run)
		if r == nil || r.Stopped() {
			return nil, nil
		}
		return r.Steer(schemas.SteerAbort, "", reason)
	})
}
