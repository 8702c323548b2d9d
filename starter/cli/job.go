package cli

import (
	"cmp"
	"context"
	"os"
	"regexp"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/schemas"
)

func init() { describeGroup("job", "run commands on a pool of workers, or on a peer cluster") }

// jobs opens the jobs of this cluster, and the way to its peers. A task can
// count only on the log, and must not become a worker itself.
func (in *invocation) jobs(level need) (*peerlink.Link, error) {
	if insideTask() {
		level = needLog
	}
	s, err := in.open(level)
	if err != nil {
		return nil, err
	}
	return peerlink.Open(in.ctx, s)
}

func insideTask() bool { return os.Getenv(job.EnvAttempt) != "" }

var notInName = regexp.MustCompile(`^[^A-Za-z0-9_]|[^A-Za-z0-9_.@+-]`)

// jobSubmitter is the actor, as a name that a job id can hold.
func jobSubmitter() string { return notInName.ReplaceAllString(actor(), "_") }

// jobBase is what a job's short name is below.
func jobBase() string { return cmp.Or(os.Getenv(job.EnvJobID), "/"+jobSubmitter()) }

// findJob returns the latest run of the job that the first argument names.
func (in *invocation) findJob() (*peerlink.Link, *job.Run, error) {
	id, err := job.Resolve(jobBase(), in.args[0])
	if err != nil {
		return nil, nil, in.misuse("%v", err)
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return nil, nil, err
	}
	run, err := link.Jobs.Current(in.ctx, id)
	return link, run, err
}

const (
	firstJobPoll = 10 * time.Millisecond
	maxJobPoll   = 150 * time.Millisecond
)

// followJob waits until a job ends or needs an operator. look, which may be nil, is called after each reading of it.
func (in *invocation) followJob(link *peerlink.Link, run *job.Run, look func(*job.Run) error) (status schemas.JobStatus, err error) {
	id, drives := run.ID, !insideTask()
	if drives && !run.State.IsFinal() {
		s, err := in.open(needWorker)
		if err != nil {
			return status, err
		}
		watching, stop := context.WithCancel(in.ctx)
		defer stop()
		go in.watchOver(watching, s, run.LogExecution())
	}
	for pause, shown := firstJobPoll, ""; err == nil; pause = min(2*pause, maxJobPoll) {
		if run, err = link.Jobs.Reload(in.ctx, run); err == nil {
			status, err = link.Jobs.Status(in.ctx, run)
		}
		if err == nil && look != nil {
			err = look(run)
		}
		if err != nil {
			break
		}
		if status.Status.IsFinal() || status.Doubt() != "" {
			return status, in.settleJob(run)
		}
		if now := jobProgress(status); now != shown && pause == maxJobPoll {
			shown = now
			in.progress("%s", now)
		}
		if !pace.Sleep(in.ctx, pause) {
			err = in.ctx.Err()
		}
	}
	if in.ctx.Err() != nil {
		err = diag.Errorf(codeInterrupted, "interrupted; job %s carries on", id).
			WithRemedy("`kedge job wait %[1]s` follows it again, and `kedge job cancel %[1]s` stops it", id)
	}
	return status, err
}

// settleJob lets a command that is the worker see the job's workflow to its end.
func (in *invocation) settleJob(run *job.Run) error {
	if !in.stack.IsWorking() || !run.State.IsFinal() || run.Execution == 0 {
		return nil
	}
	if _, err := in.follow(run.Execution, nil); !diag.HasCode(err, execution.CodeNotFound) {
		return err
	}
	return nil // it ended in the queue, before it had a workflow
}

func jobProgress(status schemas.JobStatus) string {
	text := "job " + status.JobID + " " + jobStanding(status)
	if status.Reason != "" {
		text += ": " + status.Reason
	}
	return text
}

func jobStanding(status schemas.JobStatus) string {
	text := string(status.Status)
	if status.Cluster != "" && status.Cluster != schemas.LocalCluster {
		text += " on " + status.Cluster
	}
	return text
}

// concludeJob reports a job, and returns the error that the command ends with.
func (in *invocation) concludeJob(status schemas.JobStatus) error {
	in.report(status, nil)
	switch {
	case status.Status == schemas.JobSucceeded:
		in.progress("%s", jobProgress(status))
		return nil
	case !status.Status.IsFinal():
		return exitWith(exitWaiting, diag.Errorf("task_in_doubt", "job %s, on cluster %s: %s", status.JobID, status.Cluster, status.Doubt()))
	}
	return diag.Errorf("job_"+string(status.Status), "%s", jobProgress(status)).
		WithRemedy("`kedge job describe %s` shows its tasks", status.JobID)
}
