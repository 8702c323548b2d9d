package peer

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
)

func connect(t *testing.T) *streams.Conn {
	t.Helper()
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	return conn
}

func TestRacersShareOneKey(t *testing.T) {
	conn, keys := connect(t), make([]string, 8)
	var racers errgroup.Group
	for i := range keys {
		racers.Go(func() error {
			id, err := loadIdentity(t.Context(), conn)
			if err == nil {
				keys[i] = id.PublicKey()
			}
			return err
		})
	}
	require.NoError(t, racers.Wait())
	require.Len(t, slices.Compact(keys), 1)

	// A racer that found no key, and writes only now.
	bucket, err := conn.JetStream.KeyValue(t.Context(), keyBucket)
	require.NoError(t, err)
	require.NoError(t, createSeed(t.Context(), bucket))
	id, err := loadIdentity(t.Context(), conn)
	require.NoError(t, err)
	require.Equal(t, keys[0], id.PublicKey())
}

// Any replica may answer a direct get, also one that does not have the key yet.
func TestTheKeyIsReadFromTheLeader(t *testing.T) {
	conn := connect(t)
	direct, err := conn.NATS.SubscribeSync("$JS.API.DIRECT.GET.>")
	require.NoError(t, err)
	id, err := loadIdentity(t.Context(), conn)
	require.NoError(t, err)
	directGets := func() int {
		require.NoError(t, conn.NATS.Flush())
		count, _, err := direct.Pending()
		require.NoError(t, err)
		return count
	}
	require.Zero(t, directGets())

	bucket, err := conn.JetStream.KeyValue(t.Context(), keyBucket)
	require.NoError(t, err)
	entry, err := bucket.Get(t.Context(), seedKey)
	require.NoError(t, err)
	require.Equal(t, id.key.Seed(), entry.Value())
	require.Equal(t, 1, directGets(), "the bucket's own Get is one")
}

func TestOnlyDeletingTheBucketReplacesTheKey(t *testing.T) {
	conn, ctx := connect(t), t.Context()
	first, err := loadIdentity(ctx, conn)
	require.NoError(t, err)
	bucket, err := conn.JetStream.KeyValue(ctx, keyBucket)
	require.NoError(t, err)
	require.NoError(t, bucket.Delete(ctx, seedKey))
	_, err = loadIdentity(ctx, conn)
	require.ErrorContains(t, err, "delete the JetStream bucket kedge_federation")

	require.NoError(t, conn.JetStream.DeleteKeyValue(ctx, keyBucket))
	second, err := loadIdentity(ctx, conn)
	require.NoError(t, err)
	require.NotEqual(t, first.PublicKey(), second.PublicKey())
}
