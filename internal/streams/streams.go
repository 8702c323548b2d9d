// Package streams is Kedge's connection to JetStream. It declares streams and
// object stores, and carries calls across restarts and leader elections.
package streams

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Conn is a connection to JetStream. It is safe for concurrent use.
type Conn struct {
	NATS      *nats.Conn
	JetStream jetstream.JetStream
	// Reconcile makes the Ensure methods update what exists, as `kedge init` does.
	Reconcile bool
}

// New wraps a NATS connection.
func New(conn *nats.Conn) (*Conn, error) {
	js, err := jetstream.New(conn)
	return &Conn{NATS: conn, JetStream: js}, err
}

// Replicas is the number of copies that streams should have: 3 in a cluster, else 1.
func (c *Conn) Replicas() int {
	if c.NATS.ConnectedClusterName() != "" {
		return 3
	}
	return 1
}

// CanResetConsumers reports whether the server can move a consumer to a sequence, as NATS can from 2.14.
func (c *Conn) CanResetConsumers() bool {
	_, level := c.NATS.ConnectedServerJetStream()
	return level >= 4
}

// Kedge's streams use no message ids, and a server that starts reads again all that lies within this window.
const shortestDuplicateWindow = 100 * time.Millisecond

// EnsureStream returns the stream, creating it on disk and replicated if it is missing.
func (c *Conn) EnsureStream(ctx context.Context, config jetstream.StreamConfig) (jetstream.Stream, error) {
	config.Storage, config.Replicas = jetstream.FileStorage, c.Replicas()
	config.Duplicates = shortestDuplicateWindow
	stream, err := Retry(ctx, func(ctx context.Context) (jetstream.Stream, error) {
		stream, err := c.JetStream.Stream(ctx, config.Name)
		if errors.Is(err, jetstream.ErrStreamNotFound) || err == nil && c.Reconcile {
			return c.JetStream.CreateOrUpdateStream(ctx, config)
		}
		return stream, err
	})
	if err != nil {
		return nil, fmt.Errorf("open the JetStream stream %s: %w", config.Name, err)
	}
	return stream, nil
}

// EnsureObjectStore is EnsureStream for an object store.
func (c *Conn) EnsureObjectStore(ctx context.Context, config jetstream.ObjectStoreConfig) (jetstream.ObjectStore, error) {
	config.Storage, config.Replicas = jetstream.FileStorage, c.Replicas()
	store, err := Retry(ctx, func(ctx context.Context) (jetstream.ObjectStore, error) {
		store, err := c.JetStream.ObjectStore(ctx, config.Bucket)
		if errors.Is(err, jetstream.ErrBucketNotFound) || err == nil && c.Reconcile {
			return c.JetStream.CreateOrUpdateObjectStore(ctx, config)
		}
		return store, err
	})
	if err != nil {
		return nil, fmt.Errorf("open the JetStream object store %s: %w", config.Bucket, err)
	}
	return store, nil
}
