package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/taskqueue/v1"
	"go.temporal.io/api/workflowservice/v1"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// Temporal checks the server and the namespace, and then, if there is a log,
// the open executions and the queues that they need.
func Temporal(ctx context.Context, s *stack.Stack) []stack.Check {
	t := temporal{s, map[string]bool{}}
	if err := s.ConnectTemporal(ctx); err != nil {
		return []stack.Check{{Name: "temporal", Problems: diag.From(err)}}
	}
	checks := []stack.Check{run(ctx, "temporal", t.namespace)}
	if len(checks[0].Problems) > 0 || s.Executions == nil {
		return checks
	}
	return append(checks, run(ctx, "executions", t.executions), run(ctx, "workers", t.workers))
}

type temporal struct {
	*stack.Stack
	awaited map[string]bool // the task queues on which activities wait
}

func (t temporal) namespace(ctx context.Context, check *stack.Check) error {
	switch err := t.TrySearchAttributes(ctx); {
	case errors.As(err, new(*serviceerror.NamespaceNotFound)):
		return diag.Errorf("namespace_missing", "Temporal has no namespace %s", t.Namespace).WithRemedy("run `kedge init`, or mend TEMPORAL_NAMESPACE")
	case errors.As(err, new(*serviceerror.InvalidArgument)):
		return diag.Errorf("search_attributes_missing", "the namespace %s lacks Kedge's search attributes", t.Namespace).WithRemedy("run `kedge init`")
	case err != nil:
		return err
	}
	system, err := t.Temporal.WorkflowService().GetSystemInfo(ctx, &workflowservice.GetSystemInfoRequest{})
	check.Detail = fmt.Sprintf("Temporal %s, namespace %s", system.GetServerVersion(), t.Namespace)
	return err
}

// startPatience is the most that passes between an execution's first event and its workflow's start.
const startPatience = time.Second

func (t temporal) executions(ctx context.Context, check *stack.Check) error {
	open, err := t.Executions.OpenIDs(ctx)
	if err != nil {
		return err
	}
	check.Detail = fmt.Sprintf("%d open", len(open))
	for _, id := range open {
		if err := t.execution(ctx, id, check); err != nil {
			return err
		}
	}
	return nil
}

func (t temporal) execution(ctx context.Context, id schemas.ID, check *stack.Check) error {
	first, _, err := t.WAL.First(ctx, schemas.MainChain(id))
	if err != nil {
		return err
	}
	root, err := schemas.DataOf[schemas.ExecutionStarted](first)
	if err != nil {
		return err
	}
	time.Sleep(min(time.Until(first.Time.Add(startPatience)), startPatience))
	workflow, err := t.Launcher.Locate(ctx, root)
	if err != nil {
		return err
	}
	// The log is read last: an execution ends there before it does in Temporal.
	state, err := t.Executions.Status(ctx, id)
	switch {
	case err != nil || state.Status.IsFinal():
		return err
	case workflow.ID == "":
		check.Problems.Add(diag.Errorf("execution_lost", "execution %s is open, and Temporal has lost it", id).WithRemedy("run `kedge recover`"))
		return nil
	case workflow.Status == enums.WORKFLOW_EXECUTION_STATUS_COMPLETED:
		check.Problems.Add(diag.Errorf("temporal_ahead_of_log", "execution %s is open in the log and complete in Temporal, as after a restore", id).
			WithRemedy("give the roles an empty namespace, and run `kedge recover`"))
		return nil
	}
	for _, step := range state.Steps {
		if step.Status == schemas.StatusInDoubt {
			check.Problems.Add(diag.Warnf("step_in_doubt", "%s", step.Wait.Reason).WithRemedy("%s", step.Wait.Remedy))
		}
	}
	described, err := t.Temporal.DescribeWorkflowExecution(ctx, workflow.ID, "")
	for _, activity := range described.GetPendingActivities() {
		if activity.GetState() == enums.PENDING_ACTIVITY_STATE_SCHEDULED {
			t.awaited[activity.GetActivityOptions().GetTaskQueue().GetName()] = true
		}
	}
	return err
}

// pollerSilence is longer than a poll lasts. Temporal remembers a dead worker for longer still.
const pollerSilence = 80 * time.Second

func (t temporal) workers(ctx context.Context, check *stack.Check) error {
	if runsPerCommand(t.Stack) {
		check.Detail = perCommand
		return nil
	}
	count, err := t.pollers(ctx, schemas.TaskQueue, enums.TASK_QUEUE_TYPE_WORKFLOW)
	if err != nil {
		return err
	}
	if count == 0 {
		return diag.Errorf("queue_without_worker", "no worker polls the task queue %s", schemas.TaskQueue).WithRemedy("start `kedge worker`")
	}
	check.Detail = fmt.Sprintf("%d on the task queue %s", count, schemas.TaskQueue)
	delete(t.awaited, "") // an older Temporal does not say
	for _, queue := range slices.Sorted(maps.Keys(t.awaited)) {
		if count, err := t.pollers(ctx, queue, enums.TASK_QUEUE_TYPE_ACTIVITY); err != nil {
			return err
		} else if count == 0 {
			remedy := "start `kedge worker` on that machine, with the data dir that it had"
			if pool, isPool := strings.CutPrefix(queue, schemas.PoolQueue("")); isPool {
				remedy = "start `kedge worker --pool " + pool + "`"
			}
			check.Problems.Add(diag.Errorf("queue_without_worker", "steps wait on the task queue %s, which no worker polls", queue).WithRemedy("%s", remedy))
		}
	}
	return nil
}

func (t temporal) pollers(ctx context.Context, queue string, kind enums.TaskQueueType) (int, error) {
	described, err := t.Temporal.DescribeTaskQueue(ctx, queue, kind)
	gone := func(poller *taskqueue.PollerInfo) bool {
		return time.Since(poller.GetLastAccessTime().AsTime()) > pollerSilence
	}
	return len(slices.DeleteFunc(described.GetPollers(), gone)), err
}
