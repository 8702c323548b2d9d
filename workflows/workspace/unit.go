package workspace

import (
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/extract"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

const firstRetryPause = time.Second

// finish is how a unit came out: with an outcome, or expanded into items.
type finish struct {
	unit     dag.Unit
	outcome  dag.Outcome
	expanded bool
	items    int
}

func (r *run) launch(ctx workflow.Context, unit dag.Unit) {
	unitCtx, stop := workflow.WithCancel(ctx)
	r.stops[unit] = stop
	workflow.Go(unitCtx, func(ctx workflow.Context) {
		f := r.work(ctx, unit)
		stop()
		f.unit = unit
		r.finished = append(r.finished, f)
	})
}

func (r *run) work(ctx workflow.Context, unit dag.Unit) finish {
	task, name := &r.shape.Tasks[unit.Task], r.shape.Name(unit.Task)
	if unit.Part == dag.Collect {
		_, outcome := r.step(ctx, kernel.Step{Name: name, Activity: dag.ActivityCollect, Summary: "collect " + name}, unit)
		return finish{outcome: outcome}
	}
	if unit.Part == dag.Whole && task.Guarded {
		verdict, outcome := r.step(ctx, kernel.Step{Name: name + dag.GuardSuffix, Activity: dag.ActivityGuard}, unit)
		if outcome.Status != dag.Succeeded {
			return finish{outcome: outcome}
		}
		if value, _ := verdict.Value(); string(value) != "true" {
			return finish{outcome: dag.Outcome{Status: dag.Skipped, Reason: "its condition is false"}}
		}
	}
	if unit.Part == dag.Whole && task.FansOut {
		list, outcome := r.step(ctx, kernel.Step{Name: name + dag.ItemsSuffix, Activity: dag.ActivityItems}, unit)
		items, _ := list.Len()
		return finish{outcome: outcome, expanded: outcome.Status == dag.Succeeded, items: items}
	}
	_, outcome := r.step(ctx, r.ownStep(ctx, unit), unit)
	return finish{outcome: outcome}
}

func (r *run) ownStep(ctx workflow.Context, unit dag.Unit) kernel.Step {
	task, attempt := &r.shape.Tasks[unit.Task], r.attempts[unit]
	step := kernel.Step{
		Name: r.shape.Name(unit.Task), Summary: r.shape.Label(unit), Activity: dag.ActivityTask, Pool: r.shape.Formulas[task.Formula].Pool,
		FirstAttempt: attempt.Number, MaxRetries: task.Retries - attempt.Retries, RetryPause: firstRetryPause,
		Local: task.Kind == dag.KindApproval,
	}
	step.Frame, step.Row = unit.Place()
	if task.Patience > 0 {
		step.OnWait = r.wakeAtDeadline(ctx, task.Patience, attempt.ClaimedAt)
	}
	return step
}

// wakeAtDeadline has a waiting approval looked at again once its time is up.
func (r *run) wakeAtDeadline(ctx workflow.Context, patience time.Duration, askedAt time.Time) func(schemas.Outcome) {
	const slack = time.Second // the worker's clock decides, and may be behind Temporal's
	armed := false
	return func(schemas.Outcome) {
		if armed {
			return
		}
		if armed = true; !askedAt.IsZero() {
			patience -= workflow.Now(ctx).Sub(askedAt)
		}
		workflow.Go(ctx, func(ctx workflow.Context) {
			if workflow.NewTimerWithOptions(ctx, patience+slack, workflow.TimerOptions{Summary: "an approval's timeout"}).Get(ctx, nil) == nil {
				r.x.Wake()
			}
		})
	}
}

// step runs one step of a unit, and returns the summary of its result if the activity passes that on.
func (r *run) step(ctx workflow.Context, step kernel.Step, unit dag.Unit) (result extract.Part, _ dag.Outcome) {
	outcome, err := r.x.Step(ctx, step, unit)
	if err == nil && outcome.Result != nil {
		result, err = extract.Parse(outcome.Result.Extracted)
	}
	if err != nil {
		return result, dag.Outcome{Status: dag.Failed, Reason: kernel.Diagnostics(err).Error()}
	}
	return result, dag.OutcomeOf(outcome)
}
