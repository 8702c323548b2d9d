package schemas

import "time"

// federationPath is the prefix of every route that peers call. Its last part
// is the version of the protocol.
const federationPath = "/federation/v1"

// The routes that peers call. Each takes a POST of JSON and a bearer token. A refusal carries an APIError.
const (
	RouteHandoff = federationPath + "/handoff" // HandoffRequest → HandoffResponse
	RouteCancel  = federationPath + "/cancel"  // CancelRequest → HandoffResponse
	RouteSync    = federationPath + "/sync"    // SyncRequest → SyncResponse
	RouteTask    = federationPath + "/task"    // TaskRequest → TaskResponse
	RouteResult  = federationPath + "/result"  // ResultRequest → the bytes, with ResultFormatHeader
)

// ResultFormatHeader holds the [Format] of a result that a peer sends.
const ResultFormatHeader = "Kedge-Result-Format"

// PeerCardVersion is the format version of a [PeerCard].
const PeerCardVersion = 1

// PeerCard is what one cluster's operator hands to another's. It holds no secret.
type PeerCard struct {
	Version int `json:"version"`
	// Address is the host:port of the cluster's TLS listener.
	Address string `json:"address,omitempty"`
	// PublicKey is the base64 of the Ed25519 key that verifies its tokens.
	PublicKey string `json:"public_key"`
	// CA is the PEM of the authority behind its TLS certificate.
	CA string `json:"ca,omitempty"`
}

// HandoffRef names one submission of a root job, or a job in its tree.
type HandoffRef struct {
	JobID string `json:"job_id"`
	Nonce string `json:"nonce"`
}

// HandoffRequest asks a peer to run a job. Sending it again is harmless.
type HandoffRequest struct {
	HandoffRef
	Submitter string  `json:"submitter"`
	Spec      JobSpec `json:"spec"`
}

// CancelRequest asks a peer to end one submission, or never to start it.
type CancelRequest struct {
	HandoffRef
	Version int    `json:"version"`
	Reason  string `json:"reason,omitempty"`
}

// HandoffResponse answers a handoff or a cancel.
type HandoffResponse struct {
	// Job is nil if the submission was cancelled before it arrived.
	Job *JobDelta `json:"job"`
}

// SyncRequest asks a peer what has changed.
type SyncRequest struct {
	// Cursor is from the last response. Empty asks for everything.
	Cursor string `json:"cursor,omitempty"`
	// WaitMS is how long the peer may hold the request while nothing changes.
	WaitMS int64 `json:"wait_ms,omitempty"`
}

// SyncResponse is one page of a peer's changes to the requester's jobs.
type SyncResponse struct {
	Cursor string `json:"cursor"`
	// Stale means that the cursor was not of this log, and that this page
	// starts again from the beginning.
	Stale bool `json:"stale,omitempty"`
	// More means that the requester has not yet caught up.
	More bool `json:"more,omitempty"`
	// Jobs are in order of first change, so a parent precedes its children.
	Jobs []JobDelta   `json:"jobs,omitempty"`
	Logs []RelayedLog `json:"logs,omitempty"`
	// Workers and Spend are the heartbeat. They were read after Jobs.
	Workers []PeerWorker `json:"workers"`
	// Spend is what the requester's jobs hold, by user, in thousandths of a point.
	Spend map[string]int64 `json:"spend,omitempty"`
}

// JobDelta is the current state of a job on the peer.
type JobDelta struct {
	// Nonce is that of the root of the job's tree.
	Nonce string `json:"nonce"`
	// Seq is the position of the job's last change in the peer's WAL.
	Seq uint64 `json:"seq"`
	// Admitted means that the peer's scheduler has seen the job.
	Admitted bool `json:"admitted,omitempty"`
	// Tombstone means that the peer has deleted the job.
	Tombstone bool `json:"tombstone,omitempty"`
	// Status holds only the tasks that changed after the cursor.
	Status JobStatus `json:"status"`
	// Now is the peer's clock, against which the leases in Status are read.
	Now time.Time `json:"now"`
}

// RelayedLog is a piece of a task's output.
type RelayedLog struct {
	HandoffRef
	URN    URN       `json:"urn"`
	Rerun  int       `json:"rerun,omitempty"`
	Stream string    `json:"stream"`
	Offset int64     `json:"offset"`
	End    int64     `json:"end"`
	Data   []byte    `json:"data"`
	Time   time.Time `json:"time"`
}

// PeerWorker is one worker in a peer's heartbeat.
type PeerWorker struct {
	Attributes map[string]string `json:"attributes"`
	Capacity   Resources         `json:"capacity"`
	Ready      bool              `json:"ready"`
	// Held is what placed tasks reserve, by band.
	Held map[Band]Resources `json:"held,omitempty"`
}

// ResultRequest asks for what a task of a job produced.
type ResultRequest struct {
	HandoffRef
	URN URN `json:"urn"`
}

// TaskRequest asks the worker that runs a task about it.
type TaskRequest struct {
	// Nonce is set between clusters only.
	HandoffRef
	Task int    `json:"task"`
	Op   TaskOp `json:"op"`
	// Command is what an exec runs.
	Command []string `json:"command,omitempty"`
	// DurationMS is an exec's time limit, or a profile's length.
	DurationMS int64 `json:"duration_ms,omitempty"`
}

// TaskOp is what a [TaskRequest] asks for.
type TaskOp string

// The operations on a running task.
const (
	TaskOpExec    TaskOp = "exec"
	TaskOpProfile TaskOp = "profile"
	TaskOpStatus  TaskOp = "status"
)

// TaskResponse answers a [TaskRequest].
type TaskResponse struct {
	ExitCode int    `json:"exit_code"`
	Stdout   []byte `json:"stdout,omitempty"`
	Stderr   []byte `json:"stderr,omitempty"`
	// Truncated means that an exec printed more than is returned.
	Truncated bool          `json:"truncated,omitempty"`
	Processes []TaskProcess `json:"processes,omitempty"`
}

// TaskProcess is one process of a task. In a profile, CPUSeconds and the byte
// counts cover the profile's span, and RSSBytes is the peak.
type TaskProcess struct {
	PID        int     `json:"pid"`
	Command    string  `json:"command"`
	State      string  `json:"state"`
	Threads    int     `json:"threads"`
	RSSBytes   int64   `json:"rss_bytes"`
	CPUSeconds float64 `json:"cpu_seconds"`
	ReadBytes  int64   `json:"read_bytes"`
	WriteBytes int64   `json:"write_bytes"`
	// Samples counts, in a profile, how often the process was in each state.
	Samples map[string]int `json:"samples,omitempty"`
}
