package cli

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "recover", summary: "restart the open executions that Temporal has lost", connects: true,
		about: "Each starts again from the log, and adopts the steps that are done. It is safe to repeat.\n" +
			"Where this command runs the stack itself, it also waits for every open execution.",
		example: "kedge recover",
		run:     runRecover,
	})
}

type recoveredExecution struct {
	executionReport
	Restarted bool `json:"restarted"`
}

func runRecover(in *invocation) error {
	s, err := in.open(needWorker)
	if err != nil {
		return err
	}
	open, err := s.Executions.OpenIDs(in.ctx)
	if err != nil {
		return err
	}
	restarted, err := s.Launcher.RecoverAll(in.ctx, open)
	if err != nil {
		return err
	}
	for _, id := range restarted {
		in.progress("restarted execution %s", id)
	}
	executions, ending := []recoveredExecution{}, recoveryEnding{}
	for _, id := range open {
		state := schemas.Execution{ID: id, Status: schemas.StatusRunning}
		if s.IsWorking() {
			in.progress("waiting for execution %s", id)
			if state, err = in.follow(id, nil); err != nil {
				return err
			}
			in.markReported(state)
			if !slices.Contains(open, state.Parent) { // else that speaks for it
				ending.add(state)
			}
		}
		executions = append(executions, recoveredExecution{executionReport{id, state.Status, state.Waits}, slices.Contains(restarted, id)})
	}
	in.report(struct {
		Recovered  int                  `json:"recovered"`
		Executions []recoveredExecution `json:"executions"`
	}{len(restarted), executions}, func() {
		in.say("%d open, of which Temporal had lost %d", len(open), len(restarted))
		for _, x := range executions {
			in.say("  %s %s", x.ID, x.Status)
		}
	})
	in.warn(ending.failures...)
	if len(ending.waits) > 0 {
		return exitWith(exitWaiting, ending.waits)
	}
	return nil
}

// recoveryEnding gathers what needs attention. An execution that fails has still been recovered.
type recoveryEnding struct{ failures, waits diag.List }

func (r *recoveryEnding) add(state schemas.Execution) {
	switch state.Status {
	case schemas.StatusWaiting:
		r.waits = append(r.waits, operatorWaits(state)...)
	case schemas.StatusFailed:
		r.failures.Add(diag.Warnf("failed", "execution %s failed", state.ID).WithRemedy("`kedge status %s` shows why", state.ID))
	}
}
