package job

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of refusals.
const (
	CodeExists        = "job_exists"
	CodeNotFound      = "job_not_found"
	CodeInvalid       = "job_invalid"
	CodeUnschedulable = "job_unschedulable"
	CodeDenied        = "job_denied"
	CodeNotRunning    = "task_not_running"
)

// These keep an event of the widest job within a WAL message.
const (
	tasksPerEvent     = 1000
	taskBytesPerEvent = 512 << 10
)

// Record is the history of one job id on this cluster: the fold of its chain.
// It is what users read, what makes a name unique, and what peers sync.
type Record struct {
	Runs []*Run
	Bars []Bar
}

// A Bar keeps a peer's submission from ever starting, however late a copy of it
// arrives: it was refused, or cancelled before it came.
type Bar struct {
	Origin
	Refusal *schemas.APIError `json:"refusal,omitempty"`
}

// Run is one submission and what became of it.
type Run struct {
	Kind
	Submission
	// Progress holds every task.
	Progress
	// Index is the run's place in its record.
	Index int
	// Peer is where an outbound job or a mirror runs.
	Peer string
	// Remote is its execution there, once the peer has reported on it.
	Remote    schemas.ID
	Version   Version
	Cancel    CancelIntent
	Endpoints []schemas.Endpoint
	Deleted   bool
	// Seq is the position in the WAL of the last change.
	Seq     uint64
	taskSeq []uint64
}

// Kind holds a submission as exactly one of its types.
type Kind struct {
	Local    *Local    `json:"local,omitempty"`
	Outbound *Outbound `json:"outbound,omitempty"`
	Mirror   *Mirror   `json:"mirror,omitempty"`
}

// Progress is a job's state, with some or all of its tasks.
type Progress struct {
	State    schemas.JobState     `json:"state"`
	Reason   string               `json:"reason,omitempty"`
	Demoted  bool                 `json:"demoted,omitempty"`
	Finished time.Time            `json:"finished,omitzero"`
	Tasks    []schemas.TaskStatus `json:"tasks,omitempty"`
}

// Version orders reports on a run. For a local job Seq is the scheduler's
// revision. For a mirror it is a position in the peer's WAL, and Resync counts
// the times that such positions have started over.
type Version struct {
	Resync int    `json:"resync,omitempty"`
	Seq    uint64 `json:"seq"`
}

// After reports whether v is newer than other.
func (v Version) After(other Version) bool {
	return cmp.Or(cmp.Compare(v.Resync, other.Resync), cmp.Compare(v.Seq, other.Seq)) > 0
}

// CancelIntent is the wish that a run should end. Version 0 means none.
type CancelIntent struct {
	Version int    `json:"version"`
	Reason  string `json:"reason,omitempty"`
}

// Event is one change to a record. All but Barred concern the run at Run, and
// fields that are not set leave it as it is.
type Event struct {
	Job       ID                   `json:"job"`
	Run       int                  `json:"run"`
	Submitted *Kind                `json:"submitted,omitempty"`
	Peer      string               `json:"peer,omitempty"`
	Remote    schemas.ID           `json:"remote,omitzero"`
	Version   Version              `json:"version,omitzero"`
	Progress  *Progress            `json:"progress,omitempty"`
	Tasks     []schemas.TaskStatus `json:"tasks,omitempty"`
	Cancel    *CancelIntent        `json:"cancel,omitempty"`
	Endpoints *[]schemas.Endpoint  `json:"endpoints,omitempty"`
	Deleted   bool                 `json:"deleted,omitempty"`
	Barred    *Bar                 `json:"barred,omitempty"`
	// For is the peer that sent the run, and so the one whose sync sees the event.
	For string `json:"for,omitempty"`
	// Wake is an execution that must act on the event.
	Wake schemas.ID `json:"-"`
	// Partial means that the decision has more to record, and must be asked again.
	Partial bool `json:"-"`
}

