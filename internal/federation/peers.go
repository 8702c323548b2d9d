package federation

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// AddPeer adds a peer or replaces its configuration.
func (s *State) AddPeer(config Config) ([]Change, error) {
	if err := config.check(); err != nil {
		return nil, diag.Errorf(CodePeerInvalid, "%v", err)
	}
	if slices.Contains(s.Leaving, config.Name) {
		return nil, diag.Errorf(codePeerInUse, "peer %s is being removed", config.Name).WithRemedy("run the command again")
	}
	for _, other := range s.SortedPeers() {
		if other.Name != config.Name && other.Card.PublicKey == config.Card.PublicKey {
			return nil, diag.Errorf(CodePeerInvalid, "that card is already the one of peer %s", other.Name).
				WithRemedy("use that name, or first run `kedge peer remove %s`", other.Name)
		}
	}
	if config.Card.Address == "" && s.Sent(config.Name) > 0 {
		return nil, diag.Errorf(codePeerInUse, "peer %s still runs jobs of this cluster, so it needs an address", config.Name)
	}
	if reflect.DeepEqual(s.Peers[config.Name].Config, config) {
		return nil, nil
	}
	return []Change{{AddPeer: &config}}, nil
}

// RemovePeer forgets a peer. With force, the jobs that it may hold are lost.
func (s *State) RemovePeer(name string, force bool) ([]Change, error) {
	if _, err := s.Peer(name); err != nil {
		return nil, err
	}
	if n := s.Sent(name); n > 0 && !force {
		return nil, diag.Errorf(codePeerInUse, "peer %s runs %d job(s) of this cluster", name, n).
			WithRemedy("wait for them or cancel them; --force gives them up as lost, and they may go on running there")
	}
	changes := []Change{{RemovePeer: name}}
	for _, h := range s.Handles {
		if h.Peer == name {
			changes = append(changes, steer(h.Execution, Course{Peer: name, Verdict: schemas.JobLost, Reason: Removed(name)}))
		}
	}
	return changes, nil
}

// FinishRemoval records that nothing is left of a removed peer.
func (s *State) FinishRemoval(name string) []Change {
	if !slices.Contains(s.Leaving, name) {
		return nil
	}
	return []Change{{PeerGone: name}}
}

// Removed is the reason given to the jobs of a peer that was removed.
func Removed(peer string) string { return "peer " + peer + " was removed" }

// Explain says why a live job that belongs to a peer waits, given what
// [State.Plan] says of it.
func (s *State) Explain(run *job.Run, queued string) string {
	silence := s.Peers[run.Peer].Silence()
	switch {
	case run.Peer == "":
		return cmp.Or(queued, "waiting for a peer to be chosen")
	case run.Cancel.Version > 0:
		return strings.TrimSuffix("waiting for peer "+run.Peer+" to confirm the cancel: "+silence, ": ")
	case run.Remote == 0:
		return strings.TrimSuffix("waiting for peer "+run.Peer+" to accept it: "+silence, ": ")
	case silence != "":
		return silence + "; this is the last that was heard of the job"
	case run.State == schemas.JobPending:
		return "on peer " + run.Peer + ": " + cmp.Or(run.Reason, "waiting for the scheduler")
	}
	return run.Reason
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

// heard reports whether the peer has ever answered.
func (c Contact) heard() bool { return c.Cursor != "" }

// Reachable reports whether the peer answered the last call.
func (c Contact) Reachable() bool { return c.heard() && c.Trouble == "" }

// Accepts reports whether the peer may hand off this user's jobs.
func (c Config) Accepts(submitter string) bool {
	return slices.ContainsFunc(c.Submitters, func(pattern string) bool {
		domain, wildcard := strings.CutPrefix(pattern, "*")
		return pattern == submitter || wildcard && strings.HasSuffix(submitter, domain)
	})
}

func (c Config) check() error {
	if err := job.CheckName("peer name", c.Name); err != nil {
		return err
	}
	if strings.EqualFold(c.Name, schemas.LocalCluster) {
		return fmt.Errorf("%q is what a cluster calls itself: choose another name", c.Name)
	}
	if c.Card.Address == "" && len(c.Submitters) == 0 {
		return errors.New("the peer would have no use: give --address to send it jobs, or --allow-submitter to take its jobs")
	}
	for _, pattern := range c.Submitters {
		if pattern != "*" && job.CheckName("", strings.TrimPrefix(pattern, "*@")) != nil {
			return fmt.Errorf("allowed submitter %q must be a user's name, *@domain or *", pattern)
		}
	}
	return nil
}
