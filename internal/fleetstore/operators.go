package fleetstore

import (
	"context"
	"time"

	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Publish puts a verified manifest in force on every channel. The bridge then
// starts a HostRollout for each run that it opened.
func (s *Store) Publish(ctx context.Context, signed *manifest.Signed, actor string) (schemas.PublishReport, error) {
	report := schemas.PublishReport{Manifest: signed.Digest, Ref: signed.Fleet.Meta.CICommit, Rollouts: []schemas.RolloutSummary{}}
	var err error
	if report.Changed, err = s.publish(ctx, signed, fleet.Publishing{Actor: actor, Open: newOpening}); err != nil {
		return report, err
	}
	err = s.Read(ctx, func(state *fleet.State) error {
		for _, channel := range signed.Fleet.ChannelNames() {
			if r := state.Current(channel); r != nil {
				report.Rollouts = append(report.Rollouts, state.Summary(r, time.Now()))
			}
		}
		return nil
	})
	return report, err
}

func (s *Store) publish(ctx context.Context, signed *manifest.Signed, request fleet.Publishing) (changed bool, err error) {
	request.Digest, request.Fleet = signed.Digest, signed.Fleet
	decide := func(state *fleet.State) (schemas.FleetEvent, error) {
		event, err := state.Publish(request)
		changed = event != nil
		return event, err
	}
	// A dry run first, so that what is refused or already in force is not stored.
	err = s.Read(ctx, func(state *fleet.State) error {
		_, err := decide(state)
		return err
	})
	if err != nil || !changed {
		return false, err
	}
	if request.Stored, err = s.manifests.put(ctx, signed); err != nil {
		return false, err
	}
	return changed, s.Update(ctx, decide)
}

// Steer pauses, resumes or aborts the rollout that name means (see fleet.State.Find).
func (s *Store) Steer(ctx context.Context, name string, action schemas.SteerAction, actor, reason string) (schemas.RolloutSummary, error) {
	return s.command(ctx, name, func(_ *fleet.State, r *fleet.Run) (schemas.FleetEvent, error) { return r.Steer(action, actor, reason) })
}

// Retry runs a failed or aborted rollout again, and returns the new run.
func (s *Store) Retry(ctx context.Context, name, actor string) (schemas.RolloutSummary, error) {
	return s.command(ctx, name, func(state *fleet.State, r *fleet.Run) (schemas.FleetEvent, error) {
		return state.Retry(r, newOpening(r.Channel), actor)
	})
}

func (s *Store) command(ctx context.Context, name string, decide func(*fleet.State, *fleet.Run) (schemas.FleetEvent, error)) (schemas.RolloutSummary, error) {
	var execution schemas.ID
	err := s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		r, err := state.Find(name)
		if err != nil {
			return nil, err
		}
		event, err := decide(state, r)
		execution = r.Execution
		if reopened, ok := event.(schemas.RolloutReopened); ok {
			execution = reopened.Execution
		}
		return event, err
	})
	if err != nil {
		return schemas.RolloutSummary{}, err
	}
	return s.Summary(ctx, execution.String())
}

// Summary describes the run that name means.
func (s *Store) Summary(ctx context.Context, name string) (summary schemas.RolloutSummary, err error) {
	err = s.Read(ctx, func(state *fleet.State) error {
		r, err := state.Find(name)
		if err == nil {
			summary = state.Summary(r, time.Now())
		}
		return err
	})
	return summary, err
}

// ClearQuarantine lifts the quarantine of a closure, or of all the channel's if closure is empty.
func (s *Store) ClearQuarantine(ctx context.Context, channel, closure, actor string) (cleared schemas.QuarantineCleared, err error) {
	err = s.Update(ctx, func(state *fleet.State) (schemas.FleetEvent, error) {
		var err error
		cleared, err = state.ClearQuarantine(channel, closure, actor)
		return cleared, err
	})
	return cleared, err
}

// Status describes the live runs, or the one that name means if it is not empty.
func (s *Store) Status(ctx context.Context, name string) (status schemas.FleetStatus, err error) {
	err = s.Read(ctx, func(state *fleet.State) error {
		if status = state.Status(time.Now()); name == "" {
			return nil
		}
		r, err := state.Find(name)
		if err == nil {
			status.Rollouts = []schemas.RolloutStatus{state.RunStatus(r, time.Now())}
		}
		return err
	})
	return status, err
}

// Watch shows observe the summaries of some runs, now and as they change, until it returns true.
func (s *Store) Watch(ctx context.Context, runs []schemas.ID, observe func([]schemas.RolloutSummary) bool) error {
	// It polls, since a notice of each event of a busy fleet would cost more than reading them.
	for {
		var summaries []schemas.RolloutSummary
		err := s.Read(ctx, func(state *fleet.State) error {
			for _, run := range runs {
				summaries = append(summaries, state.Summary(state.Run(run), time.Now()))
			}
			return nil
		})
		if err != nil || observe(summaries) {
			return err
		}
		if !pace.Sleep(ctx, watchPause) {
			return ctx.Err()
		}
	}
}

// watchPause keeps a watcher of ten thousand hosts cheap.
const watchPause = 100 * time.Millisecond

// History summarises every run, newest first.
func (s *Store) History(ctx context.Context) (history []schemas.RolloutSummary, err error) {
	err = s.Read(ctx, func(state *fleet.State) error {
		history = state.History(time.Now())
		return nil
	})
	return history, err
}

// Quarantine lists what is quarantined.
func (s *Store) Quarantine(ctx context.Context) (list []schemas.Quarantine, err error) {
	err = s.Read(ctx, func(state *fleet.State) error {
		list = state.Quarantine()
		return nil
	})
	return list, err
}

// Replay runs the recorded events of a rollout through the reducer. delay may be nil.
func (s *Store) Replay(ctx context.Context, name string, delay *schemas.ReplayDelay) (replay schemas.RolloutReplay, err error) {
	var stored string
	var run *fleet.Run
	err = s.Read(ctx, func(state *fleet.State) (err error) {
		if run, err = state.Find(name); err == nil {
			stored, replay.RolloutID, replay.Execution = run.Origin, run.RolloutID(), run.Execution
		}
		return err
	})
	if err != nil {
		return replay, err
	}
	content, err := s.manifests.content(ctx, stored)
	if err != nil {
		return replay, err
	}
	var reports []schemas.HostReport
	err = s.log.Scan(ctx, wal.Under(schemas.Chain{Execution: replay.Execution, Name: hostChains}), 0, func(event schemas.Event) error {
		report, err := schemas.DataOf[schemas.HostReport](event)
		reports = append(reports, report)
		return err
	})
	if err != nil {
		return replay, err
	}
	err = s.Read(ctx, func(*fleet.State) (err error) {
		replay.Hosts, err = run.Replay(content, reports, delay)
		return err
	})
	return replay, err
}
