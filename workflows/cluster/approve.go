package cluster

import (
	"errors"
	"strings"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

// acceptApprovals takes approvals as an update, which answers, and as a signal,
// which is held until the apply waits for one.
func (a *apply) acceptApprovals(ctx workflow.Context) error {
	workflow.Go(ctx, a.receiveApprovals)
	return workflow.SetUpdateHandlerWithOptions(ctx, schemas.ClusterApprove, a.approve, workflow.UpdateHandlerOptions{
		Description: `Approve a change that destroys data: {"address": "graph.NAME", "actor": "WHO"}`,
		Validator:   a.checkApproval,
	})
}

func (a *apply) checkApproval(approval schemas.ClusterApproval) error {
	switch {
	case approval.Address == "" || strings.TrimSpace(approval.Actor) == "":
		return errors.New(`an approval is {"address": "graph.NAME", "actor": "WHO"}`)
	case !a.awaitsApproval:
		return errors.New("this apply is not waiting for an approval")
	}
	return nil
}

func (a *apply) approve(ctx workflow.Context, approval schemas.ClusterApproval) (schemas.ClusterApproval, error) {
	stored, err := kernel.Call[schemas.ClusterApproval](ctx, approval.Actor+" approves "+approval.Address, schemas.ActivityClusterApprove, a.ID, a.request, approval)
	if err == nil {
		a.Wake()
	}
	return stored, err
}

func (a *apply) receiveApprovals(ctx workflow.Context) {
	signals := workflow.GetSignalChannel(ctx, schemas.ClusterApprove)
	for {
		var approval schemas.ClusterApproval
		signals.Receive(ctx, &approval)
		if workflow.Await(ctx, func() bool { return a.awaitsApproval }) != nil {
			return
		}
		err := a.checkApproval(approval)
		if err == nil {
			_, err = a.approve(ctx, approval)
		}
		if err != nil {
			workflow.GetLogger(ctx).Warn("an approval was refused", "execution_id", a.ID, "error", err)
		}
	}
}
