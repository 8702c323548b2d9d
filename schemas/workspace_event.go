package schemas

import "time"

// The events of a WorkspaceRun, besides those of its steps.
const (
	EventDAGPlanned  EventType = "dag.planned"  // DAGPlanned
	EventDAGAdvanced EventType = "dag.advanced" // DAGAdvanced
	EventDAGAnswered EventType = "dag.answered" // Answer
)

// DAGPlanned fixes the plan of a run that was started without one.
type DAGPlanned struct {
	Plan Digest `json:"plan"`
	// Bundles are all that the run reads, the plan included.
	Bundles []Digest `json:"bundles"`
}

// DAGAdvanced is one round of a run's scheduling. It is recorded before
// anything that it starts may begin.
type DAGAdvanced struct {
	Infra string `json:"infra"`
	// Round counts from 1, without gaps.
	Round   int         `json:"round"`
	Changes []DAGChange `json:"changes"`
}

// DAGChangeKind names something that a run's scheduler decided or was told.
type DAGChangeKind string

// The kinds of change.
const (
	DAGFormulaStarted DAGChangeKind = "formula_started"
	DAGFormulaEnded   DAGChangeKind = "formula_ended"
	DAGFormulaSkipped DAGChangeKind = "formula_skipped" // ended without having started
	DAGTaskStarted    DAGChangeKind = "task_started"
	DAGTaskExpanded   DAGChangeKind = "task_expanded"
	DAGTaskEnded      DAGChangeKind = "task_ended"
)

// DAGChange is one fact about a formula, a task or an item of a for_each.
type DAGChange struct {
	Kind    DAGChangeKind `json:"kind"`
	Formula string        `json:"formula"`
	Node    string        `json:"node,omitempty"`
	Gate    bool          `json:"health_gate,omitempty"`
	// Item is set where the change is about one item, counted from 0.
	Item *int `json:"item,omitempty"`
	// Items is how many a for_each found.
	Items int `json:"items,omitempty"`

	Status string `json:"status,omitempty"`
	Reason string `json:"reason,omitempty"`
	// URN is the step that decided the ending. If Adopted is set, it is an earlier run's.
	URN     URN  `json:"urn,omitzero"`
	Adopted bool `json:"adopted,omitempty"`
}

// DAGNotification is published on provisioning.dag.formula.{started,completed,failed}
// and provisioning.dag.healthgate.{checking,passed,failed}.
type DAGNotification struct {
	Version int `json:"version"`
	// ID is the same each time that this notification is delivered.
	ID        string    `json:"id"`
	Execution ID        `json:"execution_id"`
	Infra     string    `json:"infra"`
	Formula   string    `json:"formula_id"`
	Task      string    `json:"task,omitempty"`
	Status    string    `json:"status"`
	Reason    string    `json:"reason,omitempty"`
	Time      time.Time `json:"time"`
}
