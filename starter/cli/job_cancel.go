package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "job cancel", args: "JOB", summary: "stop a job and its children", connects: true,
		about:   "It returns once they have ended. The wish is in the log first, so it outlasts a crash, and a peer that is down.",
		example: "kedge job cancel train",
		flags:   []urfave.Flag{&urfave.BoolFlag{Name: "no-wait", Usage: "return once the wish is recorded"}},
		run:     runJobCancel,
	})
	register(command{
		name: "job delete", args: "JOB", summary: "remove a finished job and its children from view", connects: true,
		about:   "If a peer sent the job, its mirror there goes too. `kedge result gc` frees the logs and results.",
		example: "kedge job delete train",
		run:     runJobDelete,
	})
}

func runJobCancel(in *invocation) error {
	link, run, err := in.findJob()
	if err != nil {
		return err
	}
	status, err := in.cancelJob(link, run)
	switch {
	case err != nil:
		return err
	case !status.Status.IsFinal() && status.Doubt() != "" && !in.flags.Bool("no-wait"):
		return in.concludeJob(status)
	case status.Status.IsFinal() && status.Status != schemas.JobCancelled:
		in.warn(diag.Warnf("already_ended", "job %s ended as %s before it could be cancelled", run.ID, status.Status))
	}
	in.report(status, func() { in.say("%s", jobProgress(status)) })
	return nil
}

func (in *invocation) cancelJob(link *peerlink.Link, run *job.Run) (status schemas.JobStatus, err error) {
	switch reason := "cancelled by " + jobSubmitter(); {
	case run.State.IsFinal():
	case run.Mirror != nil:
		err = link.CancelChild(in.ctx, run, reason)
	default:
		err = link.Jobs.Cancel(in.ctx, run.ID, run.Execution, reason)
	}
	if err != nil {
		return status, err
	}
	if !in.flags.Bool("no-wait") {
		return in.followJob(link, run, nil)
	}
	if run, err = link.Jobs.Reload(in.ctx, run); err != nil {
		return status, err
	}
	return link.Jobs.Status(in.ctx, run)
}

func runJobDelete(in *invocation) error {
	link, run, err := in.findJob()
	if err == nil {
		err = link.Jobs.Delete(in.ctx, run.ID)
	}
	if err == nil {
		in.report(map[string]job.ID{"job_id": run.ID}, func() { in.say("deleted job %s", run.ID) })
	}
	return err
}
