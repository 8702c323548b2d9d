package cluster

import (
	"cmp"
	"context"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/schemas"
)

// ClusterPlan takes the root's turn and stores what the apply will do. It waits
// while a change lacks its approval.
func (a *Activities) ClusterPlan(ctx context.Context, step schemas.Step, stored schemas.ClusterRequest) (schemas.Outcome, error) {
	return run(ctx, a, step, func(ctx context.Context) (summary schemas.ClusterPlan, err error) {
		apply, err := a.applyOf(ctx, step.URN.Execution, stored)
		if err != nil {
			return summary, err
		}
		begun, err := withRoot(ctx, a, stored, func(root *reconcile.Root, request cluster.Request) (reconcile.Beginning, error) {
			if apply.Request = request; request.Rollback != "" {
				apply.Origin.Operation = "rollback"
			}
			return root.Begin(ctx, apply)
		})
		switch {
		case err != nil && apply.Waited: // another wait would hide the one for the approval
			return summary, reconcile.Classify(err)
		case err != nil:
			return summary, refuseOrWait(err)
		}
		if gates := begun.Plan.Unapproved(); len(gates) > 0 {
			return summary, barrier.Waiting(apply.ApprovalWait(step.URN.Execution, gates))
		}
		return summarize(begun), nil
	})
}

func (a *Activities) applyOf(ctx context.Context, id schemas.ID, stored schemas.ClusterRequest) (apply reconcile.Apply, err error) {
	in, _, err := a.input(ctx, id)
	if err != nil {
		return apply, err
	}
	apply.Since = stored.Since
	apply.Origin = cluster.Origin{Operation: "apply", Actor: cmp.Or(in.Actor, "temporal"), Execution: id}
	err = a.WAL.Read(ctx, schemas.MainChain(id), func(event schemas.Event) error {
		switch event.Type {
		case schemas.EventExecutionStarted:
			apply.Origin.RequestedAt = event.Time
		case schemas.EventStepWaiting:
			wait, err := schemas.DataOf[schemas.Wait](event)
			apply.Waited = apply.Waited || wait.Code == schemas.CodeApprovalRequired
			return err
		}
		return nil
	})
	return apply, err
}

func summarize(begun reconcile.Beginning) schemas.ClusterPlan {
	const previewed = 12
	plan := begun.Plan
	summary := schemas.ClusterPlan{
		BaseRevision: plan.BaseRevision, ConfigDigest: plan.ConfigDigest, ChangeCount: len(plan.Changes), Warnings: firstWarnings(begun.Warnings),
	}
	for _, step := range plan.Steps {
		summary.Steps = append(summary.Steps, schemas.GraphStep{Verb: string(step.Kind), Graph: step.Graph})
	}
	for _, change := range plan.Changes[:min(len(plan.Changes), previewed)] {
		summary.Preview = append(summary.Preview, change.String())
	}
	return summary
}

// ClusterApprove stores an approval that came through Temporal. It is bound to
// the execution's own content, and is safe to repeat.
func (a *Activities) ClusterApprove(ctx context.Context, id schemas.ID, stored schemas.ClusterRequest, given schemas.ClusterApproval) (schemas.ClusterApproval, error) {
	approval, err := withRoot(ctx, a, stored, func(root *reconcile.Root, request cluster.Request) (cluster.Approval, error) {
		plan, _, err := root.Plan(ctx, request)
		if err != nil {
			return cluster.Approval{}, err
		}
		return root.Approve(ctx, plan.Gates, cluster.Address(given.Address), given.Actor)
	})
	if err != nil {
		return given, reconcile.Classify(err)
	}
	_, _, err = a.WAL.Append(ctx, schemas.MainChain(id), approval.Event(id))
	return approval.Receipt(), err
}
