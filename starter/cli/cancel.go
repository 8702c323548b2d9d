package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "cancel", args: "ID", summary: "stop an execution, its commands and its children", connects: true,
		about:   "It returns once they have ended. The wish is in the log first, so it outlasts any crash.",
		example: "kedge cancel 380512947182034944",
		flags:   []urfave.Flag{&urfave.BoolFlag{Name: "no-wait", Usage: "return once the wish is recorded"}},
		run:     runCancel,
	})
}

func runCancel(in *invocation) error {
	s, id, err := in.findExecution(in.args[0])
	if err != nil {
		return err
	}
	state, err := s.Executions.Status(in.ctx, id)
	if err != nil {
		return err
	}
	if !state.Status.IsFinal() {
		if state, err = in.cancel(id); err != nil {
			return err
		}
	}
	switch state.Status {
	case schemas.StatusWaiting:
		return in.conclude(state)
	case schemas.StatusSucceeded, schemas.StatusFailed:
		in.warn(diag.Warnf("already_ended", "execution %s %s before it could be cancelled", id, state.Status))
	}
	in.report(executionReport{ID: id, Status: state.Status}, func() { in.say("%s %s %s", state.Workflow, id, state.Status) })
	return nil
}

// cancel records the wish before a worker is started, which would otherwise begin further steps.
func (in *invocation) cancel(id schemas.ID) (state schemas.Execution, err error) {
	s, err := in.open(needTemporal)
	if err != nil {
		return state, err
	}
	if err := s.Launcher.Cancel(in.ctx, id, actor()); err != nil {
		return state, err
	}
	if in.flags.Bool("no-wait") {
		return s.Executions.Status(in.ctx, id)
	}
	return in.follow(id, nil)
}
