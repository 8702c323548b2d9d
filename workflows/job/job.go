// Package job holds the workflows Job and FederatedHandoff.
//
// Neither decides anything. The scheduler and the queue do, in the log; a
// workflow asks what they have decided, runs the steps that follow from it,
// and asks again when a step ends or it is woken.
package job

import (
	"cmp"
	"fmt"
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

// A workflow that nothing wakes looks again at growing intervals.
const (
	firstRecheck = 5 * time.Second
	// queuedRecheck is longer, since a queue may hold thousands.
	queuedRecheck = 30 * time.Second
	maxRecheck    = 2 * time.Minute
)

// Job runs a job on this cluster if it could ever fit here, and otherwise hands it off.
func Job(ctx workflow.Context, in schemas.JobInput) (schemas.JobResult, error) {
	return execute(ctx, schemas.JobSync{JobInput: in})
}

// FederatedHandoff hands a job to a peer, and follows it to its end.
func FederatedHandoff(ctx workflow.Context, in schemas.JobInput) (schemas.JobResult, error) {
	return execute(ctx, schemas.JobSync{JobInput: in, Away: true})
}

func execute(ctx workflow.Context, sync schemas.JobSync) (schemas.JobResult, error) {
	start := schemas.Start{
		ID: sync.ExecutionID, Input: schemas.MustJSON(sync.JobInput),
		Summary: "job " + cmp.Or(sync.Name, "with no name"), Subject: sync.Name, Bundles: []schemas.Digest{sync.Bundle},
	}
	return kernel.Execute(ctx, start, func(ctx workflow.Context, x *kernel.Execution) (schemas.JobResult, error) {
		sync.ExecutionID = x.ID
		r := &runner{x: x, sync: sync, attempts: map[int]*attempt{}}
		r.steady, _ = workflow.NewDisconnectedContext(ctx)
		return r.run(ctx)
	})
}

type runner struct {
	x    *kernel.Execution
	sync schemas.JobSync
	// steady outlasts the execution's cancellation, which reaches steps only by way of the job's record.
	steady workflow.Context
	status schemas.JobStatus

	attempts         map[int]*attempt // the latest of each task
	delivery, recall workflow.CancelFunc
	busy             int // steps that have not returned
	failure          error
}

func (r *runner) run(ctx workflow.Context) (schemas.JobResult, error) {
	workflow.Go(r.steady, func(steady workflow.Context) {
		ctx.Done().Receive(steady, nil)
		r.changed()
	})
	for recheck, idle := firstRecheck, false; ; {
		wakes := r.x.Wakes()
		r.sync.Cancel = ctx.Err() != nil
		orders, err := kernel.Local[schemas.JobOrders](ctx, "look at the job", schemas.ActivitySyncJob, r.sync)
		if err := cmp.Or(err, r.failure); err != nil {
			return r.status, err
		}
		r.status, r.sync.Seen = orders.Status, orders.Seen
		r.x.SetDetails(ctx, details(r.status))
		if r.status.Status.IsFinal() {
			return r.finish(ctx)
		}
		for _, order := range orders.Tasks {
			r.obey(order)
		}
		r.handOff()
		r.reportWait(ctx, idle)
		if kernel.ShouldContinueAsNew(ctx) {
			return r.status, r.x.ContinueAsNew(ctx)
		}
		patience := recheck
		if r.isQueued() {
			patience = max(recheck, queuedRecheck)
		}
		waiting, _ := workflow.NewDisconnectedContext(ctx)
		_ = r.x.AwaitWake(waiting, wakes, patience, "wait for the job to change") // its context is never cancelled
		if idle = r.x.Wakes() == wakes; idle {
			recheck = min(4*patience, maxRecheck)
		}
	}
}

// changed makes the loop look again.
func (r *runner) changed() { r.x.Wake() }

// launch runs a step beside the loop, and returns what stops it.
func (r *runner) launch(run func(workflow.Context) error) workflow.CancelFunc {
	ctx, cancel := workflow.WithCancel(r.steady)
	r.busy++
	workflow.Go(ctx, func(ctx workflow.Context) {
		r.failure = cmp.Or(run(ctx), r.failure)
		r.busy--
		r.changed()
	})
	return cancel
}

func (r *runner) isQueued() bool {
	return r.busy == 0 && r.status.Status == schemas.JobPending && r.delivery == nil
}

// reportWait leaves out the waits of a moment, which every job passes through.
func (r *runner) reportWait(ctx workflow.Context, idle bool) {
	if r.status.Reason != "" && (idle || r.isQueued()) {
		r.x.ReportWaits(ctx, schemas.Wait{Code: "job_waiting", Reason: r.status.Reason})
	} else {
		r.x.ReportWaits(ctx)
	}
}

func (r *runner) finish(ctx workflow.Context) (schemas.JobResult, error) {
	for _, task := range workflow.DeterministicKeys(r.attempts) {
		r.attempts[task].end()
	}
	for _, stop := range []workflow.CancelFunc{r.delivery, r.recall} {
		if stop != nil {
			stop()
		}
	}
	waiting, _ := workflow.NewDisconnectedContext(ctx)
	if err := workflow.Await(waiting, func() bool { return r.busy == 0 }); err != nil {
		return r.status, err
	}
	switch r.status.Status {
	case schemas.JobSucceeded:
		return r.status, nil
	case schemas.JobCancelled:
		return r.status, temporal.NewCanceledError()
	}
	return r.status, diag.Errorf("job_"+string(r.status.Status), "job %s: %s", r.status.JobID, r.status.Reason).
		WithRemedy("see `kedge job describe %[1]s` and `kedge job logs %[1]s`", r.status.JobID)
}

func details(status schemas.JobStatus) string {
	return schemas.EscapeMarkdown(fmt.Sprintf("Job %s, %d task(s), cluster %s: %s", status.JobID, status.Replicas, cmp.Or(status.Cluster, "not chosen"), status.Status))
}
