package jobstore

import (
	"context"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// AddPeer adds a peer or replaces its configuration.
func (s *Store) AddPeer(ctx context.Context, config federation.Config) error {
	if err := s.finishRemovals(ctx); err != nil {
		return err
	}
	return s.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.AddPeer(config) })
}

// RemovePeer forgets a peer. If it runs jobs of this cluster, that takes force,
// and they are marked lost.
func (s *Store) RemovePeer(ctx context.Context, name string, force bool) error {
	err := s.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.RemovePeer(name, force) })
	if err != nil {
		return err
	}
	return s.finishRemovals(ctx)
}

func (s *Store) leaving(ctx context.Context) (peers []string, err error) {
	err = s.ReadFederation(ctx, func(state *federation.State) { peers = slices.Clone(state.Leaving) })
	return peers, err
}

// finishRemovals ends what removed peers still ran. Their children's mirrors have no handle that would.
func (s *Store) finishRemovals(ctx context.Context) error {
	peers, err := s.leaving(ctx)
	for i := 0; err == nil && i < len(peers); i++ {
		err = s.finishRemoval(ctx, peers[i])
	}
	return err
}

func (s *Store) finishRemoval(ctx context.Context, peer string) error {
	runs, err := s.Runs(ctx, func(run *job.Run) bool { return run.Peer == peer && !run.State.IsFinal() })
	if err != nil {
		return err
	}
	// If another process has finished meanwhile, the runs may be those of a new peer of that name.
	if peers, err := s.leaving(ctx); err != nil || !slices.Contains(peers, peer) {
		return err
	}
	for _, lost := range runs {
		err := s.UpdateRecord(ctx, lost.ID, func(r *job.Record) (*job.Event, error) {
			return r.Runs[lost.Index].End(schemas.JobLost, federation.Removed(peer), time.Now().UTC()), nil
		})
		if err != nil {
			return err
		}
	}
	if err := s.dropSpend(ctx, peer); err != nil {
		return err
	}
	return s.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.FinishRemoval(peer), nil })
}

func (s *Store) dropSpend(ctx context.Context, peer string) error {
	return s.Schedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.ReportSpend(peer, nil) })
}

// dropSpendOfRemovedPeers makes up for a removal that a last sync overtook.
// No later report would replace that spend.
func (s *Store) dropSpendOfRemovedPeers(ctx context.Context) error {
	var sources []string
	err := s.ReadScheduler(ctx, func(state *scheduler.State) {
		for source, users := range state.Elsewhere {
			if len(users) > 0 {
				sources = append(sources, source)
			}
		}
	})
	for i := 0; err == nil && i < len(sources); i++ {
		if _, err = s.Peer(ctx, sources[i]); diag.HasCode(err, federation.CodeUnknownPeer) {
			err = s.dropSpend(ctx, sources[i])
		}
	}
	return err
}