// Apply folds in the event at position seq of the WAL.
func (r *Record) Apply(e Event, seq uint64) {
	if e.Barred != nil {
		r.Bars = append(r.Bars, *e.Barred)
		return
	}
	if e.Submitted != nil {
		r.Runs = append(r.Runs, NewRun(*e.Submitted, len(r.Runs)))
	}
	run := r.Runs[e.Run]
	run.Seq = seq
	run.Peer, run.Remote = cmp.Or(e.Peer, run.Peer), cmp.Or(e.Remote, run.Remote)
	run.Version = cmp.Or(e.Version, run.Version)
	run.Deleted = run.Deleted || e.Deleted
	if p := e.Progress; p != nil {
		run.State, run.Reason, run.Demoted, run.Finished = p.State, p.Reason, p.Demoted, p.Finished
	}
	for _, t := range e.Tasks {
		run.Tasks[t.Index], run.taskSeq[t.Index] = t, seq
	}
	if e.Cancel != nil {
		run.Cancel = *e.Cancel
	}
	if e.Endpoints != nil {
		run.Endpoints = *e.Endpoints
	}
}

// NewRun is a run of which nothing has been reported.
func NewRun(kind Kind, index int) *Run {
	run := &Run{Kind: kind, Index: index, Submission: kind.Common()}
	run.State = schemas.JobPending
	run.Tasks, run.taskSeq = make([]schemas.TaskStatus, run.Demand.Replicas), make([]uint64, run.Demand.Replicas)
	for i := range run.Tasks {
		run.Tasks[i] = schemas.TaskStatus{Index: i, State: schemas.TaskPending}
	}
	return run
}

// Common is what every kind of submission has.
func (k Kind) Common() Submission {
	switch {
	case k.Local != nil:
		return k.Local.Submission
	case k.Outbound != nil:
		return k.Outbound.Submission
	}
	return k.Mirror.Submission
}

// Origin is zero unless a peer sent the job's tree.
func (k Kind) Origin() Origin {
	if k.Local == nil {
		return Origin{}
	}
	return k.Local.Origin
}

// Current is the latest run, or nil if there is none or it was deleted.
func (r *Record) Current() *Run {
	if len(r.Runs) == 0 || r.Runs[len(r.Runs)-1].Deleted {
		return nil
	}
	return r.Runs[len(r.Runs)-1]
}

// Find returns the latest run that matches, or nil.
func (r *Record) Find(matches func(*Run) bool) *Run {
	for _, run := range slices.Backward(r.Runs) {
		if matches(run) {
			return run
		}
	}
	return nil
}

// Of returns the run of an execution, or nil.
func (r *Record) Of(execution schemas.ID) *Run {
	return r.Find(func(run *Run) bool { return run.Execution == execution })
}

// Received returns the run that a peer's submission started, or nil.
func (r *Record) Received(origin Origin) *Run {
	return r.Find(func(run *Run) bool { return run.Local != nil && run.Local.Origin == origin })
}

// Barred returns the bar on a peer's submission, or nil.
func (r *Record) Barred(origin Origin) *Bar {
	if i := slices.IndexFunc(r.Bars, func(b Bar) bool { return b.Origin == origin }); i >= 0 {
		bar := r.Bars[i]
		return &bar
	}
	return nil
}

// Submit claims the id for a new run. An id is free again when its run has
// ended, but only for the same owner: this cluster, or the peer that sent it.
func (r *Record) Submit(kind Kind) (*Event, error) {
	id, from := kind.Common().ID, kind.Origin().Peer
	switch held := r.Current(); {
	case held == nil:
	case held.Origin().Peer != from:
		return nil, diag.Errorf(CodeExists, "job %s belongs to another cluster's user", id).
			WithRemedy("choose another name, or run `kedge job delete %s` where it ran", id)
	case !held.State.IsFinal():
		return nil, diag.Errorf(CodeExists, "job %s already exists and is %s", id, held.State).
			WithRemedy("choose another name, or end it with `kedge job cancel %s`", id)
	}
	return &Event{Job: id, Run: len(r.Runs), Submitted: &kind, For: from}, nil
}

// Event returns an empty change to the run.
func (r *Run) Event() *Event { return &Event{Job: r.ID, Run: r.Index, For: r.Origin().Peer} }

