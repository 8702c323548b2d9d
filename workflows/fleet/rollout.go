// Package fleet holds the HostRollout workflow.
//
// The workflow keeps no state of its own. It asks the log how its run stands,
// dispatches while the gates let hosts through, and sleeps until the bridge or
// a deadline wakes it. So its history grows with the batches, not with the
// hosts or their events, and it can be started again at any moment.
package fleet

import (
	"cmp"
	"encoding/json"
	"fmt"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

const (
	// recheckEvery makes up for a bridge that is down.
	recheckEvery = 5 * time.Minute
	// apiRecheckEvery is shorter, since no event tells that an API server has started.
	apiRecheckEvery = 10 * time.Second
)

// HostRollout rolls one channel's hosts onto a signed manifest.
func HostRollout(ctx workflow.Context, input schemas.HostRolloutInput) (*schemas.RolloutSummary, error) {
	start := schemas.Start{
		ID: input.ExecutionID, Input: schemas.MustJSON(input),
		Summary: "roll out channel " + input.Channel, Subject: input.Channel,
	}
	if input.Manifest != "" {
		start.Bundles = []schemas.Digest{input.Manifest}
	}
	return kernel.Execute(ctx, start, func(ctx workflow.Context, x *kernel.Execution) (*schemas.RolloutSummary, error) {
		r := &rollout{Execution: x}
		err := r.run(ctx, input)
		return r.summary, err
	})
}

type rollout struct {
	*kernel.Execution
	summary *schemas.RolloutSummary
}

func (r *rollout) run(ctx workflow.Context, input schemas.HostRolloutInput) error {
	survey, err := r.survey(ctx)
	if err != nil {
		return err
	}
	run := r.ID
	if survey.Summary == nil {
		if run, err = r.join(ctx, input); err != nil {
			return err
		}
	}
	if run == r.ID {
		err = r.drive(ctx, survey.Batches)
	} else {
		err = r.accompany(ctx, run)
	}
	switch {
	case err != nil:
		return err
	case r.summary.State == schemas.RolloutAborted && ctx.Err() != nil:
		return ctx.Err()
	}
	return r.summary.Err()
}

func (r *rollout) survey(ctx workflow.Context) (schemas.RolloutSurvey, error) {
	return kernel.Local[schemas.RolloutSurvey](ctx, "read the rollout's state", schemas.ActivitySurveyRollout, r.ID)
}

func (r *rollout) join(ctx workflow.Context, input schemas.HostRolloutInput) (run schemas.ID, err error) {
	if input.Channel == "" {
		return 0, diag.Errorf("invalid_input", "the input names no channel").WithRemedy(`give one, as in {"channel": "prod"}`)
	}
	outcome, err := r.Step(ctx, kernel.Step{Name: "join", Activity: schemas.ActivityJoinRollout, Summary: "join the rollout of " + input.Channel}, input)
	switch {
	case err != nil:
		return 0, err
	case outcome.Failure != nil:
		return 0, diag.List(outcome.Failure.Diagnostics)
	case outcome.Result == nil:
		return 0, ctx.Err()
	}
	err = json.Unmarshal(outcome.Result.Inline, &run)
	return run, err
}

// drive runs the execution's own run until it closes. A cancellation aborts the
// run, and the hosts in flight are still seen to their end.
func (r *rollout) drive(ctx workflow.Context, batches int) error {
	steady, _ := workflow.NewDisconnectedContext(ctx)
	if batches > 0 { // a crash may have come between the last batch and its outcome
		if err := r.dispatch(steady, batches); err != nil {
			return err
		}
	}
	for waitIn := ctx; ; {
		if waitIn.Err() != nil {
			waitIn = steady
			if _, err := kernel.Local[json.RawMessage](ctx, "abort the rollout", schemas.ActivityAbandonRollout, r.ID); err != nil {
				return err
			}
		}
		wakes := r.Wakes()
		survey, err := r.survey(ctx)
		if err != nil {
			return err
		}
		r.show(ctx, survey.Summary)
		switch {
		case r.summary.Closed():
			return nil
		case kernel.ShouldContinueAsNew(ctx):
			return r.ContinueAsNew(ctx)
		case survey.Ready:
			if err := r.dispatch(steady, survey.Batches+1); err != nil {
				return err
			}
			continue
		}
		wait, timeout := r.summary.Wait(), min(cmp.Or(survey.Patience, recheckEvery), recheckEvery)
		if survey.NoAPI && !wait.Operator {
			wait.Reason, wait.Remedy, timeout = wait.Reason+", and no API server runs for hosts to reach", "start `kedge api` or `kedge dev`", apiRecheckEvery
		}
		r.ReportWaits(ctx, wait)
		_ = r.AwaitWake(waitIn, wakes, timeout, wait.Reason) // the next turn sees a cancellation
	}
}

func (r *rollout) dispatch(ctx workflow.Context, batch int) error {
	_, err := r.Step(ctx, kernel.Step{
		Name: "dispatch", Frame: uint64(batch), Activity: schemas.ActivityDispatchHosts, Local: true,
		Summary: fmt.Sprintf("dispatch batch %d", batch),
	})
	return err
}

// accompany waits for a run that another execution drives. Cancelling this one leaves that run alone.
func (r *rollout) accompany(ctx workflow.Context, run schemas.ID) error {
	for seen := (schemas.RolloutSummary{Execution: run}); ; {
		var err error
		if seen, err = kernel.Call[schemas.RolloutSummary](ctx, "follow execution "+run.String(), schemas.ActivityWatchRollout, seen); err != nil {
			return err
		}
		r.show(ctx, &seen)
		switch {
		case seen.Closed():
			return nil
		case kernel.ShouldContinueAsNew(ctx):
			return r.ContinueAsNew(ctx)
		}
		r.ReportWaits(ctx, seen.Wait())
	}
}

func (r *rollout) show(ctx workflow.Context, summary *schemas.RolloutSummary) {
	r.summary = summary
	r.SetDetails(ctx, schemas.EscapeMarkdown(summary.String()))
}
