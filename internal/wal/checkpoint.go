package wal

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"

	"github.com/nats-io/nats.go/jetstream"
)

// checkpoints spare a new View most of a long chain. They are only a cache:
// one that is missing, stale or unreadable costs time and nothing else.
type checkpoints struct {
	store  jetstream.ObjectStore
	name   string
	every  int
	behind int // events applied since the last checkpoint
}

type checkpoint[S any] struct {
	At    cursor `json:"at"`
	State S      `json:"state"`
}

// KeepCheckpoints makes the view save its state as JSON every so many events,
// and start from the newest copy. Raise version when the state's shape or
// meaning changes. Call it before the view is used.
func (v *View[S]) KeepCheckpoints(ctx context.Context, version, every int) error {
	store, err := v.log.conn.EnsureObjectStore(ctx, jetstream.ObjectStoreConfig{
		Bucket: "kedge_checkpoints", Description: "Folded state of long chains. Safe to delete.",
	})
	if err == nil {
		v.checkpoints = &checkpoints{store: store, name: fmt.Sprintf("%s/v%d", v.chain, version), every: every}
	}
	return err
}

func (v *View[S]) loadCheckpoint(ctx context.Context) {
	if v.checkpoints == nil {
		return
	}
	saved := checkpoint[S]{State: v.initial()}
	if data, err := v.checkpoints.store.GetBytes(ctx, v.checkpoints.name); err == nil && json.Unmarshal(data, &saved) == nil {
		v.state, v.at = saved.State, saved.At
	}
}

func (v *View[S]) saveCheckpointIfDue(ctx context.Context) {
	if v.checkpoints == nil || v.checkpoints.behind < v.checkpoints.every {
		return
	}
	v.checkpoints.behind = 0
	data, err := json.Marshal(checkpoint[S]{At: v.at, State: v.state})
	if err == nil {
		_, err = v.checkpoints.store.PutBytes(ctx, v.checkpoints.name, data)
	}
	if err != nil {
		slog.WarnContext(ctx, "could not save a checkpoint", "chain", v.chain, "error", err)
	}
}
