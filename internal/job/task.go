package job

import (
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Variables that tell a task who it is.
const (
	EnvJobID     = "KEDGE_JOB_ID"
	envTaskID    = "KEDGE_TASK_ID"
	envTaskIndex = "KEDGE_TASK_INDEX"
	envReplicas  = "KEDGE_REPLICAS"
	// EnvAttempt holds <execution>/<task>/<attempt>. It makes a job that the
	// task submits its child, and marks the task's processes.
	EnvAttempt    = "KEDGE_TASK_ATTEMPT"
	envPortPrefix = "KEDGE_PORT_"
	envGPUs       = "CUDA_VISIBLE_DEVICES"

	attemptFormat = "%d/%d/%d"
	stepPrefix    = "task-"
)

// FormatAttempt is the value of [EnvAttempt].
func FormatAttempt(a schemas.TaskAttempt) string {
	return fmt.Sprintf(attemptFormat, int64(a.Execution), a.Task, a.Number)
}

// ParseAttempt is the inverse of [FormatAttempt].
func ParseAttempt(text string) (a schemas.TaskAttempt, err error) {
	if _, err := fmt.Sscanf(text, attemptFormat, &a.Execution, &a.Task, &a.Number); err != nil {
		return a, fmt.Errorf("%s=%q was not set by Kedge: unset it", EnvAttempt, text)
	}
	return a, nil
}

// URNOf names an attempt's step. Each placement is a visit of its own.
func URNOf(a schemas.TaskAttempt) schemas.URN {
	urn := schemas.NewURN(a.Execution, stepPrefix+strconv.Itoa(a.Task))
	urn.Frame = uint64(a.Number - 1)
	return urn
}

// AttemptOf is the inverse of [URNOf].
func AttemptOf(urn schemas.URN) (schemas.TaskAttempt, bool) {
	digits, isTask := strings.CutPrefix(urn.Step, stepPrefix)
	index, err := strconv.Atoi(digits)
	return schemas.TaskAttempt{Execution: urn.Execution, Task: index, Number: int(urn.Frame) + 1}, isTask && err == nil
}

// Environment is what an attempt adds to its worker's: the job's variables,
// and then Kedge's own.
func Environment(s Submission, t schemas.TaskStatus, variables map[string]string) map[string]string {
	env := map[string]string{}
	maps.Copy(env, variables)
	env[EnvJobID], env[envTaskID] = string(s.ID), TaskID{s.ID, t.Index}.String()
	env[envTaskIndex], env[envReplicas] = strconv.Itoa(t.Index), strconv.Itoa(s.Demand.Replicas)
	env[EnvAttempt] = FormatAttempt(schemas.TaskAttempt{Execution: s.Execution, Task: t.Index, Number: t.Attempt})
	for name, port := range t.Ports {
		env[envPortPrefix+strings.ToUpper(name)] = strconv.Itoa(port)
	}
	gpus := make([]string, len(t.GPUs))
	for i, gpu := range t.GPUs {
		gpus[i] = strconv.Itoa(gpu)
	}
	env[envGPUs] = strings.Join(gpus, ",")
	return env
}

// RelayedURN is where a parent keeps the log of a step that ran on a peer: with
// the execution that handed off the tree, so that a peer can write nowhere else.
// A child's steps are named after it and its execution there.
func RelayedURN(remote schemas.URN, id ID, root schemas.ID) schemas.URN {
	urn := schemas.NewURN(root, remote.Step)
	urn.Frame, urn.Attempt = remote.Frame, remote.Attempt
	if !id.IsRoot() {
		urn.Step = relayedPrefix(id, remote.Execution) + remote.Step
	}
	return urn
}

func relayedPrefix(id ID, remote schemas.ID) string {
	return fmt.Sprintf("%s@%s/", id[len(id.Root())+1:], remote)
}

// LogExecution is the execution that this cluster keeps the run's logs with.
func (r *Run) LogExecution() schemas.ID {
	if r.Mirror != nil {
		return r.Mirror.Root
	}
	return r.Execution
}

// Wrote returns the attempt of the run that a log's URN belongs to, if any.
func (r *Run) Wrote(urn schemas.URN) (schemas.TaskAttempt, bool) {
	mine := urn.Execution == r.LogExecution()
	if r.Mirror != nil && mine {
		urn.Step, mine = strings.CutPrefix(urn.Step, relayedPrefix(r.ID, r.Remote))
	}
	attempt, isTask := AttemptOf(urn)
	return attempt, mine && isTask
}

// Running returns a task that may have a process.
func (r *Run) Running(index int) (schemas.TaskStatus, error) {
	if index < 0 || index >= len(r.Tasks) {
		return schemas.TaskStatus{}, diag.Errorf(CodeNotFound, "there is no task %s", TaskID{r.ID, index}).
			WithRemedy("the job's tasks are 0 to %d", len(r.Tasks)-1)
	}
	task := r.Tasks[index]
	if task.State != schemas.TaskRunning && task.State != schemas.TaskStopping {
		return task, diag.Errorf(CodeNotRunning, "task %s is not running: its state is %s", TaskID{r.ID, index}, task.State).
			WithRemedy("`kedge job describe %s` says why", r.ID)
	}
	return task, nil
}
