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
	id, err := loadIdentity(ctx, k.Conn)
	if err == nil {
		k.loaded.Store(&id)
	}
	return id, err
}

// loadIdentity returns the cluster's key, and makes it on first use.
//
// The key is kept in JetStream so that every role finds the same one, and
// outside the WAL so that it is never projected or shown.
func loadIdentity(ctx context.Context, conn *streams.Conn) (Identity, error) {
	bucket, err := streams.Retry(ctx, func(ctx context.Context) (jetstream.KeyValue, error) {
		bucket, err := conn.JetStream.KeyValue(ctx, keyBucket)
		if errors.Is(err, jetstream.ErrBucketNotFound) {
			return conn.JetStream.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: keyBucket, Replicas: conn.Replicas()})
		}
		return bucket, err
	})
	if err != nil {
		return Identity{}, fmt.Errorf("open the federation key: %w", err)
	}
	seed, err := readSeed(ctx, conn)
	if err == nil && seed.Sequence == 0 {
		if err = createSeed(ctx, bucket); err == nil {
			seed, err = readSeed(ctx, conn)
		}
	}
	if err != nil {
		return Identity{}, fmt.Errorf("read the federation key: %w", err)
	}
	if len(seed.Data) != ed25519.SeedSize {
		return Identity{}, fmt.Errorf("the federation key is damaged: restore a backup, or delete the JetStream bucket %s and pair again", keyBucket)
	}
	return Identity{ed25519.NewKeyFromSeed(seed.Data)}, nil
}

// readSeed asks the leader. The bucket's own Get asks any replica, and those of a new bucket are not yet ready.
func readSeed(ctx context.Context, conn *streams.Conn) (streams.Message, error) {
	return conn.Last(ctx, "KV_"+keyBucket, "$KV."+keyBucket+"."+seedKey)
}

// createSeed leaves the winner's seed when processes race.
func createSeed(ctx context.Context, bucket jetstream.KeyValue) error {
	id, err := NewIdentity()
	if err != nil {
		return err
	}
	return streams.Do(ctx, func(ctx context.Context) error {
		if _, err := bucket.Update(ctx, seedKey, id.key.Seed(), 0); !streams.IsConflict(err) {
			return err
		}
		return nil
	})
}
