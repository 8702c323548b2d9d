package peer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
)

const (
	keyBucket = "kedge_federation"
	seedKey   = "v1.ed25519-seed"
)

// Key is the cluster's identity, which is not read or made until it is needed.
type Key struct {
	Conn *streams.Conn

	loaded atomic.Pointer[Identity]
}

// Load returns the identity.
func (k *Key) Load(ctx context.Context) (Identity, error) {
	if id := k.loaded.Load(); id != nil {
		return *id, nil
	}
	id, err := LoadIdentity(ctx, k.Conn)
	if err == nil {
		k.loaded.Store(&id)
	}
	return id, err
}

// LoadIdentity returns the cluster's key, and makes it on first use.
//
// The key is kept in JetStream so that every role finds the same one, and
// outside the WAL so that it is never projected or shown.
func LoadIdentity(ctx context.Context, conn *streams.Conn) (Identity, error) {
	bucket, err := conn.JetStream.KeyValue(ctx, keyBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		bucket, err = conn.JetStream.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: keyBucket, Replicas: conn.Replicas()})
	}
	if err != nil {
		return Identity{}, fmt.Errorf("open the federation key: %w", err)
	}
	entry, err := bucket.Get(ctx, seedKey)
	if errors.Is(err, jetstream.ErrKeyNotFound) {
		entry, err = createSeed(ctx, bucket)
	}
	if err != nil {
		return Identity{}, fmt.Errorf("read the federation key: %w", err)
	}
	if len(entry.Value()) != ed25519.SeedSize {
		return Identity{}, fmt.Errorf("the federation key in the bucket %s is damaged", keyBucket)
	}
	return Identity{ed25519.NewKeyFromSeed(entry.Value())}, nil
}

// createSeed returns the winner's seed when processes race.
func createSeed(ctx context.Context, bucket jetstream.KeyValue) (jetstream.KeyValueEntry, error) {
	id, err := NewIdentity()
	if err != nil {
		return nil, err
	}
	if _, err := bucket.Create(ctx, seedKey, id.key.Seed()); err != nil && !errors.Is(err, jetstream.ErrKeyExists) {
		return nil, err
	}
	return bucket.Get(ctx, seedKey)
}
