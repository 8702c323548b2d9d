// Package kernel holds the activities that every workflow uses, and the
// interceptor that gives every activity heartbeats and classified errors.
package kernel

import (
	"context"
	"errors"
	"log/slog"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Activities keep an execution's chain.
type Activities struct {
	WAL        *wal.Log
	Executions *execution.Store
	Launcher   *execution.Launcher
	Barrier    *barrier.Barrier
	Logger     *slog.Logger
}

// Begin opens the execution if its starter did not, and says how it stands.
func (a *Activities) Begin(ctx context.Context, in schemas.BeginInput) (result schemas.BeginResult, err error) {
	if in.ID == 0 {
		in.Name, in.Once = "temporal-run/"+in.FirstRunID, true
	}
	root, _, err := a.Executions.Open(ctx, in.ExecutionStarted)
	if err != nil {
		return result, err
	}
	a.Logger.Info("running an execution", "execution_id", root.ID, "workflow", root.Workflow, "summary", root.Summary)
	result.Start = root.Start
	if result.Ended, err = a.Executions.Ended(ctx, root.ID); err != nil {
		return result, err
	}
	result.CancelRequested, err = a.Executions.CancelRequested(ctx, root.ID)
	return result, err
}

// Record appends an event, and returns the one that holds its key.
func (a *Activities) Record(ctx context.Context, in schemas.RecordInput) (schemas.Event, error) {
	event, _, err := a.WAL.Append(ctx, in.Chain, in.Draft)
	return event, err
}

// RecordCancel records a cancellation that came through Temporal.
func (a *Activities) RecordCancel(ctx context.Context, id schemas.ID) error {
	if err := a.Executions.RequestCancel(ctx, id, "temporal"); !errors.Is(err, wal.ErrClosed) {
		return err
	}
	return nil
}

// Blocked records what the execution waits for.
func (a *Activities) Blocked(ctx context.Context, in schemas.BlockedInput) error {
	for _, wait := range in.Waits[:min(len(in.Waits), 1)] {
		a.Logger.Info("an execution waits", "execution_id", in.Execution, "reason", wait.Reason)
	}
	return a.Executions.Blocked(ctx, in)
}

// End closes the execution.
func (a *Activities) End(ctx context.Context, in schemas.EndInput) (schemas.ExecutionEnded, error) {
	ended, err := a.Executions.Close(ctx, in.Execution, in.ExecutionEnded)
	if err == nil {
		a.Logger.Info("an execution ended", "execution_id", in.Execution, "status", ended.Status)
	}
	return ended, err
}

// Child is the step that runs another execution.
func (a *Activities) Child(ctx context.Context, step schemas.Step, start schemas.Start) (schemas.Outcome, error) {
	return a.Barrier.Run(ctx, step, ChildEffect(a.Executions, a.Launcher, func(context.Context, barrier.Call) (schemas.Start, error) {
		return start, nil
	}))
}
