package cli

import (
	"cmp"
	"context"
	"time"

	"go.temporal.io/api/enums/v1"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// executionReport is what --json holds wherever a command ran an execution.
type executionReport struct {
	ID     schemas.ID     `json:"execution_id"`
	Status schemas.Status `json:"status"`
	Waits  []schemas.Wait `json:"waiting_for,omitempty"`
}

// start starts an execution, or attaches to the open one of its name.
func (in *invocation) start(start schemas.Start) (schemas.ID, error) {
	s, err := in.open(needWorker)
	if err != nil {
		return 0, err
	}
	id, attached, err := s.Launcher.Start(in.ctx, start)
	if id != 0 {
		in.report(executionReport{ID: id, Status: schemas.StatusRunning}, nil)
	}
	switch {
	case err != nil:
	case attached:
		in.progress("attached to execution %s", id)
	default:
		in.progress("started execution %s", id)
	}
	return id, err
}

// warnOfNoWorker is for a command that leaves its work open, and may have been the only one to run it.
func (in *invocation) warnOfNoWorker(carryOn string) {
	if in.stack.IsWorking() {
		in.warn(diag.Warnf("no_worker", "no worker outlives this command").WithRemedy("`kedge dev` or `%s` carries on with the work", carryOn))
	}
}

// follow waits until an execution ends or waits for an operator. observe, which
// may be nil, sees each event of its main chain. Pass the state to conclude.
func (in *invocation) follow(id schemas.ID, observe func(schemas.Event)) (state schemas.Execution, err error) {
	s, err := in.open(needWorker)
	if err != nil {
		return state, err
	}
	watching, stopWatching := context.WithCancel(in.ctx)
	defer stopWatching()
	go in.watchOver(watching, s, id)
	state, err = s.Executions.Await(in.ctx, id, observe)
	stopWatching()
	if err != nil && in.ctx.Err() != nil {
		return state, diag.Errorf(codeInterrupted, "interrupted; execution %s is still open", id).
			WithRemedy("`kedge wait %[1]s` carries on with it, and `kedge cancel %[1]s` stops it", id)
	}
	if err == nil && s.IsWorking() {
		if state.Status.IsFinal() { // so that Temporal, too, sees it end
			ending, giveUp := context.WithTimeout(in.ctx, 2*time.Second)
			defer giveUp()
			_ = s.Temporal.GetWorkflow(ending, schemas.WorkflowID(state.Workflow, id), "").Get(ending, nil)
		}
		s.Settle(in.ctx)
	}
	return state, err
}

const watchOverEvery = 5 * time.Second

// watchOver keeps a wait from being silent and endless: it restarts a workflow
// that Temporal has lost, and says so if no worker is there to run it.
func (in *invocation) watchOver(ctx context.Context, s *stack.Stack, id schemas.ID) {
	saidIdle := false
	for ticks := time.Tick(watchOverEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		if restarted, err := s.Launcher.Recover(ctx, id); restarted && err == nil {
			s.Logger.Warn("Temporal had lost the execution; it was restarted from the log", "execution_id", id)
		}
		queue, err := s.Temporal.DescribeTaskQueue(ctx, schemas.TaskQueue, enums.TASK_QUEUE_TYPE_WORKFLOW)
		if err == nil && len(queue.GetPollers()) == 0 && !saidIdle {
			saidIdle = true
			s.Logger.Warn("waiting for a worker: none polls the task queue; start `kedge worker`", "task_queue", schemas.TaskQueue)
		}
	}
}

// conclude reports an execution's id and status, and returns the error that the command ends with.
func (in *invocation) conclude(state schemas.Execution) error {
	in.report(executionReport{ID: state.ID, Status: state.Status, Waits: state.Waits}, nil)
	in.markReported(state)
	problems := diag.List(state.Diagnostics)
	switch state.Status {
	case schemas.StatusSucceeded:
		in.warn(problems...)
		return nil
	case schemas.StatusWaiting:
		return exitWith(exitWaiting, operatorWaits(state))
	case schemas.StatusCancelled:
		problems.Add(diag.Errorf("cancelled", "execution %s was cancelled", state.ID))
	}
	if problems.Err() == nil {
		problems.Add(diag.Errorf("failed", "execution %s %s", state.ID, state.Status).WithRemedy("`kedge status %s` shows its steps", state.ID))
	}
	return exitWith(exitFailed, problems)
}

func operatorWaits(state schemas.Execution) (waits diag.List) {
	for _, wait := range state.Waits {
		if wait.Operator {
			waits.Add(diag.Errorf(cmp.Or(wait.Code, "waiting_for_operator"), "%s", wait.Reason).WithRemedy("%s", wait.Remedy))
		}
	}
	return waits
}

// showSteps is an observer for follow that prints a line for each step's end or wait.
func (in *invocation) showSteps(event schemas.Event) {
	switch {
	case event.Type.IsOutcome():
		if outcome, err := schemas.DataOf[schemas.Outcome](event); err == nil {
			in.progress("  %-9s %s", outcome.Status, event.URN.Step)
		}
	case event.Type == schemas.EventStepWaiting || event.Type == schemas.EventStepInDoubt:
		if wait, err := schemas.DataOf[schemas.Wait](event); err == nil {
			in.progress("  %-9s %s: %s", schemas.StatusWaiting, event.URN.Step, wait.Reason)
		}
	case event.Type == schemas.EventExecutionWaiting:
		if waiting, err := schemas.DataOf[schemas.ExecutionWaiting](event); err == nil && len(waiting.Waits) > 0 {
			in.progress("  %-9s %s", schemas.StatusWaiting, waiting.Waits[0].Reason)
		}
	}
}
