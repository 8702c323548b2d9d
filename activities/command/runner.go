// Package command is the barrier effect of running a command, for DAG tasks and
// job tasks alike.
//
// The barrier's claim says that a command may have started. A placement event
// then says under which supervisor directory, and that directory's own claim is
// the fence: whoever comes later, on whatever worker, re-attaches. If the
// directory is gone or its supervisor died, the step is in doubt.
package command

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Runner runs the commands of one worker. It is safe for concurrent use.
type Runner struct {
	// Dir holds the state of this machine's supervisors.
	Dir     string
	WAL     *wal.Log
	Logs    *tasklog.Store
	Bundles *source.Store
	// OpenResult reads a result in the format that its step produced.
	OpenResult func(context.Context, schemas.URN) (io.ReadCloser, error)
	Settings   Settings

	outages sync.Map // run name → when its server stopped answering
	swept   sync.Map // site id → the day of its last sweep
}

// Effect is the running of cmd, to be passed to the barrier.
func (r *Runner) Effect(cmd schemas.Command) barrier.Effect {
	action := func(act func(*run, context.Context) (barrier.Output, error)) barrier.Action {
		return func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
			run := &run{Runner: r, cmd: cmd, call: call, name: runName(call.Key, call.Round)}
			output, err := act(run, ctx)
			if err != nil {
				return run.explain(ctx, err)
			}
			return output, nil
		}
	}
	return barrier.Effect{
		Run: action((*run).startOrAttach), Probe: action((*run).startOrAttach), Stop: action((*run).stop),
		Idempotent: cmd.Idempotent || cmd.Poll != nil,
		OnMachine:  cmd.SSH == "",
		Settled: func(ctx context.Context, outcome schemas.Outcome) {
			if err := r.cleanUp(ctx, outcome); err != nil {
				slog.WarnContext(ctx, "a command's files were left for the sweep", "execution_id", outcome.URN.Execution, "step", outcome.URN.Step, "error", err)
			}
		},
	}
}

func runName(key string, round int) string {
	if round <= 1 {
		return key
	}
	return fmt.Sprintf("%s-%d", key, round)
}

func (r *Runner) connect(ctx context.Context, server string) (*supervisor.Site, error) {
	if server == "" {
		return supervisor.Local(ctx, r.Dir, r.Settings.Environ)
	}
	return supervisor.SSH(ctx, server, r.Settings.SSH)
}

// errNotPlaced ends the search through a step's rounds.
var errNotPlaced = errors.New("the command has no placement")

func placementKey(urn schemas.URN, round int) string {
	return fmt.Sprintf("placed/%s/%d", urn.Path(), round)
}

func (r *Runner) placement(ctx context.Context, urn schemas.URN, round int) (schemas.CommandPlacement, error) {
	found, _, err := r.WAL.Find(ctx, schemas.MainChain(urn.Execution), placementKey(urn, round))
	if err != nil {
		return schemas.CommandPlacement{}, err
	}
	if found[0].ID == 0 {
		return schemas.CommandPlacement{}, errNotPlaced
	}
	return schemas.DataOf[schemas.CommandPlacement](found[0])
}

// placements lists the placement of each round of a step.
func (r *Runner) placements(ctx context.Context, urn schemas.URN) ([]schemas.CommandPlacement, error) {
	var all []schemas.CommandPlacement
	for {
		placement, err := r.placement(ctx, urn, len(all)+1)
		if errors.Is(err, errNotPlaced) {
			return all, nil
		} else if err != nil {
			return nil, err
		}
		all = append(all, placement)
	}
}
