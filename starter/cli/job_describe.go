package cli

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "job describe", args: "JOB", summary: "show a job's tasks, children, endpoints and results", connects: true,
		about:   "JOB is an id such as /ops/train, or the name of one of your own jobs.",
		example: "kedge job describe train",
		run:     runJobDescribe,
	})
}

func runJobDescribe(in *invocation) error {
	link, run, err := in.findJob()
	if err != nil {
		return err
	}
	below, err := link.Jobs.Descendants(in.ctx, run)
	if err != nil {
		return err
	}
	tree, err := link.Jobs.Describe(in.ctx, append([]*job.Run{run}, below...)...)
	if err != nil {
		return err
	}
	in.report(struct {
		schemas.JobStatus
		Children []schemas.JobStatus `json:"children,omitempty"`
	}{tree[0], tree[1:]}, func() { in.printJob(run, tree) })
	return nil
}

func (in *invocation) printJob(run *job.Run, tree []schemas.JobStatus) {
	status := tree[0]
	facts := [][]string{
		{"job", status.JobID}, {"status", string(status.Status)}, {"reason", status.Reason}, {"cluster", status.Cluster},
		{"handoff", string(status.Handoff)}, {"sent by", status.From}, {"submitter", status.Submitter}, {"priority", jobPriority(status)},
		{"submitted", when(status.SubmittedAt)}, {"took", took(status.SubmittedAt, status.EndedAt)},
	}
	if run.Mirror == nil {
		facts = append(facts, []string{"needs", job.Shape(run.Demand)}, []string{"execution", status.Execution.String()})
	}
	if status.CancelRequested && !status.Status.IsFinal() {
		facts = append(facts, []string{"cancel", "requested"})
	}
	in.table(nil, slices.DeleteFunc(facts, func(fact []string) bool { return fact[1] == "" }))

	var tasks, endpoints, children [][]string
	for _, t := range status.Tasks {
		exit := "-"
		if t.ExitCode != nil {
			exit = strconv.Itoa(*t.ExitCode)
		}
		tasks = append(tasks, []string{strconv.Itoa(t.Index), string(t.State), strconv.Itoa(t.Attempt), cmp.Or(t.Worker, "-"), exit, cmp.Or(t.Result.String(), "-"), t.Reason})
	}
	for i, member := range tree {
		for _, e := range member.Endpoints {
			task := job.TaskID{Job: job.ID(member.JobID), Index: e.Task}
			endpoints = append(endpoints, []string{e.Name, e.Address, task.String(), time.Until(e.ExpiresAt).Round(time.Second).String()})
		}
		if i > 0 {
			children = append(children, []string{member.JobID, string(member.Status), member.Reason})
		}
	}
	section := func(rows [][]string, header ...string) {
		if len(rows) > 0 {
			in.say("")
			in.table(header, rows)
		}
	}
	section(tasks, "TASK", "STATE", "ATTEMPT", "WORKER", "EXIT", "RESULT", "REASON")
	section(children, "CHILD", "STATUS", "REASON")
	section(endpoints, "ENDPOINT", "ADDRESS", "TASK", "LEASE")
}
