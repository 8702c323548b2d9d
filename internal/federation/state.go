// Package federation decides which cluster runs a job, and keeps a parent's
// picture of its peers in step with them.
//
// It is pure, in the manner of package scheduler: methods read a [State] and
// return [Change] values. The two states never meet. This one holds
// [job.Outbound] values and the scheduler's holds [job.Local] ones.
package federation

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of refusals.
const (
	CodeUnknownPeer = "unknown_peer"
	CodePeerInvalid = "peer_invalid"
	codePeerInUse   = "peer_in_use"
)

// State is a cluster's peers and the jobs on their way to them.
type State struct {
	Peers map[string]Peer `json:"peers,omitempty"`
	// Leaving names the removed peers whose jobs have yet to be marked lost.
	Leaving []string `json:"leaving,omitempty"`
	// Handles are the live outbound jobs, oldest first.
	Handles []Handle `json:"handles,omitempty"`
	// Resyncs counts the full resyncs with all peers, present and past.
	Resyncs int `json:"resyncs,omitempty"`
}

// Peer is another cluster: what the operator said of it, and what it says.
type Peer struct {
	Config
	Contact
}

// Config is a peer's identity, address and trust.
type Config struct {
	Name string `json:"name"`
	// Card has no address if this cluster sends the peer nothing.
	Card schemas.PeerCard `json:"card"`
	// Submitters lists whose jobs the peer may hand to this cluster: a name,
	// *@domain or *. Empty means that it may ask for nothing at all.
	Submitters []string `json:"submitters,omitempty"`
}

// Contact is what sync has learned of a peer.
type Contact struct {
	Cursor string `json:"cursor,omitempty"`
	// Resync is the number of the last full resync.
	Resync int `json:"resync,omitempty"`
	// Sweep is set until the mirrors that the resync did not confirm are dealt with.
	Sweep bool `json:"sweep,omitempty"`
	// Workers is the last heartbeat. It is kept while the peer is unreachable.
	Workers []schemas.PeerWorker `json:"workers,omitempty"`
	// Trouble is why the last call failed.
	Trouble string `json:"trouble,omitempty"`
}

// Handle is an outbound job. It is durable before any call is made for it.
type Handle struct {
	job.Outbound
	Course
}

// Course is what changes about a handle.
type Course struct {
	// Peer is empty while the job is queued. Once set it never changes, because
	// from then on the peer may hold the job.
	Peer string `json:"peer,omitempty"`
	// Band is the priority that the job is sent with.
	Band schemas.Band `json:"band,omitempty"`
	// Counted is set once the peer's heartbeat includes the job. Until then the
	// room that it will take is reserved here.
	Counted bool `json:"counted,omitempty"`
	// Verdict and Reason are set on a job that ends in the queue.
	Verdict schemas.JobState `json:"verdict,omitempty"`
	Reason  string           `json:"reason,omitempty"`
}

// Change is one fact. Exactly one field is set.
type Change struct {
	AddPeer    *Config        `json:"add_peer,omitempty"`
	RemovePeer string         `json:"remove_peer,omitempty"`
	PeerGone   string         `json:"peer_gone,omitempty"`
	Contact    *ContactChange `json:"contact,omitempty"`
	Enqueue    *job.Outbound  `json:"enqueue,omitempty"`
	Course     *CourseChange  `json:"course,omitempty"`
	Forget     schemas.ID     `json:"forget,omitzero"`
}

// ContactChange replaces what is known of a peer.
type ContactChange struct {
	Peer string `json:"peer"`
	Contact
	// Counted lists the nonces of the jobs that this heartbeat includes.
	Counted []string `json:"counted,omitempty"`
}

// CourseChange replaces the course of a handle.
type CourseChange struct {
	Execution schemas.ID `json:"execution"`
	Course
}

// Apply folds one change into the state.
func (s *State) Apply(c Change) {
	switch {
	case c.AddPeer != nil:
		if s.Peers == nil {
			s.Peers = map[string]Peer{}
		}
		s.Peers[c.AddPeer.Name] = Peer{Config: *c.AddPeer, Contact: s.Peers[c.AddPeer.Name].Contact}
	case c.RemovePeer != "":
		delete(s.Peers, c.RemovePeer)
		s.Leaving = append(s.Leaving, c.RemovePeer)
	case c.PeerGone != "":
		s.Leaving = slices.DeleteFunc(s.Leaving, func(name string) bool { return name == c.PeerGone })
	case c.Contact != nil:
		s.applyContact(c.Contact)
	case c.Enqueue != nil:
		s.Handles = append(s.Handles, Handle{Outbound: *c.Enqueue})
	case c.Course != nil:
		if i := s.position(c.Course.Execution); i >= 0 {
			s.Handles[i].Course = c.Course.Course
		}
	case c.Forget != 0:
		if i := s.position(c.Forget); i >= 0 {
			s.Handles = slices.Delete(s.Handles, i, i+1)
		}
	}
}

func (s *State) applyContact(c *ContactChange) {
	s.Peers[c.Peer] = Peer{Config: s.Peers[c.Peer].Config, Contact: c.Contact}
	s.Resyncs = max(s.Resyncs, c.Resync)
	for i := range s.Handles {
		if h := &s.Handles[i]; h.Peer == c.Peer && slices.Contains(c.Counted, h.Nonce) {
			h.Counted = true
		}
	}
}

func (s *State) position(execution schemas.ID) int {
	for i := range s.Handles {
		if s.Handles[i].Execution == execution {
			return i
		}
	}
	return -1
}

// Handle returns the handle of an execution.
func (s *State) Handle(execution schemas.ID) (Handle, bool) {
	if i := s.position(execution); i >= 0 {
		return s.Handles[i], true
	}
	return Handle{}, false
}

// Enqueue adds a job to the queue, unless it has a handle. A cancel intent
// ends a job that is still queued, and no peer ever hears of it.
func (s *State) Enqueue(outbound job.Outbound, cancel job.CancelIntent) []Change {
	var changes []Change
	h, found := s.Handle(outbound.Execution)
	if !found {
		changes = append(changes, Change{Enqueue: &outbound})
	}
	if cancel.Version > 0 && h.queued() {
		changes = append(changes, steer(outbound.Execution, Course{Verdict: schemas.JobCancelled, Reason: cancel.Reason}))
	}
	return changes
}

// HasQueue reports whether any job waits for a peer.
func (s *State) HasQueue() bool {
	return slices.ContainsFunc(s.Handles, func(h Handle) bool { return h.queued() })
}

// Moved returns the handles whose course the changes set.
func (s *State) Moved(changes []Change) []Handle {
	var moved []Handle
	for _, c := range changes {
		if c.Course == nil {
			continue
		}
		if h, found := s.Handle(c.Course.Execution); found {
			moved = append(moved, h)
		}
	}
	return moved
}

// Forget drops the handle of a job that has ended.
func (s *State) Forget(execution schemas.ID) []Change {
	if s.position(execution) < 0 {
		return nil
	}
	return []Change{{Forget: execution}}
}

func (h *Handle) queued() bool { return h.Peer == "" && h.Verdict == "" }

func steer(execution schemas.ID, course Course) Change {
	return Change{Course: &CourseChange{Execution: execution, Course: course}}
}
