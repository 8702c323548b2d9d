// Package job holds the side effects of jobs: running a task, and delivering a
// job to a peer or cancelling it there.
package job

import (
	"context"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/schemas"
)

// Activities are those of Job and FederatedHandoff.
type Activities struct {
	Jobs     *jobstore.Store
	Peers    *peerlink.Link
	Barrier  *barrier.Barrier
	Commands *command.Runner
	// TaskEnv lets a task reach this cluster. A job's own variables override it.
	TaskEnv map[string]string
}

// SyncJob submits the job if that has not happened, passes on a cancellation,
// and says what the workflow is to do.
func (a *Activities) SyncJob(ctx context.Context, in schemas.JobSync) (schemas.JobOrders, error) {
	ctx = jobstore.ActingFor(ctx, in.ExecutionID)
	run, err := a.Jobs.Submit(ctx, jobstore.Request{JobInput: in.JobInput, Away: in.Away})
	if err == nil && in.Cancel && run.Cancel.Version == 0 {
		err = a.Jobs.Cancel(ctx, run.ID, run.Execution, "its execution was cancelled")
	}
	if err != nil {
		return schemas.JobOrders{}, err
	}
	if run.Local != nil {
		return a.Jobs.Orders(ctx, run.ID, run.Execution, in.Seen)
	}
	if run, err = a.Jobs.Handoff(ctx, run.ID, run.Execution); err != nil {
		return schemas.JobOrders{}, err
	}
	status, err := a.Jobs.Summarize(ctx, run)
	return schemas.JobOrders{Status: status}, err
}

// DeliverJob hands a job to its peer. The step's key is the nonce, so asking
// the peer what happened is the same as delivering again.
func (a *Activities) DeliverJob(ctx context.Context, step schemas.Step, id job.ID) (schemas.Outcome, error) {
	return a.tellPeer(ctx, step, id, func(ctx context.Context, run *job.Run) error {
		if run.Remote != 0 {
			return nil // a peer that has since lost the job must not run it again
		}
		return a.Peers.Deliver(ctx, run)
	})
}

// CancelOnPeer passes a job's cancel intent to its peer.
func (a *Activities) CancelOnPeer(ctx context.Context, step schemas.Step, id job.ID) (schemas.Outcome, error) {
	return a.tellPeer(ctx, step, id, a.Peers.Cancel)
}

func (a *Activities) tellPeer(ctx context.Context, step schemas.Step, id job.ID, tell func(context.Context, *job.Run) error) (schemas.Outcome, error) {
	send := func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
		run, err := a.Jobs.Run(ctx, id, call.URN.Execution)
		if err != nil || run.State.IsFinal() {
			return barrier.Output{}, err
		}
		return barrier.Output{}, tell(ctx, run)
	}
	// Stopping only ends the tries. What a request in flight may do, the cancel's nonce undoes.
	stop := func(context.Context, barrier.Call) (barrier.Output, error) {
		return barrier.Output{Cancelled: true}, nil
	}
	return a.Barrier.Run(ctx, step, barrier.Effect{Run: send, Probe: send, Stop: stop})
}
