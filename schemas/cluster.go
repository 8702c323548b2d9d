package schemas

// WorkflowClusterApply takes a ClusterApplyInput, and gives a ClusterApplyResult.
const WorkflowClusterApply = "ClusterApply"

// ClusterApprove names both the update and the signal that take a ClusterApproval.
const ClusterApprove = "approve"

// PreviousRevision, as a rollback's target, is the newest revision with other content.
const PreviousRevision = "previous"

// CodeApprovalRequired is the Wait of an apply that would destroy data.
const CodeApprovalRequired = "approval_required"

// The events of an apply. Both make a waiting apply look at storage again.
const (
	EventClusterApproved EventType = "cluster.approved" // ClusterApproval
	EventClusterRecheck  EventType = "cluster.recheck"  // no data
)

// The activities of an apply. Each reads the input from the execution's first event.
const (
	ActivityClusterRead    = "ClusterRead"    // Step → ClusterRequest
	ActivityClusterPlan    = "ClusterPlan"    // Step, ClusterRequest → ClusterPlan
	ActivityClusterPublish = "ClusterPublish" // Step, ClusterRequest
	ActivityClusterChange  = "ClusterChange"  // Step, ClusterRequest, GraphStep
	ActivityClusterCommit  = "ClusterCommit"  // Step, ClusterRequest, why it stopped early → ClusterCommit
	ActivityClusterApprove = "ClusterApprove" // ID, ClusterRequest, ClusterApproval → ClusterApproval
)

// ClusterApplyInput says what to apply: a ConfigDir, or a Bundle.
type ClusterApplyInput struct {
	ExecutionID ID `json:"execution_id,omitempty"`
	// ConfigDir is a cluster directory under one of the worker's allowed roots,
	// or a relative path in Snapshot.
	ConfigDir string `json:"config_dir,omitempty"`
	// Bundle is a stored saved plan, or the same without its plan.
	Bundle Digest `json:"bundle,omitempty"`
	// Rollback is a revision's number or PreviousRevision. Its content is applied
	// in place of the directory's, which then only says where the ledger is.
	Rollback string `json:"rollback,omitempty"`
	// Actor is recorded in the ledger. It proves nothing.
	Actor string `json:"actor,omitempty"`

	// Only a child execution may set the rest, since they reach past the allowed roots.

	// Snapshot is a stored workspace that holds ConfigDir.
	Snapshot Digest `json:"snapshot,omitempty"`
	// Workspace is the absolute path that Snapshot was taken of. A storage root
	// that is a relative path, as the default is, lies there.
	Workspace string `json:"workspace,omitempty"`
	// Storage replaces the root that cluster.yaml names: a URL, or a path from Workspace.
	Storage string `json:"storage,omitempty"`
}

// ClusterApplyResult is what the ledger holds after an apply, also a failed one.
type ClusterApplyResult struct {
	Storage      string `json:"storage"`
	Revision     int64  `json:"revision"`
	ConfigDigest string `json:"config_digest,omitempty"`
	// Changed says that this apply made Revision, and AppliedCount of how many changes.
	Changed      bool `json:"changed"`
	AppliedCount int  `json:"applied_count"`
	// Converged says that Revision holds all that was asked for.
	Converged bool         `json:"converged"`
	Warnings  []Diagnostic `json:"warnings,omitempty"`
}

// ClusterApproval consents to one change that a waiting apply would make.
type ClusterApproval struct {
	Address string `json:"address"`
	Actor   string `json:"actor"`
	// ID is set in the answer.
	ID string `json:"approval_id,omitempty"`
}

// ClusterRequest is an apply whose files have been read, once and for all.
type ClusterRequest struct {
	Bundle  Digest `json:"bundle"`
	Name    string `json:"name"`
	Storage string `json:"storage"` // fit to be shown
	// Since is the newest revision before the apply began.
	Since int64 `json:"since_revision"`
}

// ClusterPlan is as much of a plan as the workflow needs.
type ClusterPlan struct {
	BaseRevision int64       `json:"base_revision"`
	ConfigDigest string      `json:"config_digest"`
	ChangeCount  int         `json:"change_count"`
	Steps        []GraphStep `json:"steps,omitempty"`
	// Preview describes the first few changes.
	Preview  []string     `json:"preview,omitempty"`
	Warnings []Diagnostic `json:"warnings,omitempty"`
}

// GraphStep is one atomic change to one graph.
type GraphStep struct {
	Verb  string `json:"verb"` // create, migrate or delete
	Graph string `json:"graph_id"`
}

// ClusterCommit is the revision that an apply made. Revision is 0 if it made none.
type ClusterCommit struct {
	Revision     int64  `json:"revision"`
	ConfigDigest string `json:"config_digest,omitempty"`
	ChangeCount  int    `json:"change_count"`
	// Failure is set where the revision records only a part of the plan.
	Failure  string       `json:"failure,omitempty"`
	Warnings []Diagnostic `json:"warnings,omitempty"`
}
