package peerlink

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	longPoll   = 20 * time.Second
	firstPause = 50 * time.Millisecond
	maxPause   = 2 * time.Second
)

// Follow syncs with every peer that has an address, each on its own, until ctx
// ends. Several processes may do so at once.
func (l *Link) Follow(ctx context.Context) error {
	var followers sync.WaitGroup
	defer followers.Wait()
	ctx, stopAll := context.WithCancel(ctx)
	defer stopAll()

	type follower struct {
		card schemas.PeerCard
		stop context.CancelFunc
	}
	following := map[string]follower{}
	return l.Jobs.WatchFederation(ctx, func(state *federation.State) {
		for name, f := range following {
			if state.Peers[name].Card != f.card {
				f.stop()
				delete(following, name)
			}
		}
		for name, p := range state.Peers {
			if _, followed := following[name]; !followed && p.Card.Address != "" {
				ctx, stop := context.WithCancel(ctx)
				following[name] = follower{p.Card, stop}
				followers.Go(func() { l.follow(ctx, name) })
			}
		}
	})
}

func (l *Link) follow(ctx context.Context, name string) {
	for pause := firstPause; ctx.Err() == nil; {
		err := l.pull(ctx, name, longPoll)
		if err == nil || ctx.Err() != nil {
			pause = firstPause
			continue
		}
		if pause == firstPause {
			l.Logger.Warn("cannot sync with a peer until this passes", "peer", name, "error", err)
		}
		trouble := fmt.Sprintf("%.300s", err)
		// If the log cannot be written either, the next round says so.
		_ = l.Jobs.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.Failed(name, trouble), nil })
		pace.Sleep(ctx, pause)
		pause = min(2*pause, maxPause)
	}
}

// pull fetches and records one page of a peer's changes. The cursor is saved
// last, and all before it can be repeated, so a crash loses nothing.
func (l *Link) pull(ctx context.Context, name string, wait time.Duration) error {
	p, client, err := l.dial(ctx, name)
	if err != nil {
		return err
	}
	if !p.Reachable() || p.Sweep {
		wait = 0
	}
	page, err := client.Sync(ctx, schemas.SyncRequest{Cursor: p.Cursor, WaitMS: wait.Milliseconds()})
	if err != nil {
		return err
	}
	if page.Cursor == "" {
		return errors.New("its answer has no cursor")
	}
	if page.Stale {
		var begun bool
		if p, begun, err = l.resync(ctx, p); err != nil || !begun {
			return err
		}
	}
	if err := l.record(ctx, p, page); err != nil {
		return err
	}
	// A stale page was read before its resync began, and may miss a job that was delivered meanwhile.
	swept := p.Sweep && !page.More && !page.Stale
	if swept {
		if err := l.sweep(ctx, p); err != nil {
			return err
		}
	}
	return l.Jobs.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.Synced(p, page, swept), nil })
}

// resync begins one, unless another process has moved the cursor.
func (l *Link) resync(ctx context.Context, p federation.Peer) (_ federation.Peer, begun bool, err error) {
	var changes []federation.Change
	err = l.Jobs.Federate(ctx, func(state *federation.State) ([]federation.Change, error) {
		changes = state.Resync(p.Name, p.Cursor)
		return changes, nil
	})
	if err != nil || len(changes) == 0 {
		return p, false, err
	}
	p.Contact = changes[0].Contact.Contact
	return p, true, nil
}

func (l *Link) record(ctx context.Context, p federation.Peer, page schemas.SyncResponse) error {
	for _, relayed := range page.Logs {
		if err := l.relay(ctx, p.Name, relayed); err != nil {
			return err
		}
	}
	for _, delta := range page.Jobs {
		if err := l.Jobs.Mirror(ctx, p, delta); err != nil {
			return err
		}
	}
	maps.DeleteFunc(page.Spend, func(_ string, amount int64) bool { return amount <= 0 })
	return l.Jobs.Schedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.ReportSpend(p.Name, page.Spend) })
}

func (l *Link) relay(ctx context.Context, peer string, relayed schemas.RelayedLog) error {
	id, err := job.ParseID(relayed.JobID)
	if err != nil {
		return err
	}
	root, err := l.Jobs.SentRoot(ctx, peer, id, relayed.Nonce)
	if err != nil || root == 0 {
		return err
	}
	err = l.Logs.Append(ctx, tasklog.Chunk{
		URN: job.RelayedURN(relayed.URN, id, root), Rerun: relayed.Rerun, Stream: tasklog.Stream(relayed.Stream),
		Offset: relayed.Offset, End: relayed.End, Time: relayed.Time, Cluster: peer, Data: relayed.Data,
	})
	if misplaced, ok := errors.AsType[*tasklog.MisplacedError](err); ok {
		// Only a restored or collected log has such a gap. It must not hold up the peer's other jobs.
		l.Logger.Warn("dropped a piece of a peer's log", "peer", peer, "job", id, "error", misplaced)
		return nil
	}
	return err
}

func (l *Link) sweep(ctx context.Context, p federation.Peer) error {
	unconfirmed, err := l.Jobs.Runs(ctx, func(run *job.Run) bool { return federation.Unconfirmed(run, p) })
	for i := 0; err == nil && i < len(unconfirmed); i++ {
		run := unconfirmed[i]
		err = l.Jobs.UpdateRecord(ctx, run.ID, func(r *job.Record) (*job.Event, error) {
			return federation.Sweep(r.Runs[run.Index], p, time.Now().UTC()), nil
		})
	}
	return err
}