// Advance returns the event that records a report. If there are too many tasks
// for one, it is Partial, and holds only some of those that are news.
func (r *Run) Advance(p Progress, v Version) *Event {
	e := r.Event()
	e.Tasks, p.Tasks = p.Tasks, nil
	if fitting(e.Tasks) < len(e.Tasks) {
		e.Tasks = slices.DeleteFunc(slices.Clone(e.Tasks), func(t schemas.TaskStatus) bool {
			return bytes.Equal(schemas.MustJSON(t), schemas.MustJSON(r.Tasks[t.Index]))
		})
	}
	if n := fitting(e.Tasks); n < len(e.Tasks) {
		e.Tasks, e.Partial = e.Tasks[:n], true
		return e
	}
	e.Progress, e.Version = &p, v
	if p.State.IsFinal() {
		e.Wake = r.Execution
	}
	return e
}

// fitting is how many of the tasks one event can hold.
func fitting(tasks []schemas.TaskStatus) int {
	n := 0
	for size := 0; n < min(len(tasks), tasksPerEvent) && size < taskBytesPerEvent; n++ {
		size += len(schemas.MustJSON(tasks[n]))
	}
	return n
}

// End gives a live run a final state that no scheduler reported.
func (r *Run) End(state schemas.JobState, reason string, now time.Time) *Event {
	if r.State.IsFinal() {
		return nil
	}
	p := Progress{State: state, Reason: reason, Finished: now}
	for _, t := range r.Tasks {
		switch {
		case t.State == schemas.TaskPending && state != schemas.JobLost:
			t.State = schemas.TaskCancelled
		case t.State == schemas.TaskPending || t.State.Active():
			t.State = schemas.TaskLost
		default:
			continue
		}
		p.Tasks = append(p.Tasks, t)
	}
	return r.Advance(p, r.Version)
}

// RequestCancel records a cancel intent, unless the run has ended or already
// holds that version.
func (r *Run) RequestCancel(intent CancelIntent) *Event {
	if r.State.IsFinal() || intent.Version <= r.Cancel.Version {
		return nil
	}
	e := r.Event()
	e.Cancel, e.Wake = &intent, r.Execution
	return e
}

// Delete removes a finished run from view. A peer that sent it gets a tombstone.
func (r *Run) Delete() *Event {
	if r.Deleted || !r.State.IsFinal() {
		return nil
	}
	e := r.Event()
	e.Deleted = true
	return e
}

// Status is the run as users see it.
func (r *Run) Status(now time.Time) schemas.JobStatus {
	status := r.StatusAfter(0, now)
	status.Tasks = slices.Clone(r.Tasks)
	return status
}

// Summary is the status with only the first tasks, which keeps it small
// enough for a workflow.
func (r *Run) Summary(now time.Time) schemas.JobStatus {
	status := r.StatusAfter(r.Seq, now)
	status.Endpoints = nil
	if r.State.IsFinal() {
		status.Tasks = slices.Clone(r.Tasks[:min(len(r.Tasks), schemas.TasksWithExtracted)])
	}
	return status
}

// Clone returns a copy that later events leave alone.
func (r *Run) Clone() *Run {
	clone := *r
	clone.Tasks, clone.taskSeq = slices.Clone(r.Tasks), slices.Clone(r.taskSeq)
	return &clone
}

// StatusAfter is the status with only the tasks that changed after seq.
func (r *Run) StatusAfter(seq uint64, now time.Time) schemas.JobStatus {
	status := schemas.JobStatus{
		JobID: string(r.ID), Cluster: r.Peer, Status: r.State, Reason: r.Reason,
		Submitter: r.Submitter, Execution: r.Execution, Replicas: r.Demand.Replicas,
		Priority: r.Demand.Priority, Demoted: r.Demoted, From: r.Origin().Peer,
		CancelRequested: r.Cancel.Version > 0, SubmittedAt: r.At, EndedAt: r.Finished,
		Endpoints: r.liveEndpoints(now),
	}
	switch {
	case r.Local != nil:
		status.Cluster = schemas.LocalCluster
	case r.Remote != 0:
		status.Handoff = schemas.HandoffSynced
	case r.Peer != "":
		status.Handoff = schemas.HandoffDelivering
	case r.Outbound != nil:
		status.Cluster, status.Handoff = r.Outbound.Pin, schemas.HandoffQueued
	}
	if r.State == schemas.JobPending {
		status.Reason = cmp.Or(r.Reason, "waiting for the scheduler")
	}
	for i, t := range r.Tasks {
		if r.taskSeq[i] > seq {
			status.Tasks = append(status.Tasks, t)
		}
	}
	return status
}
