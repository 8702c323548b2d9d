package cli

import (
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/schemas"
)

// rolloutProgressEvery paces the lines about a rollout that stays in one wave and state.
const rolloutProgressEvery = time.Second

var noAPI = diag.Warnf("no_api", "no API server runs, so no host can fetch its release yet").WithRemedy("start `kedge api` or `kedge dev`")

// watchRollouts shows progress until no rollout can move without an operator.
// It returns how they stand then, and the error that the command ends with.
func (in *invocation) watchRollouts(store *fleetstore.Store, rollouts []schemas.RolloutSummary) ([]schemas.RolloutSummary, error) {
	if !slices.ContainsFunc(rollouts, isMoving) {
		return rollouts, rolloutsEnding(rollouts)
	}
	s, err := in.open(needWorker)
	if err != nil {
		return rollouts, err
	}
	if _, apiRuns := fleetstore.AskAPI(in.ctx, s.Streams.NATS); !apiRuns {
		in.printDiagnostic(noAPI, exitDone)
	}
	var runs []schemas.ID
	for _, r := range rollouts {
		runs = append(runs, r.Execution)
	}
	shown := make([]shownRollout, len(runs))
	err = store.Watch(in.ctx, runs, func(now []schemas.RolloutSummary) bool {
		for i, r := range now {
			in.showProgress(&shown[i], r)
		}
		rollouts = now
		return !slices.ContainsFunc(now, isMoving)
	})
	switch {
	case err != nil && in.ctx.Err() != nil:
		return rollouts, diag.Errorf(codeInterrupted, "interrupted; the rollout carries on").
			WithRemedy("`kedge fleet status --watch` follows it, and `kedge rollout abort` stops it")
	case err != nil:
		return rollouts, err
	}
	for _, r := range rollouts {
		if r.Closed() && s.IsWorking() { // nobody else would end its execution
			if _, err := in.follow(r.Execution, nil); err != nil {
				return rollouts, err
			}
		}
	}
	return rollouts, rolloutsEnding(rollouts)
}

func isMoving(r schemas.RolloutSummary) bool { return !r.Closed() && !r.NeedsOperator }

type shownRollout struct {
	line  string
	at    time.Time
	state schemas.RolloutState
	wave  int
}

func (in *invocation) showProgress(last *shownRollout, r schemas.RolloutSummary) {
	line := r.String()
	if !r.Closed() {
		line += "; waiting for " + r.WaitingFor
	}
	if line != last.line && (r.State != last.state || r.Wave != last.wave || !isMoving(r) || time.Since(last.at) >= rolloutProgressEvery) {
		*last = shownRollout{line, time.Now(), r.State, r.Wave}
		in.progress("  %s", line)
	}
}

// rolloutsEnding puts a failure before the waits that it causes on other channels.
func rolloutsEnding(rollouts []schemas.RolloutSummary) error {
	var failures, waits diag.List
	for _, r := range rollouts {
		if failures.Add(r.Err()); r.NeedsOperator {
			waits = append(waits, operatorWaits(schemas.Execution{Waits: []schemas.Wait{r.Wait()}})...)
		}
	}
	switch {
	case len(failures) > 0:
		return exitWith(exitFailed, append(failures, waits...))
	case len(waits) > 0:
		return exitWith(exitWaiting, waits)
	}
	return nil
}
