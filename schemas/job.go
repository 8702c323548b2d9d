package schemas

import (
	"encoding/json"
	"time"
)

// Events of jobs. They are in owner chains.
const (
	EventJobChanged        EventType = "job.changed"        // a job's record
	EventSchedulerChanged  EventType = "scheduler.changed"  // workers, budgets and local jobs
	EventFederationChanged EventType = "federation.changed" // peers and outbound jobs
)

// Workflows that run jobs.
const (
	WorkflowJob              = "Job"
	WorkflowFederatedHandoff = "FederatedHandoff"
)

// LocalCluster is what a cluster calls itself. No peer may take the name.
const LocalCluster = "local"

// JobSpecVersion is the format version of a stored [JobSpec].
const JobSpecVersion = 1

// JobSpec is what a user asks for. It is stored as a bundle and travels to a
// peer whole.
type JobSpec struct {
	Version int               `json:"version"`
	Command []string          `json:"command"`
	Env     map[string]string `json:"env,omitempty"`
	// Output says how a task's standard output becomes its result. Empty means text.
	Output Format `json:"output,omitempty"`
	// TimeoutMS bounds each attempt of each task. Zero means no limit.
	TimeoutMS int64 `json:"timeout_ms,omitempty"`
	Demand
}

// Demand is the part of a job that scheduling and routing may see.
type Demand struct {
	Replicas int `json:"replicas"`
	// Resources are what each replica reserves.
	Resources Resources `json:"resources"`
	// GPUVariant is a lower-case model such as "h100". Empty means any.
	GPUVariant  string       `json:"gpu_variant,omitempty"`
	Constraints []Constraint `json:"constraints,omitempty"`
	// Ports names the ports that each replica is given.
	Ports    []string `json:"ports,omitempty"`
	Priority Band     `json:"priority"`
	// Gang places all replicas at once or none. GangBy also keeps them on
	// workers that share one value of that attribute.
	Gang   bool   `json:"gang,omitempty"`
	GangBy string `json:"gang_by,omitempty"`
	// MaxRetries and MaxPreemptions are separate budgets, for each task.
	MaxRetries     int `json:"max_retries"`
	MaxPreemptions int `json:"max_preemptions"`
	// SchedulingTimeoutMS bounds the wait for a first placement. Zero means no limit.
	SchedulingTimeoutMS int64 `json:"scheduling_timeout_ms,omitempty"`
}

// Resources is an amount of what workers offer and tasks reserve.
type Resources struct {
	MilliCPU    int64 `json:"cpu_millicores"`
	MemoryBytes int64 `json:"memory_bytes"`
	GPUs        int64 `json:"gpus,omitempty"`
}

// Constraint is a condition on a worker's attribute.
type Constraint struct {
	Key string `json:"key"`
	// Op is one of = != < <= > >= exists absent. "=" holds for any of the
	// values and "!=" for none of them.
	Op     string   `json:"op"`
	Values []string `json:"values,omitempty"`
}

// Band is a priority. A task may evict only tasks of a lower band.
type Band string

// The bands, highest first.
const (
	BandProduction  Band = "production"
	BandInteractive Band = "interactive"
	BandBatch       Band = "batch"
)

// JobState is where a job stands.
type JobState string

// The states of a job. All but the first two are final.
const (
	JobPending       JobState = "pending"
	JobRunning       JobState = "running"
	JobSucceeded     JobState = "succeeded"
	JobFailed        JobState = "failed"
	JobCancelled     JobState = "cancelled"
	JobUnschedulable JobState = "unschedulable"
	JobRejected      JobState = "rejected" // the peer refused the handoff
	JobLost          JobState = "lost"     // the peer no longer knows the job
)

// IsFinal reports whether the job has ended.
func (s JobState) IsFinal() bool { return s != "" && s != JobPending && s != JobRunning }

// TaskState is where one replica stands.
type TaskState string

// The states of a task.
const (
	TaskPending   TaskState = "pending"
	TaskAssigned  TaskState = "assigned" // placed; its worker has not yet taken it
	TaskRunning   TaskState = "running"
	TaskStopping  TaskState = "stopping"
	TaskSucceeded TaskState = "succeeded"
	TaskFailed    TaskState = "failed"
	TaskCancelled TaskState = "cancelled"
	TaskLost      TaskState = "lost" // with its job, by a peer
)

// Active reports whether the task holds a place on a worker.
func (s TaskState) Active() bool { return s == TaskAssigned || s == TaskRunning || s == TaskStopping }

