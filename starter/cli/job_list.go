package cli

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "job list", summary: "list jobs, newest first, and why they wait", connects: true,
		example: "kedge job list --status pending",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "status", Usage: "only those in `STATE`, such as pending or failed"},
			&urfave.StringFlag{Name: "prefix", Usage: "only those whose id starts with `TEXT`"},
			&urfave.StringFlag{Name: "cluster", Usage: "only those on `PEER`, or local"},
			limitFlag(),
		},
		run: runJobList,
	})
}

var jobStates = []schemas.JobState{
	schemas.JobPending, schemas.JobRunning, schemas.JobSucceeded, schemas.JobFailed,
	schemas.JobCancelled, schemas.JobUnschedulable, schemas.JobRejected, schemas.JobLost,
}

func runJobList(in *invocation) error {
	state, prefix, cluster := schemas.JobState(strings.ToLower(in.flags.String("status"))), in.flags.String("prefix"), in.flags.String("cluster")
	if state != "" && !slices.Contains(jobStates, state) {
		return in.misuse("--status %q is not one of %v", state, jobStates)
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	runs, err := link.Jobs.Latest(in.ctx, func(run *job.Run) bool {
		return (state == "" || run.State == state) && strings.HasPrefix(string(run.ID), prefix) &&
			(cluster == "" || run.Summary(time.Now()).Cluster == cluster)
	})
	if err != nil {
		return err
	}
	slices.Reverse(runs)
	if limit := int(in.flags.Uint("limit")); limit > 0 && len(runs) > limit {
		in.progress("these are the newest %d of %d; --limit 0 lists all", limit, len(runs))
		runs = runs[:limit]
	}
	jobs, err := link.Jobs.Describe(in.ctx, runs...)
	if err != nil {
		return err
	}
	rows := make([][]string, len(jobs))
	for i, j := range jobs {
		jobs[i].Tasks = nil
		rows[i] = []string{j.JobID, string(j.Status), cmp.Or(j.Cluster, "-"), strconv.Itoa(j.Replicas), jobPriority(j), took(j.SubmittedAt, j.EndedAt), j.Reason}
	}
	in.report(struct {
		Jobs []schemas.JobStatus `json:"jobs"`
	}{jobs}, func() { in.table([]string{"JOB", "STATUS", "CLUSTER", "TASKS", "PRIORITY", "TOOK", "REASON"}, rows) })
	return nil
}

func jobPriority(status schemas.JobStatus) string {
	if status.Demoted {
		return string(status.Priority) + " (demoted)"
	}
	return string(status.Priority)
}
