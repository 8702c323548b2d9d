// Package cluster holds the steps of an apply. Each opens the storage root
// afresh and looks before it acts, so any worker can take up any step.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Activities change storage roots.
type Activities struct {
	Barrier    *barrier.Barrier
	WAL        *wal.Log
	Executions *execution.Store
	Source     *source.Store
	Results    *results.Tier
	// AllowedDir resolves an input's config_dir, or refuses it.
	AllowedDir func(string) (string, error)
	// Database is the URL of the PostgreSQL that holds the graphs of roots in buckets.
	Database string
}

// maxResultBytes is well within what Temporal carries.
const maxResultBytes = 1 << 20

// run takes a step through the barrier. The work is its own probe.
func run[R any](ctx context.Context, a *Activities, step schemas.Step, work func(context.Context) (R, error)) (schemas.Outcome, error) {
	action := func(ctx context.Context, _ barrier.Call) (barrier.Output, error) {
		if step.Stop {
			return barrier.Output{}, barrier.ErrNotStarted // the commit finds whatever was done
		}
		result, err := work(ctx)
		if err != nil {
			return barrier.Output{}, err
		}
		return barrier.JSON(result)
	}
	outcome, err := a.Barrier.Run(ctx, step, barrier.Effect{Run: action, Probe: action, ReturnValue: true})
	if err == nil && outcome.Result != nil && outcome.Result.Inline == nil { // the inline limit may be set very low
		outcome.Result.Inline, err = a.Results.Value(ctx, step.URN, maxResultBytes)
	}
	return outcome, err
}

// withRoot runs work on the root that a stored request names.
func withRoot[R any](ctx context.Context, a *Activities, stored schemas.ClusterRequest, work func(*reconcile.Root, cluster.Request) (R, error)) (result R, err error) {
	request, err := a.readBundle(ctx, stored.Bundle)
	if err != nil {
		return result, err
	}
	if !reconcile.IsShared(request.Storage) {
		if _, err := os.Stat(request.Storage); err != nil {
			return result, fmt.Errorf("this worker does not see the storage root: %w", err)
		}
	}
	root, err := reconcile.Open(ctx, request.Storage, a.Database)
	if err != nil {
		return result, err
	}
	defer func() { _ = root.Close() }() // every write is durable by then
	return work(root, request)
}

func (a *Activities) readBundle(ctx context.Context, digest schemas.Digest) (cluster.Request, error) {
	data, err := a.Source.ReadBundle(ctx, digest)
	if err != nil {
		return cluster.Request{}, err
	}
	return cluster.DecodeRequest("bundle "+digest, data)
}

// input returns the input that the log holds, whatever a workflow was started with.
func (a *Activities) input(ctx context.Context, id schemas.ID) (in schemas.ClusterApplyInput, isChild bool, err error) {
	root, err := a.Executions.Root(ctx, id)
	if err != nil {
		return in, false, err
	}
	in, err = decodeInput(root.Input)
	return in, root.Parent != 0, err
}

// refuseOrWait makes trouble with storage a refusal if a person must mend it,
// and otherwise a wait, so that whoever follows the apply sees the cause.
func refuseOrWait(err error) error {
	switch err = reconcile.Classify(err); {
	case err == nil || diag.Holds(err):
		return err
	case errors.Is(err, reconcile.ErrBusy):
		return barrier.Waiting(schemas.Wait{Code: "cluster_busy", Reason: err.Error()})
	}
	return barrier.Waiting(schemas.Wait{
		Code: "storage_unavailable", Reason: fmt.Sprintf("storage is unavailable: %.500s", err), Remedy: "the apply carries on once it is back",
	})
}

// maxWarnings keeps a step's result small.
const maxWarnings = 20

func firstWarnings(warnings diag.List) diag.List { return warnings[:min(len(warnings), maxWarnings)] }
