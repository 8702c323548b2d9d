package cli

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "status", args: "ID", summary: "show an execution, its steps and children, and what each waits for", connects: true,
		about:   "It exits 0 whatever the execution's status. `kedge wait` exits by it.",
		example: "kedge status 380512947182034944",
		run:     runStatus,
	})
}

func runStatus(in *invocation) error {
	s, id, err := in.findExecution(in.args[0])
	if err != nil {
		return err
	}
	state, err := s.Executions.Status(in.ctx, id)
	if err != nil {
		return err
	}
	in.markReported(state)
	in.report(state, func() { in.printExecution(state, "") })
	in.warn(state.Diagnostics...)
	return nil
}

func (in *invocation) printExecution(x schemas.Execution, indent string) {
	status := string(x.Status)
	if x.CancelRequested && !x.Status.IsFinal() {
		status += ", being cancelled"
	}
	in.say("%s%s %s  %s  %s  %s", indent, x.Workflow, x.ID, status, took(x.StartedAt, x.EndedAt), terminal.Safe(x.Summary))
	indent += "  "
	shown := map[schemas.Wait]bool{}
	for _, step := range x.Steps {
		in.say("%s%-9s %s  %s", indent, step.Status, terminal.Safe(stepLabel(step.URN)), took(step.StartedAt, step.EndedAt))
		switch at := slices.IndexFunc(x.Children, func(child schemas.Execution) bool { return child.ID == step.Child }); {
		case at >= 0:
			in.printExecution(x.Children[at], indent+"  ")
			for _, wait := range x.Children[at].Waits {
				shown[wait] = true
			}
		case step.Wait != nil:
			in.printWait(*step.Wait, indent+"  ")
			shown[*step.Wait] = true
		case step.Failure != nil:
			in.say("%s  %s", indent, terminal.Safe(step.Failure.Message))
		}
	}
	for _, wait := range x.Waits {
		if !shown[wait] {
			in.printWait(wait, indent)
		}
	}
}

func (in *invocation) printWait(wait schemas.Wait, indent string) {
	in.say("%swaiting: %s", indent, terminal.Safe(wait.Reason))
	if wait.Remedy != "" {
		in.say("%s  %s", indent, terminal.Safe(wait.Remedy))
	}
}
