package federation

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Cursor is a requester's place in a peer's logs. Only the peer reads it.
type Cursor struct {
	// Epoch names the WAL. A WAL made anew has another.
	Epoch string
	// Seq and Event name the last event that the requester has seen. A WAL
	// restored from a backup has the old epoch, but not that event at that place.
	Seq   uint64
	Event schemas.ID
	// Logs is the watermark of the log relay.
	Logs uint64
	// Heartbeat is a digest of the last one, so that a poll ends when it changes.
	Heartbeat uint64
}

const cursorFormat = "1 %s %d %d %d %x"

func (c Cursor) String() string {
	return fmt.Sprintf(cursorFormat, c.Epoch, c.Seq, int64(c.Event), c.Logs, c.Heartbeat)
}

// ParseCursor gives the zero cursor, which is of no epoch, for text that is not one.
func ParseCursor(text string) Cursor {
	var c Cursor
	if _, err := fmt.Sscanf(text, cursorFormat, &c.Epoch, &c.Seq, &c.Event, &c.Logs, &c.Heartbeat); err != nil {
		return Cursor{}
	}
	return c
}

// Delta reports a received run to the peer that sent it.
func Delta(run *job.Run, after uint64, now time.Time) schemas.JobDelta {
	return schemas.JobDelta{
		Nonce: run.Origin().Nonce, Seq: run.Seq, Admitted: run.Version.Seq > 0,
		Tombstone: run.Deleted, Status: run.StatusAfter(after, now), Now: now,
	}
}

// Resync starts a full resync of a peer whose cursor, from, was stale. It is
// recorded before the first page is applied, so that the versions of the new
// log outrank those of the old one.
func (s *State) Resync(name, from string) []Change {
	peer, known := s.Peers[name]
	if !known || peer.Cursor != from {
		return nil
	}
	peer.Resync, peer.Sweep = s.Resyncs+1, true
	return []Change{{Contact: &ContactChange{Peer: name, Contact: peer.Contact}}}
}

// Synced saves the cursor and the heartbeat of a page whose jobs and logs are
// durable. It does nothing if another process has moved on from seen.
func (s *State) Synced(seen Peer, page schemas.SyncResponse, swept bool) []Change {
	peer, known := s.Peers[seen.Name]
	if !known || peer.Cursor != seen.Cursor || peer.Resync != seen.Resync {
		return nil
	}
	c := &ContactChange{Peer: peer.Name, Contact: Contact{Cursor: page.Cursor, Resync: peer.Resync, Sweep: peer.Sweep && !swept, Workers: page.Workers}}
	for _, delta := range page.Jobs {
		if delta.Admitted && slices.ContainsFunc(s.Handles, func(h Handle) bool { return h.Nonce == delta.Nonce && !h.Counted }) {
			c.Counted = append(c.Counted, delta.Nonce)
		}
	}
	if len(c.Counted) == 0 && reflect.DeepEqual(c.Contact, peer.Contact) {
		return nil
	}
	return []Change{{Contact: c}}
}

// Failed records that a call to a peer did not succeed.
func (s *State) Failed(name, trouble string) []Change {
	peer, known := s.Peers[name]
	if !known || peer.Trouble == trouble {
		return nil
	}
	peer.Trouble = trouble
	return []Change{{Contact: &ContactChange{Peer: name, Contact: peer.Contact}}}
}

// Sent returns the run in a root's record that went to the peer under the
// nonce, or nil. A peer is believed about nothing else.
func Sent(root *job.Record, peer, nonce string) *job.Run {
	return root.Find(func(run *job.Run) bool { return run.Outbound != nil && run.Peer == peer && run.Outbound.Nonce == nonce })
}

// CheckDelta refuses a report that could not be folded.
func CheckDelta(d schemas.JobDelta) (job.ID, error) {
	id, err := job.ParseID(d.Status.JobID)
	if err != nil {
		return "", err
	}
	status, ordered, previous := d.Status, true, -1
	for _, t := range status.Tasks {
		ordered, previous = ordered && t.Index > previous && t.Index < status.Replicas, t.Index
	}
	if !ordered || status.Replicas < 1 || status.Replicas > job.MaxReplicas || status.Status == "" || status.Execution == 0 {
		return "", fmt.Errorf("the report on job %s is malformed", id)
	}
	return id, nil
}

