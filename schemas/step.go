package schemas

import (
	"encoding/json"
	"time"
)

// Step is the first argument of every activity that goes through the barrier.
type Step struct {
	URN URN `json:"urn"`
	// Stop asks to end the effect, or to see that it never starts.
	Stop bool `json:"stop,omitempty"`
	// Machine is the only machine that may start the effect. Empty means any.
	Machine string `json:"machine,omitempty"`
	// Unreachable says that no worker of the step's machine took it up.
	Unreachable bool `json:"unreachable,omitempty"`
}

// Claim gives one process the right to run a step.
type Claim struct {
	// Number counts the claims on the step, from 1.
	Number int `json:"number"`
	// Round counts the times that an idempotent effect was begun afresh, from 1.
	Round    int    `json:"round"`
	Claimant string `json:"claimant"`
	// Machine is set where only that machine can tell what became of the effect.
	Machine string `json:"machine,omitempty"`
	// Child is set where the step starts a child execution. Its id is that of the first claim's event.
	Child bool `json:"child,omitempty"`
}

// Outcome is what a pass through the barrier found. Only final ones are stored.
type Outcome struct {
	URN     URN      `json:"urn"`
	Status  Status   `json:"status"`
	Result  *Result  `json:"result,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
	// ResolvedBy is the operator who settled the step while it was in doubt.
	ResolvedBy string `json:"resolved_by,omitempty"`
	// Retry is that operator's order to make another attempt.
	Retry bool `json:"retry,omitempty"`

	// Adopted says that the outcome was in the log already.
	Adopted bool `json:"adopted,omitempty"`
	// Wait is set while the step waits or is in doubt.
	Wait *Wait `json:"wait,omitempty"`
	// Elsewhere is the machine on which the step must be asked again.
	Elsewhere string `json:"elsewhere,omitempty"`
	// Seen is the sequence up to which the chain had been read, for an outcome that is not final.
	Seen uint64 `json:"seen,omitempty"`
}

// Failure says why an effect failed.
type Failure struct {
	Code     string `json:"code"`
	Message  string `json:"message"`
	ExitCode *int   `json:"exit_code,omitempty"`
	// LastLines is the end of what a command printed.
	LastLines []string `json:"last_lines,omitempty"`
	// Diagnostics holds the whole story, where the effect refused its input.
	Diagnostics []Diagnostic `json:"diagnostics,omitempty"`
}

// Format says how the bytes of a result are read as a JSON value.
type Format string

// The formats.
const (
	FormatText  Format = "text"  // a string
	FormatJSON  Format = "json"  // one value
	FormatJSONL Format = "jsonl" // an array, one item to a line
)

// Result is what a step produced: the value itself if it is small, or else where its bytes are.
type Result struct {
	Format Format `json:"format"`
	// Size and SHA256 describe the bytes as the effect produced them.
	Size   int64  `json:"size"`
	SHA256 Digest `json:"sha256"`
	// Inline is the JSON value. Workflows get it only where the effect asks for that.
	Inline json.RawMessage `json:"inline,omitempty"`
	// Source names the bytes in the byte source. It is empty for an inline result.
	Source string `json:"source,omitempty"`
	// Extracted is a summary of at most 4,096 bytes. It is never the data.
	Extracted json.RawMessage `json:"extracted,omitempty"`
}

// StepState is the state of one attempt at a step, folded from the log.
type StepState struct {
	Name      string    `json:"name"`
	URN       URN       `json:"urn"`
	Status    Status    `json:"status"`
	StartedAt time.Time `json:"started_at"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	Failure   *Failure  `json:"failure,omitempty"`
	Wait      *Wait     `json:"waiting_for,omitempty"`
	Child     ID        `json:"child_execution_id,omitempty"`
}

// Resolution is an operator's verdict on a step in doubt.
type Resolution string

// The resolutions.
const (
	ResolveDone   Resolution = "done"   // the effect happened
	ResolveFailed Resolution = "failed" // count it as a failure
	ResolveRetry  Resolution = "retry"  // it did not happen, or may safely happen again
)
