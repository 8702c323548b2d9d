package job

import (
	"context"
	"fmt"
	"io"
	"maps"
	"time"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// maxReason keeps a change to a thousand tasks within one event.
const maxReason = 300

// RunJobTask runs one attempt of a task, and tells the scheduler how it ended.
func (a *Activities) RunJobTask(ctx context.Context, step schemas.Step, id job.ID) (schemas.Outcome, error) {
	attempt, _ := job.AttemptOf(step.URN)
	effect, err := a.attemptEffect(ctx, id, attempt)
	if err != nil {
		return schemas.Outcome{}, err
	}
	outcome, err := a.Barrier.Run(ctx, step, effect)
	if err != nil {
		return outcome, err
	}
	if outcome.Status.IsFinal() && !outcome.Retry {
		ctx = jobstore.ActingFor(ctx, attempt.Execution) // the step returns, and its workflow then looks
	}
	err = a.Jobs.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
		switch {
		case outcome.Retry:
			return state.Doubt(attempt, "")
		case outcome.Status.IsFinal():
			return state.End(report(attempt, outcome))
		case outcome.Wait != nil && outcome.Wait.Code == barrier.CodeInDoubt:
			return state.Doubt(attempt, outcome.Wait.Reason+"; "+outcome.Wait.Remedy)
		}
		return nil
	})
	outcome.Result = nil // the job's record has it; a wide job's history has no room
	return outcome, err
}

func (a *Activities) attemptEffect(ctx context.Context, id job.ID, attempt schemas.TaskAttempt) (barrier.Effect, error) {
	var submission job.Submission
	err := a.Jobs.ReadRecord(ctx, id, func(r *job.Record) error {
		if run := r.Of(attempt.Execution); run != nil {
			submission = run.Submission
		}
		return nil
	})
	if err != nil {
		return barrier.Effect{}, err
	}
	spec, err := a.Jobs.Spec(ctx, submission.Bundle)
	if err != nil {
		return barrier.Effect{}, err
	}
	cmd := schemas.Command{Argv: spec.Command, Output: spec.Output, Timeout: time.Duration(spec.TimeoutMS) * time.Millisecond, EndGroup: true}
	effect := a.Commands.Effect(cmd)
	stop := effect.Stop
	effect.Run = func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
		task, wanted, err := a.Jobs.Take(ctx, attempt)
		if err != nil {
			return barrier.Output{}, err
		}
		if !wanted {
			return stop(ctx, call)
		}
		placed := cmd
		placed.Env = maps.Clone(a.TaskEnv)
		maps.Copy(placed.Env, job.Environment(submission, task, spec.Env))
		return a.Commands.Effect(placed).Run(ctx, call)
	}
	effect.Probe = effect.Run
	return effect, nil
}

func report(attempt schemas.TaskAttempt, outcome schemas.Outcome) scheduler.Outcome {
	o := scheduler.Outcome{Attempt: attempt, Ending: scheduler.Failed, Message: "the command was stopped"}
	if outcome.Result != nil {
		o.Output.Result, o.Output.Extracted = outcome.URN, outcome.Result.Extracted
	}
	if failure := outcome.Failure; failure != nil {
		o.Message, o.Output.ExitCode = fmt.Sprintf("%.*s", maxReason, failure.Message), failure.ExitCode
	}
	switch {
	case outcome.Status == schemas.StatusSucceeded:
		o.Ending, o.Output.ExitCode = scheduler.Succeeded, new(0)
	case outcome.Status == schemas.StatusCancelled:
		o.Ending = scheduler.Stopped
	case outcome.Failure != nil && outcome.Failure.Code == schemas.CommandTimedOut:
		o.Ending = scheduler.TimedOut
	}
	return o
}

// Stopper ends attempts outside the barrier, for a job whose execution is already closed.
func Stopper(commands *command.Runner) func(context.Context, schemas.TaskAttempt) error {
	return func(ctx context.Context, attempt schemas.TaskAttempt) error {
		urn := job.URNOf(attempt)
		output, err := commands.Effect(schemas.Command{}).Stop(ctx, barrier.Call{URN: urn, Key: urn.IdempotencyKey(), Round: 1})
		if body, ok := output.Body.(io.Closer); ok {
			_ = body.Close() // nothing was read
		}
		return err
	}
}
