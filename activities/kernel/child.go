package kernel

import (
	"bytes"
	"context"
	"fmt"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/schemas"
)

// ChildEffect runs the execution that prepare describes as a child of the
// step's. The child's id is fixed by the step's claim, so a retry or a recovery
// attaches to it. The child's result becomes the step's, and cancelling the
// step cancels the child. prepare is called only until the child is recorded.
func ChildEffect(store *execution.Store, launcher *execution.Launcher, prepare func(context.Context, barrier.Call) (schemas.Start, error)) barrier.Effect {
	c := child{store, launcher, prepare}
	return barrier.Effect{Run: c.run, Probe: c.run, Stop: c.stop, StartsChild: true}
}

type child struct {
	store    *execution.Store
	launcher *execution.Launcher
	prepare  func(context.Context, barrier.Call) (schemas.Start, error)
}

func (c child) run(ctx context.Context, call barrier.Call) (barrier.Output, error) {
	if err := c.open(ctx, call); err != nil {
		return barrier.Output{}, err
	}
	if _, err := c.launcher.Recover(ctx, call.ID); err != nil {
		return barrier.Output{}, err
	}
	return c.look(ctx, call.ID)
}

// stop opens even a child that never began, so that nobody can start it uncancelled later.
func (c child) stop(ctx context.Context, call barrier.Call) (barrier.Output, error) {
	if err := c.open(ctx, call); err != nil {
		return barrier.Output{}, err
	}
	if err := c.launcher.Cancel(ctx, call.ID, "execution "+call.URN.Execution.String()); err != nil {
		return barrier.Output{}, err
	}
	return c.look(ctx, call.ID)
}

func (c child) open(ctx context.Context, call barrier.Call) error {
	if _, err := c.store.Root(ctx, call.ID); !diag.HasCode(err, execution.CodeNotFound) {
		return err
	}
	start, err := c.prepare(ctx, call)
	if err != nil {
		return err
	}
	start.ID, start.Parent = call.ID, call.URN.Execution
	_, _, err = c.store.Open(ctx, schemas.ExecutionStarted{Start: start})
	return err
}

func (c child) look(ctx context.Context, id schemas.ID) (output barrier.Output, err error) {
	state, err := c.store.Status(ctx, id)
	if err != nil {
		return output, err
	}
	name := fmt.Sprintf("%s %s", state.Workflow, id)
	if !state.Status.IsFinal() {
		return output, barrier.Waiting(schemas.Wait{Code: "child_execution", Reason: name + " has not ended", Operator: state.Status == schemas.StatusWaiting})
	}
	if state.Result != nil {
		output.Body, output.Format = bytes.NewReader(state.Result), schemas.FormatJSON
	}
	output.Cancelled = state.Status == schemas.StatusCancelled
	if state.Status == schemas.StatusFailed {
		output.Failure = &schemas.Failure{Code: "child_failed", Message: name + " failed", Diagnostics: state.Diagnostics}
		if len(state.Diagnostics) > 0 {
			output.Failure.Message += ": " + state.Diagnostics[0].Error()
		}
	}
	return output, nil
}
