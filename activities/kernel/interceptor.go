package kernel

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/temporal"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Interceptor heartbeats for every activity that has a heartbeat timeout, and
// makes diagnostics non-retryable. These heartbeats show only that the worker
// lives: an activity bounds its own time.
type Interceptor struct {
	interceptor.WorkerInterceptorBase
}

// InterceptActivity implements interceptor.WorkerInterceptor.
func (*Interceptor) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &inbound{interceptor.ActivityInboundInterceptorBase{Next: next}}
}

type inbound struct {
	interceptor.ActivityInboundInterceptorBase
}

func (i *inbound) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (any, error) {
	if timeout := activity.GetInfo(ctx).HeartbeatTimeout; timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		go func() {
			heartbeat(ctx, timeout/4)
			cancel() // a stopping worker hands the activity back at once
		}()
	}
	result, err := i.Next.ExecuteActivity(ctx, in)
	return result, classify(err)
}

// heartbeat beats until the activity ends or its worker stops.
func heartbeat(ctx context.Context, every time.Duration) {
	for ticks := time.Tick(every); ; {
		select {
		case <-ctx.Done():
			return
		case <-activity.GetWorkerStopChannel(ctx):
			return
		case <-ticks:
			activity.RecordHeartbeat(ctx)
		}
	}
}

// classify must see the outermost error: Temporal retries whatever wraps a non-retryable one.
func classify(err error) error {
	var problems diag.List
	switch {
	case errors.Is(err, wal.ErrClosed), errors.Is(err, wal.ErrNoExecution), errors.Is(err, wal.ErrTooLarge):
		problems = diag.List{diag.Errorf("wal_refused", "%v", err)}
	case diag.Holds(err):
		problems = diag.From(err)
	default:
		return err
	}
	return temporal.NewNonRetryableApplicationError(problems[0].Error(), schemas.ErrorRefused, nil, problems)
}
