package job

import (
	"cmp"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Submission is one run of a job id.
type Submission struct {
	ID ID `json:"id"`
	// Execution tells this run from others of the same id on this cluster.
	Execution schemas.ID     `json:"execution,omitzero"`
	Submitter string         `json:"submitter"`
	Bundle    string         `json:"bundle,omitempty"`
	Demand    schemas.Demand `json:"demand"`
	At        time.Time      `json:"at"`
}

// Overdue reports whether the scheduling timeout has passed.
func (s *Submission) Overdue(now time.Time) bool {
	return s.Demand.SchedulingTimeoutMS > 0 && now.Sub(s.At).Milliseconds() >= s.Demand.SchedulingTimeoutMS
}

// Local is a submission that runs on this cluster. The scheduler accepts no
// other type, so it cannot be given a job that belongs to a peer.
type Local struct {
	Submission
	// Parent is the attempt that submitted the job. It is zero for a root.
	Parent schemas.TaskAttempt `json:"parent,omitzero"`
	// Origin is set on a tree that a peer handed to this cluster.
	Origin Origin `json:"origin,omitzero"`
}

// Outbound is a submission that a peer is to run. It has neither parent nor
// origin: children and received jobs are never handed off.
type Outbound struct {
	Submission
	// Pin is the only peer that may take the job. Empty means any.
	Pin string `json:"pin,omitempty"`
	// Nonce is the barrier key of the delivery, and names this run on the peer.
	Nonce string `json:"nonce"`
}

// Origin says which peer sent a tree, and which of its submissions it is.
type Origin struct {
	Peer  string `json:"peer"`
	Nonce string `json:"nonce"`
}

// Mirror is a child that a task submitted on a peer.
type Mirror struct {
	Submission
	// Root is the execution here that handed off the child's tree.
	Root schemas.ID `json:"root"`
}

// DefaultSubmitter stands in where a workflow's input names no user.
const DefaultSubmitter = "kedge"

// IDOf is the id of the job that a workflow's input describes.
func IDOf(in schemas.JobInput) (ID, error) {
	submitter := cmp.Or(in.Submitter, DefaultSubmitter)
	id, err := Resolve("/"+submitter, cmp.Or(in.Name, GeneratedName(in.ExecutionID)))
	if err := cmp.Or(CheckName("submitter", submitter), err); err != nil {
		return "", diag.Errorf(CodeInvalid, "%v", err)
	}
	return id, nil
}

// GeneratedName names a job that was given none.
func GeneratedName(execution schemas.ID) string {
	return "job-" + strconv.FormatInt(int64(execution), 36)
}
