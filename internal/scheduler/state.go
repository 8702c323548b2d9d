// Package scheduler places the tasks of local jobs on workers.
//
// It is pure. A method that decides something reads a [State] and returns
// [Change] values; the owner appends them to the WAL and folds them in with
// [State.Apply]. Changes are facts, not requests, so a later scheduler reads
// an old log the same way. The state holds live jobs only.
package scheduler

import (
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// State is everything that the scheduler knows. The zero value is empty.
type State struct {
	Workers map[string]Worker `json:"workers,omitempty"`
	// Jobs are in order of admission.
	Jobs    []*Job            `json:"jobs,omitempty"`
	Budgets map[string]Budget `json:"budgets,omitempty"`
	// Elsewhere is spend outside this scheduler, by source and user.
	Elsewhere map[string]map[string]int64 `json:"elsewhere,omitempty"`

	index map[schemas.ID]*Job
}

// Job is a local job with its tasks.
type Job struct {
	job.Local
	Standing
	// Revision counts the changes to the job.
	Revision int    `json:"revision"`
	Tasks    []Task `json:"tasks"`
}

// Standing is what changes about a job as a whole.
type Standing struct {
	// Verdict is how the job will end once its tasks and children have stopped.
	Verdict schemas.JobState `json:"verdict,omitempty"`
	// Reason explains the verdict or, until there is one, the wait.
	Reason   string    `json:"reason,omitempty"`
	Demoted  bool      `json:"demoted,omitempty"`
	Started  bool      `json:"started,omitempty"`
	Finished time.Time `json:"finished,omitzero"`
}

// Task is a replica, with what only the scheduler needs to know of it.
type Task struct {
	schemas.TaskStatus
	// Band is the priority that the attempt was placed at.
	Band schemas.Band `json:"band,omitempty"`
	// Stop is why a stopping task was told to.
	Stop stopCause `json:"stop,omitempty"`
	// Revision is the job's revision when the task last changed.
	Revision int `json:"revision,omitempty"`
}

// Budget limits one user. The zero value limits nothing.
type Budget struct {
	// Limit is in the unit of [job.Cost]. Work beyond it runs in the batch band.
	Limit int64 `json:"limit,omitempty"`
	// MaxBand is the highest priority that the user may ask for.
	MaxBand schemas.Band `json:"max_band,omitempty"`
}

// Change is one fact. Exactly one field is set.
type Change struct {
	Admit        *job.Local    `json:"admit,omitempty"`
	Job          *JobChange    `json:"job,omitempty"`
	Forget       schemas.ID    `json:"forget,omitzero"`
	Worker       *Worker       `json:"worker,omitempty"`
	RemoveWorker string        `json:"remove_worker,omitempty"`
	Budget       *BudgetChange `json:"budget,omitempty"`
	Spend        *SpendChange  `json:"spend,omitempty"`
}

// JobChange replaces a job's standing and some of its tasks.
type JobChange struct {
	Execution schemas.ID `json:"execution"`
	Standing  Standing   `json:"standing"`
	Tasks     []Task     `json:"tasks,omitempty"`
}

// BudgetChange replaces a user's budget.
type BudgetChange struct {
	User string `json:"user"`
	Budget
}

// SpendChange replaces all that one source reported.
type SpendChange struct {
	Source string           `json:"source"`
	Users  map[string]int64 `json:"users,omitempty"`
}

// Apply folds one change into the state.
func (s *State) Apply(c Change) {
	switch {
	case c.Admit != nil:
		s.admit(*c.Admit)
	case c.Job != nil:
		if j := s.Job(c.Job.Execution); j != nil {
			j.apply(c.Job)
		}
	case c.Forget != 0:
		gone := s.Job(c.Forget)
		s.Jobs = slices.DeleteFunc(s.Jobs, func(j *Job) bool { return j == gone })
		delete(s.index, c.Forget)
	case c.Worker != nil:
		s.Workers = with(s.Workers, c.Worker.Name, *c.Worker)
	case c.RemoveWorker != "":
		delete(s.Workers, c.RemoveWorker)
	case c.Budget != nil:
		s.Budgets = with(s.Budgets, c.Budget.User, c.Budget.Budget)
	case c.Spend != nil:
		s.Elsewhere = with(s.Elsewhere, c.Spend.Source, c.Spend.Users)
	}
}

func (s *State) admit(local job.Local) {
	if s.Job(local.Execution) != nil {
		return
	}
	j := &Job{Local: local, Revision: 1, Tasks: make([]Task, local.Demand.Replicas)}
	for i := range j.Tasks {
		j.Tasks[i].Index, j.Tasks[i].State = i, schemas.TaskPending
	}
	s.Jobs = append(s.Jobs, j)
	s.index = with(s.index, j.Execution, j)
}

func (j *Job) apply(c *JobChange) {
	j.Revision++
	j.Standing = c.Standing
	for _, t := range c.Tasks {
		t.Revision = j.Revision
		j.Tasks[t.Index] = t
	}
	if j.Verdict != "" {
		for i := range j.Tasks {
			if t := &j.Tasks[i]; t.State == schemas.TaskPending {
				t.State, t.Revision = schemas.TaskCancelled, j.Revision
			}
		}
	}
}

// Job returns the live job of an execution, or nil.
func (s *State) Job(execution schemas.ID) *Job {
	if len(s.index) != len(s.Jobs) { // just read from a checkpoint
		s.index = make(map[schemas.ID]*Job, len(s.Jobs))
		for _, j := range s.Jobs {
			s.index[j.Execution] = j
		}
	}
	return s.index[execution]
}

// Task returns the task if a is its current attempt and still holds a place.
func (s *State) Task(a schemas.TaskAttempt) (*Job, Task, bool) {
	j := s.Job(a.Execution)
	if j == nil || a.Task < 0 || a.Task >= len(j.Tasks) {
		return nil, Task{}, false
	}
	t := j.Tasks[a.Task]
	return j, t, t.Attempt == a.Number && t.State.Active()
}

// Attempt names the current attempt of one of the job's tasks.
func (j *Job) Attempt(t Task) schemas.TaskAttempt {
	return schemas.TaskAttempt{Execution: j.Execution, Task: t.Index, Number: t.Attempt}
}

// Spend is what each user holds now, here and elsewhere.
func (s *State) Spend() map[string]int64 {
	spend := s.SpendOf(func(*Job) bool { return true })
	for _, users := range s.Elsewhere {
		for user, amount := range users {
			spend[user] += amount
		}
	}
	return spend
}

// SpendOf is what each user holds now through the chosen jobs.
func (s *State) SpendOf(chosen func(*Job) bool) map[string]int64 {
	spend := map[string]int64{}
	for _, j := range s.Jobs {
		if n := j.count(schemas.TaskState.Active); n > 0 && chosen(j) {
			spend[j.Submitter] += int64(n) * job.Cost(j.Demand.Resources)
		}
	}
	return spend
}

// ReportSpend replaces what a source last reported.
func (s *State) ReportSpend(source string, users map[string]int64) []Change {
	if maps.Equal(s.Elsewhere[source], users) {
		return nil
	}
	return []Change{{Spend: &SpendChange{Source: source, Users: users}}}
}

func (b Budget) exceeded(spend int64) bool { return b.Limit > 0 && spend > b.Limit }

func (b Budget) allows(band schemas.Band) bool { return job.Rank(band) >= job.Rank(b.MaxBand) }

// Progress is the job as users see it, with the tasks that changed after the
// given revision.
func (j *Job) Progress(after int) job.Progress {
	p := job.Progress{State: schemas.JobPending, Reason: j.Reason, Demoted: j.Demoted, Finished: j.Finished}
	switch {
	case !j.Finished.IsZero():
		p.State = j.Verdict
	case j.Started:
		p.State = schemas.JobRunning
	}
	for _, t := range j.Tasks {
		if t.Revision > after {
			p.Tasks = append(p.Tasks, t.TaskStatus)
		}
	}
	return p
}

func (j *Job) count(matches func(schemas.TaskState) bool) int {
	n := 0
	for i := range j.Tasks {
		if matches(j.Tasks[i].State) {
			n++
		}
	}
	return n
}

func with[K comparable, V any](m map[K]V, key K, value V) map[K]V {
	if m == nil {
		m = map[K]V{}
	}
	m[key] = value
	return m
}

// Clone returns a copy that later changes leave alone.
func (j *Job) Clone() *Job {
	clone := *j
	clone.Tasks = slices.Clone(j.Tasks)
	return &clone
}