// Mirror returns the event that brings a job's record up to a peer's report.
// root is the execution that handed off the job's tree. A report that is not
// news gives none, so pages may be repeated or overtake one another.
func Mirror(record *job.Record, root schemas.ID, peer Peer, d schemas.JobDelta, now time.Time) *job.Event {
	run := record.Find(func(run *job.Run) bool {
		return run.Execution == root || run.Mirror != nil && run.Mirror.Root == root && run.Remote == d.Status.Execution
	})
	if run != nil {
		return mirror(run, peer, d, now)
	}
	if d.Tombstone {
		return nil
	}
	kind := job.Kind{Mirror: &job.Mirror{Root: root, Submission: job.Submission{
		ID: job.ID(d.Status.JobID), Submitter: d.Status.Submitter, At: d.Status.SubmittedAt,
		Demand: schemas.Demand{Replicas: d.Status.Replicas, Priority: d.Status.Priority},
	}}}
	e := mirror(job.NewRun(kind, len(record.Runs)), peer, d, now)
	if e != nil {
		e.Submitted, e.Peer = &kind, peer.Name
	}
	return e
}

func mirror(run *job.Run, peer Peer, d schemas.JobDelta, now time.Time) *job.Event {
	version, status := job.Version{Resync: peer.Resync, Seq: d.Seq}, d.Status
	if run.Deleted || !version.After(run.Version) || status.Replicas != len(run.Tasks) {
		return nil
	}
	e := run.Event()
	if run.State.IsFinal() { // a final state sticks
		if e.Deleted = d.Tombstone; !e.Deleted {
			return nil
		}
		return e
	}
	e = run.Advance(job.Progress{
		State: status.Status, Reason: status.Reason, Demoted: status.Demoted || status.Priority != run.Demand.Priority,
		Finished: status.EndedAt, Tasks: status.Tasks,
	}, version)
	e.Remote, e.Deleted = status.Execution, d.Tombstone && status.Status.IsFinal() && !e.Partial
	if len(run.Endpoints)+len(status.Endpoints) > 0 {
		e.Endpoints = rebase(d, now)
	}
	return e
}

// rebase moves leases from the peer's clock to ours.
func rebase(d schemas.JobDelta, now time.Time) *[]schemas.Endpoint {
	endpoints := make([]schemas.Endpoint, len(d.Status.Endpoints))
	for i, e := range d.Status.Endpoints {
		e.ExpiresAt = now.Add(min(e.ExpiresAt.Sub(d.Now), job.MaxLease))
		endpoints[i] = e
	}
	return &endpoints
}

// Unconfirmed reports whether a live run was once on the peer, which has not
// said so since its last resync began. A job still on its way never is.
func Unconfirmed(run *job.Run, peer Peer) bool {
	return run.Peer == peer.Name && run.Remote != 0 && !run.State.IsFinal() && run.Version.Resync < peer.Resync
}

// Sweep marks as lost a run that a finished resync did not confirm.
func Sweep(run *job.Run, peer Peer, now time.Time) *job.Event {
	if !Unconfirmed(run, peer) {
		return nil
	}
	return lose(run, now)
}

// Barred ends an outbound run whose peer has said that it will never start it.
func Barred(run *job.Run, now time.Time) *job.Event {
	if run.Remote != 0 {
		return lose(run, now)
	}
	return run.End(schemas.JobCancelled, cmp.Or(run.Cancel.Reason, "cancelled before it reached peer "+run.Peer), now)
}

// Acknowledgement is a report cut down to the fact that the peer holds the
// job. Every report from the same log outranks it.
func Acknowledgement(d schemas.JobDelta) *schemas.JobDelta {
	d.Seq, d.Status.Status, d.Status.Reason, d.Status.EndedAt, d.Status.Tasks = 0, schemas.JobRunning, "", time.Time{}, nil
	return &d
}

func lose(run *job.Run, now time.Time) *job.Event {
	return run.End(schemas.JobLost, "peer "+run.Peer+" no longer knows the job; it may or may not have finished", now)
}
