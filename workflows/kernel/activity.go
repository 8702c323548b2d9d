package kernel

import (
	"time"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	// heartbeatTimeout is how long a killed worker delays an activity.
	heartbeatTimeout = 6 * time.Second
	// Effects bound their own time, so Temporal's bound only has to exist.
	activityTimeout      = 30 * 24 * time.Hour
	localActivityTimeout = 2 * time.Minute
)

// retryPolicy retries without end. Only a diagnostic is final.
func retryPolicy() *temporal.RetryPolicy {
	return &temporal.RetryPolicy{InitialInterval: 200 * time.Millisecond, BackoffCoefficient: 1.5, MaximumInterval: 10 * time.Second}
}

func activityOptions(summary, queue string) workflow.ActivityOptions {
	return workflow.ActivityOptions{
		TaskQueue: queue, Summary: schemas.UILine(summary), RetryPolicy: retryPolicy(),
		StartToCloseTimeout: activityTimeout, HeartbeatTimeout: heartbeatTimeout,
	}
}

// Call runs an activity that is safe to repeat, and so needs no barrier.
func Call[R any](ctx workflow.Context, summary, activity string, args ...any) (result R, err error) {
	ctx = workflow.WithActivityOptions(ctx, activityOptions(summary, schemas.TaskQueue))
	err = workflow.ExecuteActivity(ctx, activity, args...).Get(ctx, &result)
	return result, err
}

// Local is Call for an activity that takes milliseconds, such as a read of the
// log. It spares the round trip to Temporal, and runs even in a cancelled context.
func Local[R any](ctx workflow.Context, summary, activity string, args ...any) (result R, err error) {
	ctx, _ = workflow.NewDisconnectedContext(ctx)
	ctx = workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{
		Summary: schemas.UILine(summary), RetryPolicy: retryPolicy(),
		StartToCloseTimeout: localActivityTimeout, ScheduleToCloseTimeout: activityTimeout,
	})
	for { // only a stopping worker can cancel it, and the next one must run it
		if err = workflow.ExecuteLocalActivity(ctx, activity, args...).Get(ctx, &result); !temporal.IsCanceledError(err) {
			return result, err
		}
		sleep(ctx, time.Second, "wait for a worker")
	}
}
