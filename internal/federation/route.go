package federation

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Request is what routing needs to know of a submission.
type Request struct {
	Demand schemas.Demand
	// Pin is a peer's name, "local" or empty.
	Pin string
	// Stays is set for a child and for a job that a peer sent: a tree runs on
	// one cluster, and there is no second hop.
	Stays bool
	// Away rules out this cluster.
	Away bool
}

// Route reports whether a job is to be handed off. It only classifies: which
// peer takes the job is decided when one has room.
func (s *State) Route(r Request, local []job.Offer) (handOff bool, err error) {
	if r.Pin != "" && r.Pin != schemas.LocalCluster {
		return true, s.checkPin(r)
	}
	if !r.Away && job.Width(r.Demand, local) > 0 {
		return false, nil
	}
	mayLeave := r.Pin == "" && !r.Stays
	if mayLeave && slices.ContainsFunc(s.SortedPeers(), func(p Peer) bool { return p.mightFit(r.Demand) }) {
		return true, nil
	}
	if !r.Away && len(local) == 0 {
		return false, nil // the first worker has yet to join; the job says that it waits for one
	}
	where := "no worker"
	if r.Away {
		where = "no peer"
	} else if mayLeave && len(s.Peers) > 0 {
		where = "no worker and no peer"
	}
	return false, diag.Errorf(job.CodeUnschedulable, "%s could ever run %s", where, job.Shape(r.Demand)).
		WithRemedy("compare with `kedge pool list` and `kedge peer list`; ask for less, or start a worker that offers it")
}

func (s *State) checkPin(r Request) error {
	if r.Stays {
		return diag.Errorf(job.CodeInvalid, "a child job runs on its parent's cluster, and cannot go to %s", r.Pin).
			WithRemedy("leave out --cluster")
	}
	peer, err := s.Peer(r.Pin)
	if err == nil && peer.Card.Address == "" {
		return diag.Errorf(CodePeerInvalid, "peer %s has no address, so nothing can be sent to it", r.Pin).
			WithRemedy("add it again with --address")
	}
	return err
}

// mightFit gives a peer that has not yet been heard the benefit of the doubt.
func (p Peer) mightFit(d schemas.Demand) bool {
	return p.Card.Address != "" && (!p.heard() || job.Width(d, offers(p.Workers)) > 0)
}

func offers(workers []schemas.PeerWorker) []job.Offer {
	all := make([]job.Offer, len(workers))
	for i, w := range workers {
		all[i] = job.Offer{Attributes: w.Attributes, Capacity: w.Capacity}
	}
	return all
}
