package scheduler

import (
	"cmp"
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Plan returns the scheduler's next moves. The owner applies them and asks
// again, until there are none. Each change is safe without those after it.
func (s *State) Plan(now time.Time) []Change {
	if changes := s.removeLostWorkers(now); len(changes) > 0 {
		return changes
	}
	if changes := s.tidy(now); len(changes) > 0 {
		return changes
	}
	return newPass(s).run()
}

func (s *State) removeLostWorkers(now time.Time) []Change {
	var changes []Change
	for _, w := range s.sortedWorkers() {
		if w.LostAfter > 0 && !w.SilentSince.IsZero() && now.Sub(w.SilentSince) >= w.LostAfter {
			changes = append(changes, Change{RemoveWorker: w.Name})
		}
	}
	return changes
}

// tidy draws the consequences of what has happened to workers, parents and
// the clock, and finishes the jobs that have nothing left running.
func (s *State) tidy(now time.Time) []Change {
	hasChildren := map[schemas.ID]bool{}
	for _, j := range s.Jobs {
		if j.Parent.Execution != 0 && j.Finished.IsZero() {
			hasChildren[j.Parent.Execution] = true
		}
	}
	var changes []Change
	for _, j := range s.Jobs {
		if !j.Finished.IsZero() {
			continue
		}
		e := edit{Standing: j.Standing, job: j}
		s.followWorkers(&e)
		s.judge(&e, now)
		if e.Verdict != "" && !hasChildren[j.Execution] && !e.anyActive() {
			e.Finished = now
		}
		changes = append(changes, e.changes()...)
	}
	return changes
}

func (s *State) followWorkers(e *edit) {
	for i := range e.job.Tasks {
		if !e.job.Tasks[i].State.Active() {
			continue
		}
		t := e.task(i)
		w, known := s.Workers[t.Worker]
		switch {
		case t.State == schemas.TaskAssigned && (!known || !w.SilentSince.IsZero()):
			e.evict(t, fmt.Sprintf("worker %s did not take it", t.Worker))
		case t.State.Active() && !known:
			e.end(t, Outcome{Ending: Stopped, Message: fmt.Sprintf("worker %s was lost", t.Worker)})
		case w.Mode == Draining && (t.State == schemas.TaskAssigned || t.State == schemas.TaskRunning):
			e.evict(t, fmt.Sprintf("worker %s was drained", t.Worker))
		}
	}
}

func (s *State) judge(e *edit, now time.Time) {
	j := e.job
	if len(e.tasks) == 0 && j.count(func(t schemas.TaskState) bool { return t == schemas.TaskSucceeded }) == len(j.Tasks) {
		e.decide(schemas.JobSucceeded, "")
	}
	if j.Parent.Execution != 0 {
		if _, _, alive := s.Task(j.Parent); !alive {
			e.decide(schemas.JobCancelled, "the task that submitted it has ended")
		}
	}
	// A job has had its turn once a pass has given it a reason to wait.
	if !j.Started && j.Reason != "" && j.Overdue(now) && !e.anyActive() {
		e.decide(schemas.JobUnschedulable, "the scheduling timeout passed while "+j.Reason)
	}
}

func (e *edit) anyActive() bool {
	for i := range e.job.Tasks {
		if e.task(i).State.Active() {
			return true
		}
	}
	return false
}

// workerTrouble explains a job that has nothing pending and yet may not be moving.
func (s *State) workerTrouble(e *edit) string {
	var reason string
	for i := range e.job.Tasks {
		switch t := e.task(i); {
		case t.InDoubt:
			return t.Reason
		case t.State.Active() && !s.Workers[t.Worker].SilentSince.IsZero():
			return fmt.Sprintf("no contact with worker %[1]s, where task %[2]d may still run; if the machine is gone for good, run `kedge pool remove %[1]s`", t.Worker, i)
		case t.State == schemas.TaskAssigned && !e.Started:
			reason = cmp.Or(reason, "waiting for worker "+t.Worker+" to start it")
		}
	}
	return reason
}

func overBudget(user string, b Budget) string {
	return fmt.Sprintf(" (demoted to %s: %s would be over a budget of %d)", schemas.BandBatch, user, b.Limit/1000)
}
