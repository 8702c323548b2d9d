package cluster

import (
	"context"
	"errors"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/schemas"
)

// onRoot is a step that works on the storage root.
func onRoot[R any](ctx context.Context, a *Activities, step schemas.Step, stored schemas.ClusterRequest, work func(context.Context, *reconcile.Root) (R, error)) (schemas.Outcome, error) {
	return run(ctx, a, step, func(ctx context.Context) (R, error) {
		result, err := withRoot(ctx, a, stored, func(root *reconcile.Root, _ cluster.Request) (R, error) { return work(ctx, root) })
		return result, refuseOrWait(err)
	})
}

type published struct {
	Written int `json:"blobs_written"`
}

// ClusterPublish stores each schema, query and policy under its digest.
func (a *Activities) ClusterPublish(ctx context.Context, step schemas.Step, stored schemas.ClusterRequest) (schemas.Outcome, error) {
	return onRoot(ctx, a, step, stored, func(ctx context.Context, root *reconcile.Root) (published, error) {
		written, err := root.Publish(ctx, step.URN.Execution)
		return published{written}, err
	})
}

// ClusterChange creates, migrates or deletes one graph.
func (a *Activities) ClusterChange(ctx context.Context, step schemas.Step, stored schemas.ClusterRequest, change schemas.GraphStep) (schemas.Outcome, error) {
	return onRoot(ctx, a, step, stored, func(ctx context.Context, root *reconcile.Root) (schemas.GraphStep, error) {
		return change, root.RunStep(ctx, step.URN.Execution, change.Graph)
	})
}

// ClusterCommit records in the ledger whatever the apply really did. It runs
// after a cancellation too, and then does not wait out an outage.
func (a *Activities) ClusterCommit(ctx context.Context, step schemas.Step, stored schemas.ClusterRequest, failure string) (schemas.Outcome, error) {
	id := step.URN.Execution
	return run(ctx, a, step, func(ctx context.Context) (schemas.ClusterCommit, error) {
		commit, err := withRoot(ctx, a, stored, func(root *reconcile.Root, _ cluster.Request) (schemas.ClusterCommit, error) {
			own, warnings, err := root.Finish(ctx, id, stored.Since, failure)
			return schemas.ClusterCommit{
				Revision: own.Revision, ConfigDigest: own.Applied.ConfigDigest, ChangeCount: len(own.Commit.Changes),
				Failure: own.Commit.Failure, Warnings: firstWarnings(warnings),
			}, err
		})
		if err != nil && !errors.Is(err, reconcile.ErrBusy) {
			if cancelled, _ := a.Executions.CancelRequested(ctx, id); cancelled { // the next pass asks again
				return commit, diag.Errorf(reconcile.CodeRecoveryPending, "the cancellation did not reach storage: %v", err).
					WithRemedy("if `kedge cluster status` shows the apply, the next one finishes it; `kedge cluster force-unlock %s` gives it up", id)
			}
		}
		return commit, refuseOrWait(err)
	})
}
