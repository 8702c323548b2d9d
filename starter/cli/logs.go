package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "logs", args: "ID [TASK]", summary: "print what an execution's commands wrote", connects: true,
		about: "TASK is a task's whole name, or its part before or after the `::`. Child executions are included.\n" +
			"Secrets are masked. Control characters are shown as escapes, unless --raw is given.",
		example: "kedge logs 380512947182034944 database::migrate --follow",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on until the task or the execution ends, or waits for an operator"},
			&urfave.StringFlag{Name: "stream", Usage: "print only `NAME`: stdout or stderr"},
			&urfave.BoolFlag{Name: "raw", Usage: "print the bytes as they were written, with no task names"},
		},
		run: runLogs,
	})
}

// logView says which output to print, and how.
type logView struct {
	task        string         // empty means all
	stream      tasklog.Stream // empty means both
	follow, raw bool
}

func runLogs(in *invocation) error {
	id, err := in.executionID(in.args[0])
	if err != nil {
		return err
	}
	view := logView{stream: tasklog.Stream(in.flags.String("stream")), follow: in.flags.Bool("follow"), raw: in.flags.Bool("raw")}
	if !slices.Contains([]tasklog.Stream{"", tasklog.Stdout, tasklog.Stderr}, view.stream) {
		return in.misuse("there is no stream %q: use stdout or stderr", view.stream)
	}
	if len(in.args) > 1 {
		view.task = in.args[1]
	}
	return in.printLogs(id, view)
}

func (v logView) selects(task string) bool {
	return v.task == "" || task == v.task || strings.HasPrefix(task, v.task+"::") || strings.HasSuffix(task, "::"+v.task)
}

// printLogs prints the output of an execution and its descendants.
func (in *invocation) printLogs(id schemas.ID, view logView) error {
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	store, err := tasklog.Open(in.ctx, s.Streams)
	if err != nil {
		return err
	}
	reader := logReader{Stack: s, store: store, view: view, after: map[schemas.ID]uint64{}}
	switch {
	case in.json:
		return in.reportLogs(id, &reader)
	case view.raw:
		return reader.read(in.ctx, id, func(chunk tasklog.Chunk) error {
			_, err := in.stdout.Write(chunk.Data)
			return err
		})
	}
	printer := tasklog.NewPrinter(in.stdout, func(urn schemas.URN) string {
		if label := stepLabel(urn); label != view.task {
			return label
		}
		return ""
	})
	reader.idle = printer.Flush
	return errors.Join(reader.read(in.ctx, id, printer.Print), printer.Close())
}

// maxReportedLog bounds the output that --json holds in memory.
const maxReportedLog = 16 << 20

var logsTruncated = diag.Warnf("logs_truncated", "--json holds only the first %d MiB", maxReportedLog>>20).WithRemedy("name one task, or leave --json out")

type reportedOutput struct {
	Task   string         `json:"task"`
	URN    schemas.URN    `json:"urn"`
	Stream tasklog.Stream `json:"stream"`
	Time   time.Time      `json:"time"`
	Text   string         `json:"text"`
}

func (in *invocation) reportLogs(id schemas.ID, reader *logReader) error {
	report := struct {
		ID        schemas.ID       `json:"execution_id"`
		Logs      []reportedOutput `json:"logs"`
		Truncated bool             `json:"truncated,omitempty"`
	}{ID: id, Logs: []reportedOutput{}}
	errFull, size := errors.New("the report is full"), 0
	err := reader.read(in.ctx, id, func(chunk tasklog.Chunk) error {
		if size += len(chunk.Data); size > maxReportedLog {
			return errFull
		}
		report.Logs = append(report.Logs, reportedOutput{chunk.URN.Step, chunk.URN, chunk.Stream, chunk.Time, string(chunk.Data)})
		return nil
	})
	if report.Truncated = errors.Is(err, errFull); report.Truncated {
		err = nil
		in.warn(logsTruncated)
	}
	in.report(report, nil)
	return err
}

// logReader reads the logs of a tree of executions that may still be growing.
type logReader struct {
	*stack.Stack
	store *tasklog.Store
	view  logView
	after map[schemas.ID]uint64
	// idle, if set, is called before each wait for more.
	idle func() error
}

const followLogsEvery = 100 * time.Millisecond

func (r *logReader) read(ctx context.Context, id schemas.ID, visit func(tasklog.Chunk) error) error {
	for {
		// The state comes first: a step's output is stored before its outcome.
		began := time.Now()
		state, err := r.Executions.Status(ctx, id)
		if err != nil {
			return err
		}
		pause := max(followLogsEvery, 5*time.Since(began)) // a long chain is folded less often
		steps, err := r.readTree(ctx, state, visit)
		if err != nil {
			return err
		}
		if !r.view.follow || state.Status != schemas.StatusRunning || r.view.isDone(steps) {
			return r.view.checkTask(state, steps)
		}
		if r.idle != nil {
			if err := r.idle(); err != nil {
				return err
			}
		}
		if !pace.Sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

// readTree visits the new chunks of an execution and its descendants, and returns their steps.
func (r *logReader) readTree(ctx context.Context, state schemas.Execution, visit func(tasklog.Chunk) error) ([]schemas.StepState, error) {
	err := r.store.Read(ctx, tasklog.Query{Execution: state.ID, After: r.after[state.ID]}, func(chunk tasklog.Chunk) error {
		r.after[state.ID] = chunk.Seq
		if !r.view.selects(chunk.URN.Step) || r.view.stream != "" && r.view.stream != chunk.Stream {
			return nil
		}
		return visit(chunk)
	})
	if err != nil {
		return nil, err
	}
	steps := state.Steps
	for _, child := range state.Children {
		whole := *r
		if slices.ContainsFunc(state.Steps, func(step schemas.StepState) bool { return step.Child == child.ID && r.view.selects(step.Name) }) {
			whole.view.task = "" // the output of the task that started it is all of the child's
		}
		more, err := whole.readTree(ctx, child, visit)
		if err != nil {
			return nil, err
		}
		steps = append(steps, more...)
	}
	return steps, nil
}

// isDone reports whether the one task that was named can write no more. A
// failed one may be tried again, and one that fans out may get more rows.
func (v logView) isDone(steps []schemas.StepState) bool {
	return slices.ContainsFunc(steps, func(step schemas.StepState) bool {
		return step.Name == v.task && step.Status == schemas.StatusSucceeded && step.URN.Frame == 0 && step.URN.Row == 0
	}) && !slices.ContainsFunc(steps, func(step schemas.StepState) bool { return v.selects(step.Name) && !step.Status.IsFinal() })
}

func (v logView) checkTask(state schemas.Execution, steps []schemas.StepState) error {
	var names []string
	for _, step := range steps {
		names = append(names, step.Name)
	}
	if v.task == "" || slices.ContainsFunc(names, v.selects) {
		return nil
	}
	problem := diag.Errorf("task_not_found", "execution %s has started no task %q", state.ID, v.task)
	if len(names) == 0 {
		return problem.WithRemedy("`kedge status %s` shows where it stands", state.ID)
	}
	slices.Sort(names)
	return problem.WithRemedy("%s", diag.Suggest(v.task, slices.Compact(names)))
}
