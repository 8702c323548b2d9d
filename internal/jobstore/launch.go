package jobstore

import (
	"context"
	"time"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/schemas"
)

// headStart lets a submitter launch its own job before the bridge looks.
const headStart = 100 * time.Millisecond

// Launcher starts the workflows of submitted jobs.
type Launcher struct {
	Jobs *Store
	// Executions may be nil for Run, which then leaves the start to the bridge.
	Executions *execution.Launcher
}

// Run submits a job and starts its workflow. If it returns a run, the job will
// run even where it also returns an error.
func (l Launcher) Run(ctx context.Context, spec schemas.JobSpec, in schemas.JobInput) (run *job.Run, err error) {
	if in.Bundle, err = l.Jobs.PutSpec(ctx, spec); err != nil {
		return nil, err
	}
	if in.ExecutionID == 0 {
		in.ExecutionID = snowflake.New()
	}
	if run, err = l.Jobs.Submit(ctx, Request{JobInput: in}); err != nil || l.Executions == nil {
		return run, err
	}
	if run.Outbound != nil { // so that the caller learns the peer, if one has room now
		queued, err := l.Jobs.Handoff(ActingFor(ctx, run.Execution), run.ID, run.Execution)
		if err != nil {
			return run, err
		}
		run = queued
	}
	return run, l.Launch(ctx, run)
}

// Launch starts the workflow of a run, unless it has one or has ended.
func (l Launcher) Launch(ctx context.Context, run *job.Run) error {
	if run.State.IsFinal() || run.Mirror != nil {
		return nil
	}
	_, err := l.Executions.Recover(ctx, run.Execution)
	if diag.HasCode(err, execution.CodeNotFound) {
		_, _, err = l.Executions.Start(ctx, startOf(run))
	}
	return err
}

// Submissions is the bridge's job of launching every submission. So a job runs
// even if its submitter dies after recording it, and a task needs only the log
// to submit a child.
func (l Launcher) Submissions() bridge.Job {
	return bridge.Job{Name: "jobs", Filter: Records, Gather: headStart, Handle: func(ctx context.Context, events []schemas.Event) error {
		for _, event := range events {
			change, err := schemas.DataOf[job.Event](event)
			if err != nil {
				return bridge.Poison(err)
			}
			if change.Submitted == nil || change.Submitted.Mirror != nil {
				continue
			}
			run, err := l.Jobs.Run(ctx, change.Job, change.Submitted.Common().Execution)
			if err == nil {
				err = l.Launch(ctx, run)
			}
			if diag.Holds(err) {
				return bridge.Poison(err)
			} else if err != nil {
				return err
			}
		}
		return nil
	}}
}

func startOf(run *job.Run) schemas.Start {
	in, workflow := schemas.JobInput{Bundle: run.Bundle, Name: string(run.ID), Submitter: run.Submitter}, schemas.WorkflowJob
	if run.Local != nil {
		in.Parent = run.Local.Parent
	} else {
		in.Cluster, workflow = run.Outbound.Pin, schemas.WorkflowFederatedHandoff
	}
	return schemas.Start{
		Workflow: workflow, ID: run.Execution, Input: schemas.MustJSON(in),
		Summary: "job " + string(run.ID), Subject: string(run.ID), Bundles: []schemas.Digest{run.Bundle},
	}
}
