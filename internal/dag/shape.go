package dag

import (
	"strconv"
	"time"
)

// Separator joins a formula's id and a node's id into a task name.
const Separator = "::"

// GateID is the node id that a formula's health gate takes.
const GateID = "health-gate"

// Kind says what a task does.
type Kind string

// The kinds of task. All but the gate are named as their key in a node.
const (
	KindRun          Kind = "run"
	KindTaskserv     Kind = "taskserv"
	KindHTTP         Kind = "http"
	KindGate         Kind = "health-gate"
	KindClusterApply Kind = "cluster_apply"
	KindRollout      Kind = "rollout"
	KindJob          Kind = "job"
	KindApproval     Kind = "approval"
)

// Waits reports whether the kind only waits for something else to happen. Such
// a task takes no slot, or it could starve the very task that it waits for.
func (k Kind) Waits() bool { return k == KindGate || k == KindApproval }

// Trigger says which ending of an upstream satisfies a dependency.
type Trigger uint8

// The triggers. Formulas spell them completed, failed and always.
const (
	OnSuccess Trigger = iota
	OnFailure
	Always
)

func (t Trigger) String() string { return [...]string{"OnSuccess", "OnFailure", "Always"}[t] }

// Condition is the trigger's spelling between formulas.
func (t Trigger) Condition() string { return [...]string{"completed", "failed", "always"}[t] }

// Need is a dependency on the task, or the formula, at index On.
type Need struct {
	On      int     `json:"on"`
	Trigger Trigger `json:"trigger,omitempty"`
}

// Shape is all that scheduling needs to know of a graph. It holds no command,
// so it may pass through Temporal.
//
// Formulas are in dependency order, and so are tasks: every Need points back.
type Shape struct {
	MaxParallel int            `json:"max_parallel"`
	FailFast    bool           `json:"fail_fast,omitempty"`
	Formulas    []FormulaShape `json:"formulas"`
	Tasks       []TaskShape    `json:"tasks"`
}

// FormulaShape is a formula's place in the graph. Its tasks are
// Tasks[First:End], the health gate first if it has one.
type FormulaShape struct {
	ID        string `json:"id"`
	First     int    `json:"first"`
	End       int    `json:"end"`
	Needs     []Need `json:"needs,omitempty"`
	Exclusive bool   `json:"exclusive,omitempty"`
	Server    string `json:"server,omitempty"`
	// Pool is the worker pool that runs its tasks; empty means any worker.
	Pool string `json:"pool,omitempty"`
}

// TaskShape is a task's place in the graph. Needs stay inside the formula:
// keeping those between formulas apart saves wiring every end task to every
// root, which is quadratic.
type TaskShape struct {
	ID        string `json:"id"`
	Formula   int    `json:"formula,omitempty"`
	Kind      Kind   `json:"kind"`
	Needs     []Need `json:"needs,omitempty"`
	Exclusive bool   `json:"exclusive,omitempty"`
	// Tolerated is on_error: Continue.
	Tolerated bool `json:"tolerated,omitempty"`
	Retries   int  `json:"retries,omitempty"`
	Guarded   bool `json:"guarded,omitempty"`
	FansOut   bool `json:"fans_out,omitempty"`
	// Patience is how long an approval waits. Zero means without limit.
	Patience time.Duration `json:"patience,omitempty"`
}

// Name returns the task's full name, formula::node.
func (s *Shape) Name(task int) string {
	t := &s.Tasks[task]
	return s.Formulas[t.Formula].ID + Separator + t.ID
}

// Label is the task's name, with the index of an item in brackets.
func (s *Shape) Label(unit Unit) string {
	if unit.IsItem() {
		return s.Name(unit.Task) + "[" + strconv.Itoa(unit.Part) + "]"
	}
	return s.Name(unit.Task)
}

// Index maps every task's full name to its place in Tasks.
func (s *Shape) Index() map[string]int {
	index := make(map[string]int, len(s.Tasks))
	for i := range s.Tasks {
		index[s.Name(i)] = i
	}
	return index
}

// Status is where a task or a formula stands.
type Status string

// The statuses. The scheduler knows nothing of Waiting and InDoubt: to it,
// such a task is still running.
const (
	Pending   Status = "pending"
	Running   Status = "running"
	Waiting   Status = "waiting"
	InDoubt   Status = "in_doubt"
	Succeeded Status = "succeeded"
	Failed    Status = "failed"
	Skipped   Status = "skipped"
	Cancelled Status = "cancelled"
)

// Ended reports whether the status is final.
func (s Status) Ended() bool {
	return s == Succeeded || s == Failed || s == Skipped || s == Cancelled
}
