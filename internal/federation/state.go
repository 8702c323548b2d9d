// Package federation decides which cluster runs a job, and keeps a parent's
// picture of its peers in step with them.
//
// It is pure, in the manner of package scheduler: methods read a [State] and
// return [Change] values. The two states never meet. This one holds
// [job.Outbound] values and the scheduler's holds [job.Local] ones.
package federation

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of refusals.
const (
	CodeUnknownPeer = "unknown_peer"
	CodePeerInvalid = "peer_invalid"
	CodePeerInUse   = "peer_in_use"
)

// State is a cluster's peers and the jobs on their way to them.
type State struct {
	Peers map[string]Peer `json:"peers,omitempty"`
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

// Enqueue adds a job to the queue, unless it has a handle.
func (s *State) Enqueue(outbound job.Outbound) []Change {
	if s.position(outbound.Execution) >= 0 {
		return nil
	}
	return []Change{{Enqueue: &outbound}}
}

// Withdraw cancels a job that is still queued. No peer ever hears of it.
func (s *State) Withdraw(execution schemas.ID, reason string) []Change {
	if h, found := s.Handle(execution); !found || !h.queued() {
		return nil
	}
	return []Change{steer(execution, Course{Verdict: schemas.JobCancelled, Reason: reason})}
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

// AddPeer adds a peer or replaces its configuration.
func (s *State) AddPeer(config Config) ([]Change, error) {
	if err := config.check(); err != nil {
		return nil, diag.Errorf(CodePeerInvalid, "%v", err)
	}
	for _, other := range s.SortedPeers() {
		if other.Name != config.Name && other.Card.PublicKey == config.Card.PublicKey {
			return nil, diag.Errorf(CodePeerInvalid, "that card is already the one of peer %s", other.Name).
				WithRemedy("use that name, or first run `kedge peer remove %s`", other.Name)
		}
	}
	if config.Card.Address == "" && s.Sent(config.Name) > 0 {
		return nil, diag.Errorf(CodePeerInUse, "peer %s still runs jobs of this cluster, so it needs an address", config.Name)
	}
	if reflect.DeepEqual(s.Peers[config.Name].Config, config) {
		return nil, nil
	}
	return []Change{{AddPeer: &config}}, nil
}

// Peer returns the peer of that name.
func (s *State) Peer(name string) (Peer, error) {
	peer, known := s.Peers[name]
	if !known {
		remedy := "add it with `kedge peer add`"
		if len(s.Peers) > 0 {
			remedy = diag.Suggest(name, slices.Sorted(maps.Keys(s.Peers)))
		}
		return peer, diag.Errorf(CodeUnknownPeer, "no peer is named %q", name).WithRemedy("%s", remedy)
	}
	return peer, nil
}

// Sent counts the live jobs that a peer may hold.
func (s *State) Sent(peer string) int {
	n := 0
	for i := range s.Handles {
		if s.Handles[i].Peer == peer {
			n++
		}
	}
	return n
}

// SortedPeers lists the peers by name.
func (s *State) SortedPeers() []Peer {
	return slices.SortedFunc(maps.Values(s.Peers), func(a, b Peer) int { return cmp.Compare(a.Name, b.Name) })
}

// Heard reports whether the peer has ever answered.
func (c Contact) Heard() bool { return c.Cursor != "" }

// Reachable reports whether the peer answered the last call.
func (c Contact) Reachable() bool { return c.Heard() && c.Trouble == "" }

// Accepts reports whether the peer may hand off this user's jobs.
func (c Config) Accepts(submitter string) bool {
	return slices.ContainsFunc(c.Submitters, func(pattern string) bool {
		domain, wildcard := strings.CutPrefix(pattern, "*")
		return pattern == submitter || wildcard && strings.HasSuffix(submitter, domain)
	})
}
