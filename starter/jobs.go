package starter

import (
	"context"
	"log/slog"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/schemas"
)

// NewJobSpec returns the job that `kedge job run` makes of a command with no flags.
func NewJobSpec(command ...string) schemas.JobSpec { return job.NewSpec(command...) }

// Jobs submits and follows jobs. It is safe for concurrent use.
type Jobs struct {
	launcher jobstore.Launcher
	logger   *slog.Logger
}

// Jobs returns the client's handle on jobs. Keep it: it caches the scheduler's state.
func (c *Client) Jobs(ctx context.Context) (*Jobs, error) {
	store, err := jobstore.Open(ctx, c.stack.WAL, c.stack.Source)
	if err != nil {
		return nil, err
	}
	return &Jobs{jobstore.Launcher{Jobs: store, Executions: c.stack.Launcher}, c.stack.Logger}, nil
}

// Run submits a job, here or to a peer, and sets the input's Bundle itself. With
// an ExecutionID it is safe to repeat. [Client.Cancel] cancels the job's execution.
func (j *Jobs) Run(ctx context.Context, spec schemas.JobSpec, in schemas.JobInput) (schemas.JobStatus, error) {
	run, err := j.launcher.Run(ctx, spec, in)
	if run != nil && err != nil { // a caller who got the error would submit it a second time
		j.logger.Warn("the job is recorded, and left for the bridge to start", "job_id", run.ID, "error", err)
		return run.Status(time.Now()), nil
	}
	return j.describe(ctx, run, err)
}

// Status returns the latest run of the job with that id.
func (j *Jobs) Status(ctx context.Context, id string) (schemas.JobStatus, error) {
	parsed, err := job.ParseID(id)
	if err != nil {
		return schemas.JobStatus{}, err
	}
	run, err := j.launcher.Jobs.Current(ctx, parsed)
	return j.describe(ctx, run, err)
}

// Wait returns once a job that Run returned has ended or waits for an
// operator, which its Doubt tells. Its failure is a status, not an error.
func (j *Jobs) Wait(ctx context.Context, submitted schemas.JobStatus) (schemas.JobStatus, error) {
	run, err := j.launcher.Jobs.Await(ctx, job.ID(submitted.JobID), submitted.Execution, func(run *job.Run) bool {
		return run.State.IsFinal() || run.Status(time.Now()).Doubt() != ""
	})
	return j.describe(ctx, run, err)
}

func (j *Jobs) describe(ctx context.Context, run *job.Run, err error) (schemas.JobStatus, error) {
	if err != nil {
		return schemas.JobStatus{}, err
	}
	return j.launcher.Jobs.Status(ctx, run)
}
