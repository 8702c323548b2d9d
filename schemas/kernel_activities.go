package schemas

// The activities that every workflow uses.
const (
	ActivityBegin        = "Begin"        // BeginInput → BeginResult
	ActivityRecord       = "Record"       // RecordInput → Event
	ActivityRecordCancel = "RecordCancel" // ID
	ActivityBlocked      = "Blocked"      // BlockedInput
	ActivityEnd          = "End"          // EndInput → ExecutionEnded
	ActivityChild        = "Child"        // Step, Start → Outcome
)

// BeginInput opens the execution of a workflow that is already running.
type BeginInput struct {
	ExecutionStarted
	// FirstRunID outlives resets, so a workflow started without an id finds the one it minted.
	FirstRunID string `json:"first_run_id"`
}

// BeginResult is what the log holds about that execution.
type BeginResult struct {
	Start
	CancelRequested bool            `json:"cancel_requested,omitempty"`
	Ended           *ExecutionEnded `json:"ended,omitempty"`
}

// RecordInput appends an event.
type RecordInput struct {
	Chain Chain `json:"chain"`
	Draft Draft `json:"draft"`
}

// BlockedInput records what an execution as a whole waits for.
type BlockedInput struct {
	Execution ID     `json:"execution_id"`
	Waits     []Wait `json:"waiting_for"`
	// Seen, if set, voids the record where an event after it wakes the execution.
	Seen uint64 `json:"seen,omitempty"`
}

// EndInput closes an execution.
type EndInput struct {
	Execution ID `json:"execution_id"`
	ExecutionEnded
}
