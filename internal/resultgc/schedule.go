package resultgc

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/kedgeworks/kedge/schemas"
)

// Schedule makes Temporal start a collection at an interval, in place of any that it did before.
func Schedule(ctx context.Context, c client.Client, every time.Duration, in schemas.CollectInput) error {
	spec := client.ScheduleSpec{Intervals: []client.ScheduleIntervalSpec{{Every: every}}}
	action := &client.ScheduleWorkflowAction{
		ID: schemas.WorkflowCollectResults, Workflow: schemas.WorkflowCollectResults, Args: []any{in},
		TaskQueue: schemas.TaskQueue, WorkflowTaskTimeout: schemas.WorkflowTaskTimeout, StaticSummary: "scheduled garbage collection",
	}
	// One late collection makes up for all that were missed.
	policy := client.SchedulePolicies{Overlap: enums.SCHEDULE_OVERLAP_POLICY_SKIP, CatchupWindow: max(every, time.Minute)}
	_, err := c.ScheduleClient().Create(ctx, client.ScheduleOptions{
		ID: schemas.CollectScheduleID, Spec: spec, Action: action, Overlap: policy.Overlap, CatchupWindow: policy.CatchupWindow,
	})
	if !errors.Is(err, temporal.ErrScheduleAlreadyRunning) {
		return err
	}
	return c.ScheduleClient().GetHandle(ctx, schemas.CollectScheduleID).Update(ctx, client.ScheduleUpdateOptions{
		DoUpdate: func(client.ScheduleUpdateInput) (*client.ScheduleUpdate, error) {
			return &client.ScheduleUpdate{Schedule: &client.Schedule{Spec: &spec, Action: action, Policy: &policy, State: &client.ScheduleState{}}}, nil
		},
	})
}

// Unschedule undoes Schedule, if there is anything to undo.
func Unschedule(ctx context.Context, c client.Client) error {
	if err := c.ScheduleClient().GetHandle(ctx, schemas.CollectScheduleID).Delete(ctx); !errors.As(err, new(*serviceerror.NotFound)) {
		return err
	}
	return nil
}
