package kernel

import (
	"cmp"
	"errors"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
)

// Step is one visit of a side effect.
type Step struct {
	// Name, Frame and Row make its URN, and must differ from those of every other visit.
	Name       string
	Frame, Row uint64
	// Activity has the signature func(context.Context, schemas.Step, args...) (schemas.Outcome, error),
	// and passes its schemas.Step to the barrier.
	Activity string
	// Summary is shown in the web UI. Empty means Name.
	Summary string

	// Pool or Machine, if set, says where the effect must start.
	Pool, Machine string
	// Local spares the round trip to Temporal, for an effect that takes milliseconds and can run anywhere.
	Local bool

	// FirstAttempt is for a caller that counts attempts itself. Zero means 1.
	FirstAttempt uint32
	// MaxRetries is how many failures are followed by a new attempt, each after twice the last pause.
	MaxRetries int
	RetryPause time.Duration
	// OnWait, if set, is told each time that the step turns out to wait or to be in doubt.
	OnWait func(schemas.Outcome)
}

const (
	// machinePatience is how long a machine's workers get to take up a step.
	machinePatience = 15 * time.Second
	// poolPatience is how long a step waits for its pool before that is worth saying.
	poolPatience  = 5 * time.Second
	maxRetryPause = time.Minute
)

// Step runs a side effect at most once per attempt, and returns the last
// attempt's outcome. An effect's failure is an outcome, not an error.
//
// It blocks while the step waits or is in doubt. In a cancelled context it
// starts nothing: it adopts an outcome, or stops the effect and waits for its
// end. Only then can the outcome be in doubt.
func (x *Execution) Step(ctx workflow.Context, step Step, args ...any) (schemas.Outcome, error) {
	x.waiting.steps++
	defer func() { x.waiting.steps-- }()

	urn := schemas.NewURN(x.ID, step.Name)
	urn.Frame, urn.Row, urn.Attempt = step.Frame, step.Row, max(step.FirstAttempt, 1)
	for retries, pause := 0, step.RetryPause; ; urn.Attempt++ {
		outcome, err := x.attempt(ctx, step, urn, args)
		switch {
		case outcome.Retry: // an operator's order, which spends no retry
			continue
		case err != nil || outcome.Status != schemas.StatusFailed || retries == step.MaxRetries || outcome.ResolvedBy != "":
			return outcome, err
		case !outcome.Adopted && pause > 0:
			sleep(ctx, pause, "pause before retrying "+step.Name)
		}
		retries, pause = retries+1, min(2*pause, max(maxRetryPause, step.RetryPause))
	}
}

// sleep ends early if ctx is cancelled.
func sleep(ctx workflow.Context, d time.Duration, summary string) {
	_ = workflow.NewTimerWithOptions(ctx, d, workflow.TimerOptions{Summary: schemas.UILine(summary)}).Get(ctx, nil)
}

func (x *Execution) attempt(ctx workflow.Context, step Step, urn schemas.URN, args []any) (schemas.Outcome, error) {
	steady, _ := workflow.NewDisconnectedContext(ctx)
	request := schemas.Step{URN: urn, Machine: step.Machine}
	machine, patience := step.Machine, poolPatience
	for pause := firstRecheck; ; {
		active, wakes := ctx, x.Wakes()
		if ctx.Err() != nil && !request.Stop {
			request.Stop, machine = true, "" // any worker can tell whether there is something to stop
		}
		if request.Stop {
			active = steady
		}
		outcome, err := pass(active, step, request, machine, patience, args)
		request.Unreachable = false
		switch {
		case temporal.IsCanceledError(err) && !request.Stop && ctx.Err() != nil:
		case isUntaken(err) && machine == "":
			patience = 0 // once said, it waits for as long as it takes
			x.reportIdlePool(steady, step.Pool, urn)
		case isUntaken(err):
			request.Unreachable, machine = true, ""
		case err != nil, outcome.Status.IsFinal(), outcome.Status == schemas.StatusInDoubt && request.Stop:
			return outcome, err
		case outcome.Elsewhere != "":
			machine = outcome.Elsewhere
		default:
			if step.OnWait != nil {
				step.OnWait(outcome)
			}
			x.park(active, outcome, wakes, pause)
			pause = min(2*pause, maxRecheck)
		}
	}
}

// pass runs the step's activity once, on the given machine if there is one. A pool gets patience to take it up.
func pass(ctx workflow.Context, step Step, request schemas.Step, machine string, patience time.Duration, args []any) (outcome schemas.Outcome, err error) {
	args = append([]any{request}, args...)
	summary := cmp.Or(step.Summary, step.Name)
	if request.Stop {
		summary = "stop " + summary
	}
	options := activityOptions(summary, schemas.TaskQueue)
	switch {
	case machine != "":
		options.TaskQueue, options.ScheduleToStartTimeout = schemas.MachineQueue(machine), machinePatience
	case step.Local:
		return Local[schemas.Outcome](ctx, summary, step.Activity, args...)
	case step.Pool != "" && !request.Stop && !request.Unreachable:
		options.TaskQueue, options.ScheduleToStartTimeout = schemas.PoolQueue(step.Pool), patience
	}
	err = workflow.ExecuteActivity(workflow.WithActivityOptions(ctx, options), step.Activity, args...).Get(ctx, &outcome)
	return outcome, err
}

func (x *Execution) reportIdlePool(ctx workflow.Context, pool string, urn schemas.URN) {
	wait := schemas.Wait{Code: "pool_idle", URN: urn, Reason: "no worker of pool " + pool + " has taken it up; start one with `kedge worker --pool " + pool + "`"}
	x.note(ctx, "record the wait", schemas.ActivityRecord, schemas.RecordInput{Chain: schemas.MainChain(x.ID), Draft: schemas.Draft{
		Type: schemas.EventStepWaiting, Key: "pool/" + urn.Path(), URN: urn, Data: schemas.MustJSON(wait),
	}})
}

func isUntaken(err error) bool {
	var timeout *temporal.TimeoutError
	return errors.As(err, &timeout) && timeout.TimeoutType() == enums.TIMEOUT_TYPE_SCHEDULE_TO_START
}

// Child runs another workflow as a child execution, and returns its end as the step's outcome.
func (x *Execution) Child(ctx workflow.Context, step Step, start schemas.Start) (schemas.Outcome, error) {
	step.Activity = schemas.ActivityChild
	return x.Step(ctx, step, start)
}
