package backup

import (
	"context"
	"maps"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// A snapshot leaves out what is deleted before it gets there. So an execution
// that is collected meanwhile may be copied with its start and without its end,
// and would run again after a restore.

// survivors lists the executions of the log in order, or returns nil if nothing
// has been removed from it since it had the given state.
func survivors(ctx context.Context, conn *streams.Conn, before jetstream.StreamState) ([]schemas.ID, error) {
	log, err := wal.Open(ctx, conn)
	if err != nil {
		return nil, err
	}
	now, err := log.State(ctx)
	if err != nil || now.LastSequence-now.Events == before.LastSeq-before.Msgs {
		return nil, err
	}
	// JetStream's list of subjects comes in pages, and may skip one while others are removed.
	ids := map[schemas.ID]bool{}
	err = log.Scan(ctx, wal.MainChains, 0, func(event schemas.Event) error {
		ids[event.Execution] = true
		return nil
	})
	return append([]schemas.ID{}, slices.Sorted(maps.Keys(ids))...), err
}

func dropCollected(ctx context.Context, log *wal.Log, survivors []schemas.ID) error {
	if survivors == nil {
		return nil
	}
	ids, err := log.Executions(ctx)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if _, survived := slices.BinarySearch(survivors, id); !survived {
			if err := log.Purge(ctx, wal.OfExecution(id)); err != nil {
				return err
			}
		}
	}
	return nil
}
