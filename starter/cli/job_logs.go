package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "job logs", args: "JOB", summary: "print what a job's tasks and children wrote", connects: true,
		about:   "A peer's logs are relayed, so they can be read here while it is down. Each line says which peer it came from.",
		example: "kedge job logs train --follow",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on until the job ends"},
			&urfave.IntFlag{Name: "task", Value: -1, Usage: "print only the task `INDEX`", DefaultText: "all"},
			&urfave.BoolFlag{Name: "raw", Usage: "print the bytes as they were written, with no labels"},
		},
		run: runJobLogs,
	})
}

func runJobLogs(in *invocation) error {
	link, run, err := in.findJob()
	if err != nil {
		return err
	}
	logs, follow := newJobLogs(link, run), in.flags.Bool("follow")
	if logs.task = in.flags.Int("task"); logs.task >= len(run.Tasks) {
		_, err := run.Running(logs.task)
		return err
	}
	switch {
	case in.json:
		return logs.report(in, follow)
	case in.flags.Bool("raw"):
		_, err = logs.read(in, follow, func(chunk tasklog.Chunk) error {
			_, err := in.stdout.Write(chunk.Data)
			return err
		})
	default:
		_, err = logs.print(in, follow)
	}
	return err
}

// jobLogs reads the output of a job's tree, which may still be growing.
type jobLogs struct {
	link *peerlink.Link
	top  *job.Run
	task int // negative for all

	tree  []*job.Run
	after map[schemas.ID]uint64
}

func newJobLogs(link *peerlink.Link, top *job.Run) *jobLogs {
	return &jobLogs{link: link, top: top, task: -1, after: map[schemas.ID]uint64{}}
}

func (l *jobLogs) read(in *invocation, follow bool, visit func(tasklog.Chunk) error) (schemas.JobStatus, error) {
	drain := func(run *job.Run) error { return l.drain(in.ctx, run, visit) }
	if follow {
		return in.followJob(l.link, l.top, drain)
	}
	return schemas.JobStatus{}, drain(l.top)
}

func (l *jobLogs) drain(ctx context.Context, top *job.Run, visit func(tasklog.Chunk) error) error {
	below, err := l.link.Jobs.Descendants(ctx, top)
	if err != nil {
		return err
	}
	l.tree = append([]*job.Run{top}, below...)
	errTooEarly := errors.New("the chunk's job is not mirrored yet")
	for i, run := range l.tree {
		execution := run.LogExecution()
		if i > 0 && run.Mirror != nil { // kept with its root's
			continue
		}
		err := l.link.Logs.Read(ctx, tasklog.Query{Execution: execution, After: l.after[execution]}, func(chunk tasklog.Chunk) error {
			writer, attempt := l.writer(chunk.URN)
			if writer == nil && top.Outbound != nil && !top.State.IsFinal() {
				return errTooEarly
			}
			l.after[execution] = chunk.Seq
			if writer == nil || l.task >= 0 && (writer != top || attempt.Task != l.task) {
				return nil
			}
			return visit(chunk)
		})
		if err != nil && !errors.Is(err, errTooEarly) {
			return err
		}
	}
	return nil
}

func (l *jobLogs) writer(urn schemas.URN) (*job.Run, schemas.TaskAttempt) {
	for _, run := range l.tree {
		if attempt, wrote := run.Wrote(urn); wrote {
			return run, attempt
		}
	}
	return nil, schemas.TaskAttempt{}
}

// label is empty where there is nothing to tell apart: a local job's only task, on its first attempt.
func (l *jobLogs) label(urn schemas.URN) string {
	run, attempt := l.writer(urn)
	if run == nil {
		return urn.Step
	}
	parts := []string{run.Peer}
	if run.ID != l.top.ID || len(run.Tasks) > 1 {
		parts = append(parts, strings.TrimPrefix(job.TaskID{Job: run.ID, Index: attempt.Task}.String(), string(l.top.ID)+"/"))
	}
	if attempt.Number > 1 {
		parts = append(parts, fmt.Sprintf("(attempt %d)", attempt.Number))
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

func (l *jobLogs) print(in *invocation, follow bool) (schemas.JobStatus, error) {
	printer := tasklog.NewPrinter(in.stdout, l.label)
	status, err := l.read(in, follow, func(chunk tasklog.Chunk) error { return cmp.Or(printer.Print(chunk), printer.Flush()) })
	return status, cmp.Or(err, printer.Close())
}

type jobOutput struct {
	Task    string         `json:"task"`
	Attempt int            `json:"attempt"`
	Cluster string         `json:"cluster"`
	Stream  tasklog.Stream `json:"stream"`
	Time    time.Time      `json:"time"`
	Text    string         `json:"text"`
}

func (l *jobLogs) report(in *invocation, follow bool) error {
	report := struct {
		JobID     job.ID      `json:"job_id"`
		Logs      []jobOutput `json:"logs"`
		Truncated bool        `json:"truncated,omitempty"`
	}{JobID: l.top.ID, Logs: []jobOutput{}}
	size := 0
	_, err := l.read(in, follow, func(c tasklog.Chunk) error {
		size += len(c.Data)
		if report.Truncated = size > maxReportedLog; !report.Truncated {
			run, attempt := l.writer(c.URN)
			task := job.TaskID{Job: run.ID, Index: attempt.Task}
			report.Logs = append(report.Logs, jobOutput{task.String(), attempt.Number, cmp.Or(c.Cluster, schemas.LocalCluster), c.Stream, c.Time, string(c.Data)})
		}
		return nil
	})
	if report.Truncated {
		in.warn(logsTruncated)
	}
	in.report(report, nil)
	return err
}
