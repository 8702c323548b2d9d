package schemas

import (
	"encoding/json"
	"time"
)

// Names that Temporal's own tools see.
const (
	// TaskQueue is polled by every worker, and runs every workflow.
	TaskQueue = "kedge"
	// QueryStatus answers with a WorkflowStatus.
	QueryStatus = "status"
	// SignalWake tells a workflow that the log holds something new for it. It carries no data.
	SignalWake = "wake"

	SearchExecution = "KedgeExecution" // keyword: the execution id
	SearchParent    = "KedgeParent"    // keyword: the parent's execution id
	SearchSubject   = "KedgeSubject"   // keyword: what the execution acts on
)

// WorkflowTaskTimeout bounds how long a killed worker delays a workflow.
const WorkflowTaskTimeout = 10 * time.Second

// MachineQueue is the task queue that only the workers of one machine poll.
func MachineQueue(machine string) string { return TaskQueue + "@machine/" + machine }

// PoolQueue is the task queue that only the workers of one pool poll.
func PoolQueue(pool string) string { return TaskQueue + "@pool/" + pool }

// WorkflowID is the id under which Kedge starts an execution's workflow.
func WorkflowID(workflow string, execution ID) string { return workflow + "-" + execution.String() }

// Status is the state of an execution or of a step.
type Status string

// The statuses.
const (
	StatusRunning   Status = "running"
	StatusWaiting   Status = "waiting"  // an execution: for an operator; a step: for what its Wait says
	StatusInDoubt   Status = "in_doubt" // steps only: nobody can tell whether the effect happened
	StatusSucceeded Status = "succeeded"
	StatusFailed    Status = "failed"
	StatusCancelled Status = "cancelled"
)

// IsFinal reports whether the status can no longer change.
func (s Status) IsFinal() bool {
	return s == StatusSucceeded || s == StatusFailed || s == StatusCancelled
}

// Start describes an execution to start.
type Start struct {
	Workflow string `json:"workflow"`
	// Input is the workflow's input, a JSON object. The kernel sets its execution_id.
	Input json.RawMessage `json:"input"`
	// ID is the execution's id. Zero mints one. Starting an id again attaches to it.
	ID ID `json:"id,omitempty"`
	// Name makes the start attach to the open execution of that name, if there is one.
	Name string `json:"name,omitempty"`
	// Once extends Name to finished executions, for as long as the log keeps them.
	Once bool `json:"once,omitempty"`
	// Summary is one line for lists and for the web UI.
	Summary string `json:"summary,omitempty"`
	// Subject is what the execution acts on, for searches.
	Subject string `json:"subject,omitempty"`
	Parent  ID     `json:"parent_execution_id,omitempty"`
	// Bundles and Uses are the stored bundles and the other executions that it
	// reads. GC keeps them while it keeps this execution.
	Bundles []Digest `json:"bundles,omitempty"`
	Uses    []ID     `json:"uses,omitempty"`
}

// Digest is a SHA-256 in lowercase hex.
type Digest = string

// ExecutionStarted is the root of a main chain. It holds all that is needed to start the workflow again.
type ExecutionStarted struct {
	Start
	// WorkflowID differs from WorkflowID(…) where the workflow was started with Temporal's own tools.
	WorkflowID string `json:"workflow_id"`
}

// ExecutionWaiting replaces what an execution as a whole waits for.
type ExecutionWaiting struct {
	Waits []Wait `json:"waiting_for"`
}

// CancelRequested records the wish to cancel, so that it outlives Temporal.
type CancelRequested struct {
	Actor string `json:"actor,omitempty"`
}

// ExecutionEnded is the last event of a main chain.
type ExecutionEnded struct {
	Status      Status          `json:"status"`
	Result      json.RawMessage `json:"result,omitempty"`
	Diagnostics []Diagnostic    `json:"diagnostics,omitempty"`
}

// Wait says what something waits for.
type Wait struct {
	Code   string `json:"code,omitempty"`
	Reason string `json:"reason"`
	// Remedy is what ends the wait, best given as a command.
	Remedy string `json:"remedy,omitempty"`
	// Operator is set where only a person can end it.
	Operator bool `json:"operator,omitempty"`
	// URN is the waiting step, if it is one.
	URN URN `json:"urn,omitzero"`
}

// Execution is the state of an execution, folded from its main chain.
type Execution struct {
	ID              ID              `json:"execution_id"`
	Workflow        string          `json:"workflow"`
	WorkflowID      string          `json:"workflow_id"`
	Summary         string          `json:"summary"`
	Parent          ID              `json:"parent_execution_id,omitempty"`
	Status          Status          `json:"status"`
	StartedAt       time.Time       `json:"started_at"`
	EndedAt         time.Time       `json:"ended_at,omitzero"`
	CancelRequested bool            `json:"cancel_requested,omitempty"`
	Waits           []Wait          `json:"waiting_for,omitempty"`
	Steps           []StepState     `json:"steps,omitempty"`
	Children        []Execution     `json:"children,omitempty"`
	Result          json.RawMessage `json:"result,omitempty"`
	Diagnostics     []Diagnostic    `json:"diagnostics,omitempty"`
}

// WorkflowStatus answers QueryStatus.
type WorkflowStatus struct {
	Execution ID     `json:"execution_id"`
	Status    Status `json:"status"`
	Details   string `json:"details,omitempty"`
	Waits     []Wait `json:"waiting_for,omitempty"`
}

// ErrorRefused is the type of a Temporal application error that retrying
// cannot mend. Its details are a list of Diagnostic.
const ErrorRefused = "kedge.Refused"
