package schemas

import "time"

// The workflows of the result tier, and their activities.
const (
	WorkflowMaterializeResult = "MaterializeResult" // MaterializeInput → StoredResult
	WorkflowCollectResults    = "CollectResults"    // CollectInput → CollectReport

	ActivityMaterialize    = "Materialize"    // URN → StoredResult
	ActivityCollectGarbage = "CollectGarbage" // CollectInput → CollectReport
)

// CollectScheduleID names the Temporal Schedule that `kedge result gc --schedule` keeps.
const CollectScheduleID = "kedge-result-gc"

// MaterializeInput names the result to write to its bucket.
type MaterializeInput struct {
	URN URN `json:"urn"`
}

// MaterializeWorkflowID is the id of the one workflow that writes a result to its bucket.
func MaterializeWorkflowID(urn URN) string {
	return WorkflowMaterializeResult + "-" + urn.IdempotencyKey()
}

// EventResultStored records a StoredResult. Each large result has a chain of
// these, and the last one holds.
const EventResultStored EventType = "result.stored"

// EventExecutionCondemned says that garbage collection is about to remove the execution. It has no data.
const EventExecutionCondemned EventType = "execution.condemned"

// ObjectFormat is the format of an object in a bucket, and its key's extension.
type ObjectFormat string

// The formats of objects.
const (
	ObjectFeather ObjectFormat = "feather"
	ObjectJSON    ObjectFormat = "json"
)

// StoredResult says where a result's object was written, and what it must hold.
type StoredResult struct {
	Location
	// Bucket is a URL or a directory. A relative one lies in the data dir.
	Bucket string       `json:"bucket"`
	Key    string       `json:"key"`
	Format ObjectFormat `json:"format"`
	Size   int64        `json:"size"`
	SHA256 Digest       `json:"sha256"`
}

// CollectInput says what garbage collection may remove. Times are written as "90m", "24h" or "30d".
type CollectInput struct {
	ExecutionID ID `json:"execution_id,omitempty"`
	// Delete must be set for anything to be removed.
	Delete bool `json:"delete,omitempty"`
	// Retention is how long a finished execution is kept. Empty means DefaultRetention.
	Retention string `json:"retention,omitempty"`
	// Grace is added to the retention. Empty means DefaultGrace.
	Grace string `json:"grace,omitempty"`
	// SourceRetention, if set, drops the sources of executions that are kept
	// after this time and the grace, where their objects are sound.
	SourceRetention string `json:"source_retention,omitempty"`
}

// The defaults of a CollectInput.
const (
	DefaultRetention = "30d"
	DefaultGrace     = "24h"
)

// CollectReport says what garbage collection removed or, in a dry run, would remove.
type CollectReport struct {
	DryRun  bool `json:"dry_run"`
	Scanned int  `json:"scanned"`
	// Deleted counts executions. It is 0 in a dry run.
	Deleted int `json:"deleted"`

	SkippedLive       int `json:"skipped_live"`
	SkippedRetention  int `json:"skipped_retention"`
	SkippedGrace      int `json:"skipped_grace"`
	SkippedReferenced int `json:"skipped_referenced"`

	Objects int `json:"objects"`
	Sources int `json:"sources"`
	Bundles int `json:"bundles"`
	// Bytes is the size of those three together.
	Bytes int64 `json:"bytes"`
	// Candidates lists the executions, oldest first. A workflow's result has only the first 100.
	Candidates []CollectCandidate `json:"candidates"`
}

// CollectCandidate is an execution that nothing keeps.
type CollectCandidate struct {
	ID       ID        `json:"execution_id"`
	Workflow string    `json:"workflow"`
	EndedAt  time.Time `json:"ended_at"`
	Objects  int       `json:"objects"`
	Sources  int       `json:"sources"`
	Bytes    int64     `json:"bytes"`
	Deleted  bool      `json:"deleted"`
}
