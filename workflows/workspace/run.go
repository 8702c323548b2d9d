// Package workspace holds the WorkspaceRun workflow, which runs the graph of a
// workspace's tasks.
//
// The scheduler's decisions are recorded in numbered rounds before they take
// effect. So a new run of the workflow needs nothing carried over: it folds the
// rounds and goes on. That one path serves continue-as-new, `kedge recover`,
// and a reset, which is noticed when the log already holds a different round.
package workspace

import (
	"cmp"
	"slices"
	"strings"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

const (
	// maxRoundChanges keeps a round within one event.
	maxRoundChanges = 200
	// maxInFlight also counts gates and approvals, which take no slot. Temporal allows 2,000 pending activities.
	maxInFlight = 1000
	// longHistory is where a run hands over even if none of its units has ended.
	longHistory = 20_000
)

// Run is the WorkspaceRun workflow.
func Run(ctx workflow.Context, in schemas.WorkspaceRunInput) (schemas.WorkspaceRunResult, error) {
	return kernel.Execute(ctx, dag.Describe(in), func(ctx workflow.Context, x *kernel.Execution) (schemas.WorkspaceRunResult, error) {
		none := schemas.WorkspaceRunResult{Execution: x.ID}
		steady, _ := workflow.NewDisconnectedContext(ctx)
		if in.Plan == "" {
			if _, err := kernel.Call[struct{}](steady, "read the workspace", dag.ActivityPlan, x.ID); err != nil {
				return none, err
			}
		}
		loaded, err := kernel.Local[dag.Loaded](ctx, "load the graph and its progress", dag.ActivityLoad, x.ID)
		if err != nil {
			return none, err
		}
		r := newRun(x, loaded)
		if done, err := r.drive(ctx, steady); err != nil {
			return none, err
		} else if !done {
			return none, r.handOver(ctx)
		}
		summary, err := kernel.Local[dag.Summary](ctx, "sum up the tasks", dag.ActivitySummarize, x.ID)
		if err == nil && ctx.Err() != nil && summary.Result.Counts[string(dag.Cancelled)]+summary.Result.Counts[string(dag.InDoubt)] > 0 {
			err = ctx.Err()
		}
		return summary.Result, cmp.Or(err, diag.List(summary.Problems).Err())
	})
}

type run struct {
	x         *kernel.Execution
	shape     *dag.Shape
	scheduler *dag.Scheduler
	adoptable dag.Progress
	attempts  map[dag.Unit]dag.Attempt
	round     int

	stops    map[dag.Unit]workflow.CancelFunc // of the units in flight
	finished []finish                         // not yet given to the scheduler
	ended    int                              // units, in this run of the workflow
}

func newRun(x *kernel.Execution, loaded dag.Loaded) *run {
	r := &run{
		x: x, shape: &loaded.Shape.Shape, adoptable: loaded.Adoptable, round: loaded.Round,
		attempts: map[dag.Unit]dag.Attempt{}, stops: map[dag.Unit]workflow.CancelFunc{},
	}
	r.scheduler = dag.NewScheduler(r.shape, loaded.Progress)
	for _, attempt := range loaded.Attempts {
		r.attempts[attempt.Unit] = attempt
	}
	return r
}

// drive runs the graph to its end, or until a new run of the workflow must take over.
func (r *run) drive(ctx, steady workflow.Context) (done bool, err error) {
	answers := workflow.GetSignalChannel(ctx, schemas.SignalAnswer)
	for {
		r.takeAnswers(ctx)
		cancelled := ctx.Err() != nil
		if cancelled {
			r.scheduler.Cancel()
		}
		r.takeFinished()
		units := r.nextUnits()
		if agreed, err := r.record(ctx); !agreed || err != nil {
			return false, err
		}
		r.showDetails(ctx)
		if r.scheduler.Done() {
			return true, nil
		}
		if r.isTooLong(ctx) {
			return false, nil
		}
		for _, unit := range units {
			r.launch(ctx, unit)
		}
		for _, unit := range r.scheduler.Stops() {
			if stop := r.stops[unit]; stop != nil {
				stop()
			}
		}
		if err := workflow.Await(steady, func() bool {
			return len(r.finished) > 0 || answers.Len() > 0 || !cancelled && ctx.Err() != nil || r.isTooLong(ctx)
		}); err != nil {
			return false, err
		}
	}
}

func (r *run) takeFinished() {
	for _, f := range r.finished {
		delete(r.stops, f.unit)
		if r.ended++; f.expanded {
			r.scheduler.Expand(f.unit.Task, f.items)
		} else {
			r.scheduler.End(f.unit, f.outcome)
		}
	}
	r.finished = nil
}

// nextUnits returns the units to start. Those that a resumed run adopts end at once.
func (r *run) nextUnits() (units []dag.Unit) {
	for len(r.stops)+len(units) < maxInFlight {
		unit, ok := r.scheduler.Next()
		switch {
		case !ok:
			return units
		case r.adoptable.Of(unit) == dag.Succeeded:
			r.scheduler.End(unit, dag.Outcome{Status: dag.Succeeded, Adopted: true})
		default:
			units = append(units, unit)
		}
	}
	return units
}

// record appends the scheduler's changes, and reports whether the log agrees with them.
func (r *run) record(ctx workflow.Context) (agreed bool, err error) {
	for changes := range slices.Chunk(r.scheduler.Changes(), maxRoundChanges) {
		r.round++
		round := schemas.DAGAdvanced{Round: r.round, Changes: changes}
		if agreed, err := kernel.Local[bool](ctx, "record what ended and what starts", dag.ActivityAdvance, r.x.ID, round); !agreed || err != nil {
			return false, err
		}
	}
	return true, nil
}

// isTooLong waits for some progress, or a wide graph could hand over for ever.
func (r *run) isTooLong(ctx workflow.Context) bool {
	return r.ended > 0 && kernel.ShouldContinueAsNew(ctx) || workflow.GetInfo(ctx).GetCurrentHistoryLength() > longHistory
}

func (r *run) handOver(ctx workflow.Context) error {
	r.takeAnswers(ctx)
	return r.x.ContinueAsNew(ctx)
}

// takeAnswers records the approvals that came as signals.
func (r *run) takeAnswers(ctx workflow.Context) {
	answers := workflow.GetSignalChannel(ctx, schemas.SignalAnswer)
	for answer := (schemas.Answer{}); answers.ReceiveAsync(&answer); answer = (schemas.Answer{}) {
		answer.Actor = cmp.Or(answer.Actor, "temporal")
		if _, err := kernel.Local[struct{}](ctx, "record an answer", dag.ActivityAnswer, r.x.ID, answer); err != nil {
			workflow.GetLogger(ctx).Warn("an answer was refused", "execution_id", r.x.ID, "error", err)
		}
	}
}

// maxShown is how many running tasks the web UI lists.
const maxShown = 20

func (r *run) showDetails(ctx workflow.Context) {
	details := []string{r.scheduler.Tally(), ""}
	running := r.scheduler.Running()
	for _, unit := range running[:min(len(running), maxShown)] {
		details = append(details, "- "+schemas.EscapeMarkdown(r.shape.Label(unit)))
	}
	r.x.SetDetails(ctx, strings.Join(details, "\n"))
}
