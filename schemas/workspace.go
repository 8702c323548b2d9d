package schemas

import "time"

// WorkflowWorkspaceRun runs one infra of a workspace.
const WorkflowWorkspaceRun = "WorkspaceRun"

// WorkspaceRunInput starts a WorkspaceRun. It names either a directory or a
// stored plan, and never holds a command.
type WorkspaceRunInput struct {
	ExecutionID ID `json:"execution_id,omitzero"`
	// ConfigDir is a workspace under the worker's --allow-root. The worker
	// reads it once, when the run starts.
	ConfigDir string `json:"config_dir,omitempty"`
	// Infra may be empty where the workspace has only one.
	Infra string `json:"infra,omitempty"`
	// Actor is passed on to the applies, rollouts and jobs that the run starts. It proves nothing.
	Actor string `json:"actor,omitempty"`

	// Plan is the digest of a stored plan. With it, ConfigDir only says where that came from.
	Plan Digest `json:"plan,omitempty"`

	// Resumes is an ended run whose successful tasks are adopted, where their
	// definitions are unchanged. Without ConfigDir and Plan, its plan is used.
	Resumes ID `json:"resumes,omitzero"`
	// Rerun names tasks and formulas that are not adopted even so.
	Rerun []string `json:"rerun,omitempty"`
	// RerunInDoubt allows running again a task that may have happened in that run.
	RerunInDoubt bool `json:"rerun_in_doubt,omitempty"`
}

// SignalAnswer gives a WorkspaceRun an Answer.
const SignalAnswer = "answer"

// Answer is an operator's decision on an approval node. It is also the node's result.
type Answer struct {
	// Task is formula::node. It may be empty while only one approval waits.
	Task     string `json:"task,omitempty"`
	Approved bool   `json:"approved"`
	// Actor is empty where the approval timed out.
	Actor   string `json:"actor,omitempty"`
	Comment string `json:"comment,omitempty"`
}

// WorkspaceRunResult is how a WorkspaceRun ended.
type WorkspaceRunResult struct {
	Execution ID         `json:"execution_id"`
	Counts    TaskCounts `json:"counts"`
	// Tasks is left out for a graph of more than 200 tasks, which
	// `kedge dag show --execution ID` still lists.
	Tasks []TaskReport `json:"tasks,omitempty"`
}

// TaskCounts counts tasks by their status.
type TaskCounts map[string]int

// TaskReport is where one task of a workspace run stands.
type TaskReport struct {
	// Name is formula::node.
	Name string `json:"name"`
	Kind string `json:"kind"`
	// Status ends as succeeded, failed, skipped or cancelled. Before that it is
	// pending, running, waiting or in_doubt.
	Status string `json:"status"`
	// URN names the task's last attempt, or the first if there has been none.
	URN URN `json:"urn"`
	// Reason says why the task did not succeed, or what it waits for.
	Reason string `json:"reason,omitempty"`
	// Tolerated marks a failure that on_error: Continue allows.
	Tolerated  bool      `json:"tolerated,omitempty"`
	StartedAt  time.Time `json:"started_at,omitzero"`
	DurationMS int64     `json:"duration_ms,omitempty"`
	ExitCode   *int      `json:"exit_code,omitempty"`
	// LastLines is the end of a failed command's output.
	LastLines []string `json:"last_lines,omitempty"`
	// Items counts the items of a for_each by their status.
	Items TaskCounts `json:"items,omitempty"`
	// AdoptedFrom is the result that a resumed run took over.
	AdoptedFrom URN `json:"adopted_from,omitzero"`
	// Child is the execution that a cluster_apply, rollout or job node started.
	Child ID `json:"child_execution_id,omitzero"`
}