// HandoffStage is how far a job has come on its way to a peer.
type HandoffStage string

// The stages of a handoff.
const (
	HandoffQueued     HandoffStage = "queued"     // waiting here for a peer with room
	HandoffDelivering HandoffStage = "delivering" // a peer is chosen and may hold the job
	HandoffSynced     HandoffStage = "synced"     // the peer has reported on the job
)

// JobStatus is a job as users see it, on the cluster that runs it and on the
// cluster that handed it off.
type JobStatus struct {
	JobID string `json:"job_id"`
	// Cluster is "local", a peer's name, or empty until a peer is chosen.
	Cluster string   `json:"cluster"`
	Status  JobState `json:"status"`
	// Reason says why the job waits, or why it did not succeed.
	Reason    string `json:"reason,omitempty"`
	Submitter string `json:"submitter"`
	// Execution is the job's execution on this cluster. The mirror of a child
	// that runs on a peer has none.
	Execution ID   `json:"execution_id,omitzero"`
	Replicas  int  `json:"replicas"`
	Priority  Band `json:"priority"`
	// Demoted is set while the submitter's budget holds the job in the batch band.
	Demoted bool         `json:"demoted,omitempty"`
	Handoff HandoffStage `json:"handoff,omitempty"`
	// From is the peer that handed the job to this cluster.
	From            string       `json:"from,omitempty"`
	CancelRequested bool         `json:"cancel_requested,omitempty"`
	SubmittedAt     time.Time    `json:"submitted_at"`
	EndedAt         time.Time    `json:"ended_at,omitzero"`
	Tasks           []TaskStatus `json:"tasks,omitempty"`
	Endpoints       []Endpoint   `json:"endpoints,omitempty"`
}

// Doubt says why the job waits for an operator to settle a task. It is empty if it does not.
func (j JobStatus) Doubt() string {
	for _, task := range j.Tasks {
		if task.InDoubt && task.State.Active() {
			return task.Reason
		}
	}
	return ""
}

// TaskStatus is one replica of a job.
type TaskStatus struct {
	Index int       `json:"index"`
	State TaskState `json:"state"`
	// Attempt counts placements, so it is 0 until the first.
	Attempt int            `json:"attempt,omitempty"`
	Worker  string         `json:"worker,omitempty"`
	Ports   map[string]int `json:"ports,omitempty"`
	GPUs    []int          `json:"gpus,omitempty"`
	// Failures and Preemptions count against the job's two retry budgets.
	Failures    int    `json:"failures,omitempty"`
	Preemptions int    `json:"preemptions,omitempty"`
	Reason      string `json:"reason,omitempty"`
	// InDoubt is set while only an operator can say what became of the attempt.
	InDoubt bool `json:"in_doubt,omitempty"`
	TaskOutput
}

// TaskOutput is what the last finished attempt of a task left.
type TaskOutput struct {
	ExitCode *int `json:"exit_code,omitempty"`
	// Result is the URN of the attempt's output.
	Result URN `json:"result,omitzero"`
	// Extracted is the bounded summary of that output. Only the first
	// [TasksWithExtracted] tasks carry it.
	Extracted json.RawMessage `json:"extracted,omitempty"`
}

// TasksWithExtracted keeps the status of a wide job small.
const TasksWithExtracted = 16

// Endpoint is an address that a task serves, held under a lease.
type Endpoint struct {
	Name      string    `json:"name"`
	Address   string    `json:"address"`
	Task      int       `json:"task"`
	Attempt   int       `json:"attempt"`
	ExpiresAt time.Time `json:"expires_at"`
}

// JobInput starts a Job or a FederatedHandoff.
type JobInput struct {
	ExecutionID ID `json:"execution_id,omitzero"`
	// Bundle is the digest of a stored [JobSpec].
	Bundle string `json:"bundle"`
	// Name is a job id, or the last part of one. Empty means a generated name.
	Name string `json:"name,omitempty"`
	// Submitter is the user whose budget the job counts against.
	Submitter string `json:"submitter,omitempty"`
	// Cluster pins the job to a peer, or to "local". Empty lets routing choose.
	Cluster string `json:"cluster,omitempty"`
	// Parent is set by a task that submits a child.
	Parent TaskAttempt `json:"parent,omitzero"`
}

// TaskAttempt names one placement of one task.
type TaskAttempt struct {
	Execution ID  `json:"execution_id"`
	Task      int `json:"task"`
	Number    int `json:"number"`
}

// JobResult is the final status of a job, with its first
// [TasksWithExtracted] tasks.
type JobResult = JobStatus
