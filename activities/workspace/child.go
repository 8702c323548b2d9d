package workspace

import (
	"cmp"
	"context"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/activities/kernel"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/snapshot"
	"github.com/kedgeworks/kedge/schemas"
)

// childEffect runs the workflow of a cluster_apply, rollout or job node.
func (t *task) childEffect() barrier.Effect {
	return kernel.ChildEffect(t.stack.Executions, t.stack.Launcher, func(ctx context.Context, _ barrier.Call) (schemas.Start, error) {
		switch {
		case t.action.ClusterApply != nil:
			return t.clusterApply(), nil
		case t.action.Rollout != nil:
			return t.rollout(ctx)
		default:
			return t.job(ctx)
		}
	})
}

func (t *task) clusterApply() schemas.Start {
	apply := t.action.ClusterApply
	summary := "apply " + apply.Config
	if apply.Rollback != "" {
		summary = "roll " + apply.Config + " back to " + apply.Rollback
	}
	return schemas.Start{
		Workflow: schemas.WorkflowClusterApply, Summary: summary, Subject: apply.Config, Bundles: []schemas.Digest{t.run.Snapshot},
		Input: schemas.MustJSON(schemas.ClusterApplyInput{
			Snapshot: t.run.Snapshot, Workspace: t.run.Dir, ConfigDir: apply.Config,
			Storage: apply.Storage, Rollback: apply.Rollback, Actor: cmp.Or(apply.Actor, t.run.Input.Actor),
		}),
	}
}

func (t *task) rollout(ctx context.Context) (none schemas.Start, _ error) {
	dir, err := os.MkdirTemp("", "kedge-rollout-")
	if err != nil {
		return none, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	files, err := t.stack.Source.OpenBundle(ctx, t.run.Snapshot)
	if err != nil {
		return none, err
	}
	defer func() { _ = files.Close() }()
	if err := snapshot.Unpack(files, dir); err != nil {
		return none, err
	}
	return fleetstore.StartFromFile(ctx, t.stack.Source, filepath.Join(dir, t.action.Rollout.Fleet), t.action.Rollout.Channel, t.run.Input.Actor)
}

func (t *task) job(ctx context.Context) (schemas.Start, error) {
	bundle, err := t.stack.Source.PutBundleBytes(ctx, schemas.MustJSON(t.action.Job.Spec))
	in := schemas.JobInput{Bundle: bundle, Cluster: t.action.Job.Cluster}
	if job.CheckName("submitter", t.run.Input.Actor) == nil {
		in.Submitter = t.run.Input.Actor
	}
	return schemas.Start{
		Workflow: schemas.WorkflowJob, Summary: "job of " + t.name, Subject: t.name, Bundles: []schemas.Digest{bundle}, Input: schemas.MustJSON(in),
	}, err
}
