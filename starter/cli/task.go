package cli

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/pool"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	const aboutTask = "TASK is a job and an index, such as train/3. A job alone means its first task. It may run on a peer."
	describeGroup("task", "look into a job's running task")
	register(command{
		name: "task exec", args: "TASK -- CMD...", summary: "run a command beside a task, with its environment and directory", connects: true,
		about:   aboutTask + "\nIt exits with the command's status.",
		example: "kedge task exec train/0 -- ls -l",
		flags:   []urfave.Flag{timeFlag("timeout", "1m", "kill the command after `TIME`")},
		run:     runTaskExec,
	})
	register(command{
		name: "task profile", args: "TASK", summary: "sample a task's processes: CPU, memory, I/O and states", connects: true,
		about: aboutTask, example: "kedge task profile train/0 --duration 5s",
		flags: []urfave.Flag{timeFlag("duration", "10s", "sample for `TIME`")},
		run: func(in *invocation) error {
			return in.showProcesses(schemas.TaskOpProfile, in.milliseconds("duration"))
		},
	})
	register(command{
		name: "task status", args: "TASK", summary: "list a task's processes", connects: true,
		about: aboutTask, example: "kedge task status train/0",
		run: func(in *invocation) error { return in.showProcesses(schemas.TaskOpStatus, 0) },
	})
}

// askTask puts a request to whoever owns the task. spanMS is how long it may take.
func (in *invocation) askTask(op schemas.TaskOp, spanMS int64) (response schemas.TaskResponse, err error) {
	task, err := job.ResolveTask(jobBase(), in.args[0])
	request := schemas.TaskRequest{Task: task.Index, Op: op, Command: in.args[1:], DurationMS: spanMS}
	if err == nil {
		err = pool.Check(request)
	}
	if err != nil {
		return response, in.misuse("%v", err)
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return response, err
	}
	run, err := link.Jobs.Current(in.ctx, task.Job)
	if err != nil {
		return response, err
	}
	cluster := schemas.LocalCluster
	if run.Local != nil {
		response, err = pool.Ask(in.ctx, in.stack.Streams.NATS, run, request)
	} else {
		cluster = run.Peer
		response, err = link.Ask(in.ctx, run, request)
	}
	if err == nil {
		in.report(struct {
			ID      string `json:"task_id"`
			Cluster string `json:"cluster"`
			schemas.TaskStatus
		}{task.String(), cluster, run.Tasks[task.Index]}, nil)
	}
	return response, err
}

func runTaskExec(in *invocation) error {
	response, err := in.askTask(schemas.TaskOpExec, in.milliseconds("timeout"))
	if err != nil {
		return err
	}
	stdout, stderr := string(response.Stdout), string(response.Stderr)
	in.report(struct {
		ExitCode  int    `json:"exit_code"`
		Stdout    string `json:"stdout"`
		Stderr    string `json:"stderr"`
		Truncated bool   `json:"truncated,omitempty"`
	}{response.ExitCode, stdout, stderr, response.Truncated}, func() {
		if terminal.IsLive(in.stdout) {
			stdout = terminal.SafeLines(stdout)
		}
		_, _ = fmt.Fprint(in.stdout, stdout)
		_, _ = fmt.Fprint(in.stderr, terminal.SafeLines(stderr))
	})
	if response.Truncated {
		in.warn(diag.Warnf("output_truncated", "only the start of the command's output is shown"))
	}
	if response.ExitCode != 0 {
		return exitWith(response.ExitCode, diag.Errorf(schemas.CommandExited, "the command exited with status %d", response.ExitCode))
	}
	return nil
}

func (in *invocation) showProcesses(op schemas.TaskOp, spanMS int64) error {
	response, err := in.askTask(op, spanMS)
	if err != nil {
		return err
	}
	rows := make([][]string, len(response.Processes))
	for i, p := range response.Processes {
		rows[i] = []string{
			strconv.Itoa(p.PID), processStates(p), strconv.Itoa(p.Threads), fmt.Sprintf("%.2fs", p.CPUSeconds),
			job.FormatBytes(p.RSSBytes), job.FormatBytes(p.ReadBytes), job.FormatBytes(p.WriteBytes), p.Command,
		}
	}
	in.report(struct {
		Processes []schemas.TaskProcess `json:"processes"`
	}{append([]schemas.TaskProcess{}, response.Processes...)}, func() {
		in.table([]string{"PID", "STATE", "THREADS", "CPU", "MEMORY", "READ", "WRITTEN", "COMMAND"}, rows)
	})
	return nil
}

func processStates(p schemas.TaskProcess) string {
	total := 0
	for _, count := range p.Samples {
		total += count
	}
	if total == 0 {
		return p.State
	}
	var shares []string
	for _, state := range slices.Sorted(maps.Keys(p.Samples)) {
		shares = append(shares, fmt.Sprintf("%s %d%%", state, 100*p.Samples[state]/total))
	}
	return strings.Join(shares, ", ")
}
