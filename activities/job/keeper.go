package job

import (
	"context"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/internal/pool"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	tendEvery = time.Second
	reapEvery = 5 * time.Second

	reasonAbandoned = "its workflow was ended in Temporal"
)

// Keeper does for jobs what no workflow can.
type Keeper struct {
	Jobs       *jobstore.Store
	Executions *execution.Store
	Peers      *peerlink.Link
	Conn       *nats.Conn
	Logger     *slog.Logger
}

// Tend keeps the scheduler's and the queue's clocks running, until ctx ends.
func (k Keeper) Tend(ctx context.Context) error { return every(ctx, tendEvery, k.Jobs.Tend) }

// Reap cancels the jobs whose workflows were terminated, until ctx ends. They
// would otherwise hold their names and their room for ever.
func (k Keeper) Reap(ctx context.Context) error {
	return every(ctx, reapEvery, func(ctx context.Context) error {
		live, err := k.Jobs.Live(ctx)
		if err != nil {
			return err
		}
		for _, submission := range live {
			ended, err := k.Executions.Ended(ctx, submission.Execution)
			if err != nil {
				return err
			}
			if ended == nil {
				continue
			}
			if err := k.reap(ctx, submission); err != nil && ctx.Err() == nil {
				k.Logger.Warn("could not yet end a job that has no workflow", "job", submission.ID, "error", err)
			}
		}
		return nil
	})
}

func (k Keeper) reap(ctx context.Context, s job.Submission) error {
	run, err := k.Jobs.Run(ctx, s.ID, s.Execution)
	if err == nil && run.Cancel.Version == 0 {
		err = k.Jobs.Cancel(ctx, s.ID, s.Execution, reasonAbandoned)
	}
	if err != nil {
		return err
	}
	if run.Local != nil {
		return k.stopTasks(ctx, s)
	}
	if run, err = k.Jobs.Handoff(ctx, s.ID, s.Execution); err != nil || run.State.IsFinal() {
		return err
	}
	return k.Peers.Cancel(ctx, run)
}

func (k Keeper) stopTasks(ctx context.Context, s job.Submission) error {
	if _, err := k.Jobs.Orders(ctx, s.ID, s.Execution, 0); err != nil {
		return err
	}
	run, err := k.Jobs.Run(ctx, s.ID, s.Execution)
	if err != nil {
		return err
	}
	for _, task := range run.Tasks {
		if !task.State.Active() {
			continue
		}
		attempt := schemas.TaskAttempt{Execution: s.Execution, Task: task.Index, Number: task.Attempt}
		// A worker that answers has done what can be done, even if it found nothing to stop.
		if err := pool.Stop(ctx, k.Conn, task.Worker, attempt); err != nil && !pool.Answers(ctx, k.Conn, task.Worker) {
			return err
		}
		end := func(state *scheduler.State) []scheduler.Change {
			return state.End(scheduler.Outcome{Attempt: attempt, Ending: scheduler.Stopped})
		}
		if err := k.Jobs.Schedule(ctx, end); err != nil {
			return err
		}
	}
	return nil
}

func every(ctx context.Context, interval time.Duration, do func(context.Context) error) error {
	for pace.Sleep(ctx, interval) {
		if err := do(ctx); err != nil {
			return err
		}
	}
	return nil
}
