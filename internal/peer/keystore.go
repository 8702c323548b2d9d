package peer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	keyBucket = "kedge-federation"
	seedKey   = "v1.ed25519-seed"
)

// LoadIdentity returns the cluster's key, and makes it on first use.
//
// The key is kept in JetStream so that every role finds the same one, and
// outside the WAL so that it is never projected or shown.
func LoadIdentity(ctx context.Context, js jetstream.JetStream, replicas int) (Identity, error) {
	bucket, err := js.KeyValue(ctx, keyBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		bucket, err = js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: keyBucket, Replicas: replicas})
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
