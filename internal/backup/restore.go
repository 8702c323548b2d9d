package backup

import (
	"context"
	"errors"
	"io"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// markerStream exists from the start of a restore to its end. A part of a log
// looks like a whole one in which less has happened, so nothing may run on it.
const markerStream = "KEDGE_RESTORING"

// RefuseUnfinished returns an error if a restore has begun and not ended.
func RefuseUnfinished(ctx context.Context, conn *streams.Conn) error {
	if marker, err := find(ctx, conn, markerStream); marker == nil {
		return err
	}
	return diag.Errorf("restore_unfinished", "a restore of this log is in progress, or was cut short").
		WithRemedy("let it end, or run `kedge restore` again")
}

// Restore copies the backup to a JetStream whose log is missing or empty, and
// returns the executions that are open in it. If it is cut short, call it again.
func (f *File) Restore(ctx context.Context, conn *streams.Conn) (open []schemas.ID, err error) {
	if err := begin(ctx, conn); err != nil {
		return nil, err
	}
	for _, stream := range f.Streams {
		if err := remove(ctx, conn, stream.Config.Name); err != nil {
			return nil, err
		}
		stream.Config.Replicas, stream.Config.Placement = conn.Replicas(), nil
		if err := f.read(entryOf(stream.Config.Name), func(r io.Reader) error { return upload(ctx, conn, stream, r) }); err != nil {
			return nil, err
		}
	}
	log, err := wal.Open(ctx, conn)
	if err != nil {
		return nil, err
	}
	if err := dropCollected(ctx, log, f.Survivors); err != nil {
		return nil, err
	}
	store, err := execution.NewStore(ctx, conn, log)
	if err != nil {
		return nil, err
	}
	if open, err = store.Reindex(ctx); err != nil {
		return nil, err
	}
	if err := store.ForgetOutsideTemporal(ctx); err != nil {
		return nil, err
	}
	if err := remove(ctx, conn, checkpointStream); err != nil {
		return nil, err
	}
	return open, remove(ctx, conn, markerStream)
}

func begin(ctx context.Context, conn *streams.Conn) error {
	if marker, err := find(ctx, conn, markerStream); marker != nil || err != nil {
		return err
	}
	switch log, err := find(ctx, conn, wal.StreamName); {
	case err != nil:
		return err
	case log != nil && log.State.Msgs > 0:
		return diag.Errorf("log_not_empty", "the log here holds %d events, and a restore overwrites none", log.State.Msgs).
			WithRemedy("restore into a new --data-dir, or into a NATS account that has no %s stream", wal.StreamName)
	case log != nil && log.State.Consumers > 0 && isConsumed(ctx, conn):
		return diag.Errorf("log_in_use", "a bridge is running on this log").WithRemedy("stop every role, and `kedge dev`, before a restore")
	}
	_, err := conn.EnsureStream(ctx, jetstream.StreamConfig{Name: markerStream, Description: "`kedge restore` has begun and not ended."})
	return err
}

func isConsumed(ctx context.Context, conn *streams.Conn) (waiting bool) {
	log, err := conn.JetStream.Stream(ctx, wal.StreamName)
	if err != nil {
		return false
	}
	for consumer := range log.ListConsumers(ctx).Info() {
		waiting = waiting || consumer.NumWaiting > 0
	}
	return waiting
}

// find describes a stream, or returns nil if there is none.
func find(ctx context.Context, conn *streams.Conn, name string) (*jetstream.StreamInfo, error) {
	stream, err := streams.Retry(ctx, func(ctx context.Context) (jetstream.Stream, error) { return conn.JetStream.Stream(ctx, name) })
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return stream.CachedInfo(), nil
}

func remove(ctx context.Context, conn *streams.Conn, name string) error {
	err := streams.Do(ctx, func(ctx context.Context) error { return conn.JetStream.DeleteStream(ctx, name) })
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil
	}
	return err
}
