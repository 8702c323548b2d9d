package scheduler

import (
	"fmt"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// stopCause decides what a stopped attempt costs its task.
type stopCause string

const (
	stopPreempted stopCause = "preempted" // retried on the preemption budget
	stopGang      stopCause = "gang"      // retried for free, with its gang
	stopVerdict   stopCause = "verdict"   // not retried: the job is ending
)

// Ending is how an attempt ended.
type Ending string

// The endings of an attempt.
const (
	Succeeded Ending = "succeeded"
	Failed    Ending = "failed"
	TimedOut  Ending = "timed_out"
	// Stopped means that the attempt was cut short, whatever its exit code.
	Stopped Ending = "stopped"
)

// Outcome is a worker's report on an attempt.
type Outcome struct {
	Attempt schemas.TaskAttempt `json:"attempt"`
	Ending  Ending              `json:"ending"`
	Message string              `json:"message,omitempty"`
	Output  schemas.TaskOutput  `json:"output,omitzero"`
}

// Admit adds a job, unless it is there.
func (s *State) Admit(local job.Local) []Change {
	if s.Job(local.Execution) != nil {
		return nil
	}
	return []Change{{Admit: &local}}
}

// Start records that a worker takes an attempt. It is the fence between a
// placement, which can be withdrawn freely, and a process that may exist.
func (s *State) Start(a schemas.TaskAttempt) []Change {
	j, t, current := s.Task(a)
	if !current || t.State != schemas.TaskAssigned {
		return nil
	}
	e := editing(j)
	t.State, t.Reason = schemas.TaskRunning, ""
	e.set(t)
	if !e.Started && len(j.Tasks) == 1 {
		e.Reason = "" // saves the next pass a change
	}
	e.Started = true
	return e.changes()
}

// Doubt records why nobody can tell what became of an attempt, which keeps its
// place meanwhile. An empty reason lifts the doubt.
func (s *State) Doubt(a schemas.TaskAttempt, reason string) []Change {
	j, t, current := s.Task(a)
	if !current || t.InDoubt == (reason != "") {
		return nil
	}
	e := editing(j)
	t.InDoubt, t.Reason = reason != "", reason
	e.set(t)
	return e.changes()
}

// End records how an attempt ended. A report on an older attempt is ignored.
func (s *State) End(o Outcome) []Change {
	j, t, current := s.Task(o.Attempt)
	if !current {
		return nil
	}
	e := editing(j)
	e.end(t, o)
	return e.changes()
}

// Cancel ends a job, unless its fate is already decided.
func (s *State) Cancel(execution schemas.ID, reason string) []Change {
	j := s.Job(execution)
	if j == nil {
		return nil
	}
	e := editing(j)
	e.decide(schemas.JobCancelled, reason)
	return e.changes()
}

// Forget drops a job whose final status is kept elsewhere. It need not have
// finished here: a slow process may have admitted it again after its end.
func (s *State) Forget(execution schemas.ID) []Change {
	if s.Job(execution) == nil {
		return nil
	}
	return []Change{{Forget: execution}}
}

func (e *edit) end(t Task, o Outcome) {
	cause := t.Stop
	t.TaskOutput = o.Output
	if t.Index >= schemas.TasksWithExtracted {
		t.Extracted = nil
	}
	switch {
	case o.Ending == Succeeded && (cause == "" || cause == stopVerdict || !e.job.Demand.Gang):
		t.Reason = ""
		e.release(t, schemas.TaskSucceeded)
	case cause == stopVerdict:
		e.release(t, schemas.TaskCancelled)
	case cause == stopGang:
		e.release(t, schemas.TaskPending)
	case cause == stopPreempted || o.Ending == Stopped:
		if cause == "" {
			t.Reason = o.Message
		}
		t.Preemptions++
		e.retry(t, t.Preemptions <= e.job.Demand.MaxPreemptions)
	default:
		t.Reason = o.Message
		t.Failures++
		e.retry(t, o.Ending != TimedOut && t.Failures <= e.job.Demand.MaxRetries)
	}
}

func (e *edit) retry(t Task, allowed bool) {
	if !allowed {
		e.release(t, schemas.TaskFailed)
		e.decide(schemas.JobFailed, fmt.Sprintf("task %d: %s", t.Index, t.Reason))
		return
	}
	e.release(t, schemas.TaskPending)
	e.restartGang(t.Index)
}

// restartGang takes a whole gang back to pending, members that had already
// succeeded included.
func (e *edit) restartGang(culprit int) {
	if !e.job.Demand.Gang || e.Verdict != "" {
		return
	}
	reason := fmt.Sprintf("restarting with task %d of its gang", culprit)
	for i := range e.job.Tasks {
		switch t := e.task(i); t.State {
		case schemas.TaskAssigned, schemas.TaskRunning:
			e.stop(t, stopGang, reason)
		case schemas.TaskSucceeded:
			t.Reason = reason
			e.release(t, schemas.TaskPending)
		}
	}
}

// evict takes a task, and with it its gang, off its worker.
func (e *edit) evict(t Task, reason string) {
	e.stop(t, stopPreempted, reason)
	e.restartGang(t.Index)
}

// stop orders a running attempt to stop. One that has not started is withdrawn.
func (e *edit) stop(t Task, cause stopCause, reason string) {
	t.Reason = reason
	switch {
	case t.State != schemas.TaskAssigned:
		t.State, t.Stop = schemas.TaskStopping, cause
		e.set(t)
	case cause == stopVerdict:
		e.release(t, schemas.TaskCancelled)
	default:
		e.release(t, schemas.TaskPending)
	}
}

// release frees the task's place.
func (e *edit) release(t Task, state schemas.TaskState) {
	if state == schemas.TaskPending {
		t.Worker = ""
	}
	t.State, t.Stop, t.Band, t.Ports, t.GPUs, t.InDoubt = state, "", "", nil, nil, false
	e.set(t)
}

// decide fixes the job's verdict and stops what still runs.
func (e *edit) decide(verdict schemas.JobState, reason string) {
	if e.Verdict != "" {
		return
	}
	e.Verdict, e.Reason = verdict, reason
	for i := range e.job.Tasks {
		if t := e.task(i); t.State.Active() {
			e.stop(t, stopVerdict, "the job is ending")
		}
	}
}

// An edit gathers changes to a job and leaves the job itself untouched.
type edit struct {
	Standing
	job   *Job
	tasks []Task
	at    map[int]int // position in tasks, by index, of all but the first
}

func editing(j *Job) *edit { return &edit{Standing: j.Standing, job: j} }

// position needs no map for the usual edit, which is of one task.
func (e *edit) position(index int) (int, bool) {
	if len(e.tasks) > 0 && e.tasks[0].Index == index {
		return 0, true
	}
	position, edited := e.at[index]
	return position, edited
}

func (e *edit) task(index int) Task {
	if position, edited := e.position(index); edited {
		return e.tasks[position]
	}
	return e.job.Tasks[index]
}

func (e *edit) set(t Task) {
	if position, edited := e.position(t.Index); edited {
		e.tasks[position] = t
		return
	}
	if len(e.tasks) > 0 {
		e.at = with(e.at, t.Index, len(e.tasks))
	}
	e.tasks = append(e.tasks, t)
}

func (e *edit) changes() []Change {
	if len(e.tasks) == 0 && e.Standing == e.job.Standing {
		return nil
	}
	return []Change{{Job: &JobChange{Execution: e.job.Execution, Standing: e.Standing, Tasks: e.tasks}}}
}
