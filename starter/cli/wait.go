package cli

import (
	"context"
	"encoding/json"
	"errors"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "wait", args: "ID", summary: "wait until an execution ends or needs an operator", connects: true,
		about:   "With nothing else running on the data dir, it carries the execution on itself.\nIt exits 0 if the execution succeeded, 1 if it failed or was cancelled, and 3 if it waits for an operator.",
		example: "kedge wait 380512947182034944 --timeout 10m",
		flags:   []urfave.Flag{timeFlag("timeout", "", "give up after `TIME`, and leave the execution open")},
		run:     runWait,
	})
}

func runWait(in *invocation) error {
	id, err := in.executionID(in.args[0])
	if err != nil {
		return err
	}
	timeout := in.duration("timeout")
	if timeout > 0 {
		defer in.within(timeout)()
	}
	state, err := in.carryOn(id, in.showSteps)
	if err != nil && errors.Is(in.ctx.Err(), context.DeadlineExceeded) {
		in.report(executionReport{ID: id, Status: schemas.StatusRunning}, nil)
		return exitWith(exitFailed, diag.Errorf("timeout", "execution %s has not ended after %s", id, timeout).
			WithRemedy("`kedge status %s` shows what it waits for", id))
	} else if err != nil {
		return err
	}
	in.report(struct {
		Result json.RawMessage `json:"result,omitempty"`
	}{state.Result}, func() { in.say("%s %s %s", state.Workflow, id, state.Status) })
	return in.conclude(state)
}

// carryOn follows an execution that was started earlier. For one that has ended it starts no worker.
func (in *invocation) carryOn(id schemas.ID, observe func(schemas.Event)) (state schemas.Execution, err error) {
	s, err := in.open(needLog)
	if err != nil {
		return state, err
	}
	if state, err = s.Executions.Status(in.ctx, id); err != nil || state.Status.IsFinal() {
		return state, err
	}
	if _, err = in.open(needWorker); err != nil {
		return state, err
	}
	if _, err = s.Launcher.RecoverTree(in.ctx, state); err != nil {
		return state, err
	}
	return in.follow(id, observe)
}
