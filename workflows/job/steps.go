package job

import (
	"fmt"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

const stopAgainAfter = 30 * time.Second

// attempt is the step of one placement of a task.
type attempt struct {
	number int
	stop   workflow.CancelFunc
	// over is set once the scheduler needs no report on it.
	over bool
}

func (a *attempt) end() {
	a.over = true
	a.stop()
}

func (r *runner) obey(order schemas.TaskOrder) {
	current := r.attempts[order.Task]
	if current != nil && (current.number != order.Attempt || order.Machine == "") {
		current.end()
		delete(r.attempts, order.Task)
		current = nil
	}
	if order.Machine == "" {
		return
	}
	if current == nil {
		current = r.startAttempt(order)
		r.attempts[order.Task] = current
	}
	if order.Stop {
		current.stop()
	}
}

func (r *runner) startAttempt(order schemas.TaskOrder) *attempt {
	urn := job.URNOf(schemas.TaskAttempt{Execution: r.x.ID, Task: order.Task, Number: order.Attempt})
	step := kernel.Step{
		Name: urn.Step, Frame: urn.Frame, Activity: schemas.ActivityRunJobTask, Machine: order.Machine,
		Summary: fmt.Sprintf("task %d, attempt %d", order.Task, order.Attempt),
	}
	a := &attempt{number: order.Attempt}
	a.stop = r.launch(func(ctx workflow.Context) error {
		steady, _ := workflow.NewDisconnectedContext(ctx)
		for {
			// Only a stop that could not reach its machine returns without an end.
			if outcome, err := r.x.Step(ctx, step, r.status.JobID); err != nil || outcome.Status.IsFinal() || a.over {
				return err
			}
			if over, err := workflow.AwaitWithTimeout(steady, stopAgainAfter, func() bool { return a.over }); over || err != nil {
				return err
			}
		}
	})
	return a
}

// handOff delivers the job once a peer is chosen, and recalls it once it is cancelled.
func (r *runner) handOff() {
	if stage := r.status.Handoff; stage == "" || stage == schemas.HandoffQueued {
		return
	}
	switch {
	case !r.status.CancelRequested && r.delivery == nil:
		r.delivery = r.tellPeer(schemas.StepHandoff, schemas.ActivityDeliverJob, "deliver the job to ")
	case r.status.CancelRequested && r.recall == nil:
		if r.delivery != nil {
			r.delivery()
		}
		r.recall = r.tellPeer(schemas.StepCancelHandoff, schemas.ActivityCancelOnPeer, "cancel the job on ")
	}
}

func (r *runner) tellPeer(name, activity, summary string) workflow.CancelFunc {
	return r.launch(func(ctx workflow.Context) error {
		_, err := r.x.Step(ctx, kernel.Step{Name: name, Activity: activity, Summary: summary + r.status.Cluster}, r.status.JobID)
		return err
	})
}
