// Package source is the byte source: the JetStream object store that holds
// large results and bundles. Bytes are durable here before any event refers
// to them.
package source

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
)

// BucketName is the object store.
const BucketName = "kedge_source"

// DefaultInlineLimit is the size of the largest result that travels in its event.
const DefaultInlineLimit = 100 << 10

// Store is the byte source. It is safe for concurrent use.
type Store struct {
	conn        *streams.Conn
	stream      jetstream.Stream
	inlineLimit int
}

// Open returns the byte source, creating it if it is missing.
func Open(ctx context.Context, conn *streams.Conn, inlineLimit int) (*Store, error) {
	_, err := conn.EnsureObjectStore(ctx, jetstream.ObjectStoreConfig{
		Bucket: BucketName, Description: "Large results and bundles. Only `kedge result gc` removes from it.",
	})
	if err != nil {
		return nil, err
	}
	stream, err := streams.Retry(ctx, func(ctx context.Context) (jetstream.Stream, error) { return conn.JetStream.Stream(ctx, streamName) })
	return &Store{conn: conn, stream: stream, inlineLimit: inlineLimit}, err
}
