package wal_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const crowdKeys = 200

// crowd has two callers on each log ask for each key at once, and checks that
// one of them wins, that all are told the same event, and that the chain is whole.
func crowd(t *testing.T, logs ...*wal.Log) {
	t.Helper()
	chain := schemas.OwnerChain("crowd")
	var told sync.Map
	var wins atomic.Int32
	var callers sync.WaitGroup
	for i := range 2 * crowdKeys * len(logs) {
		callers.Go(func() {
			key := fmt.Sprint(i / len(logs) / 2)
			event, fresh, err := logs[i%len(logs)].Append(t.Context(), chain, schemas.Draft{Type: "noted", Key: key})
			assert.NoError(t, err)
			first, _ := told.LoadOrStore(key, event)
			assert.Equal(t, first, event)
			if fresh {
				wins.Add(1)
			}
		})
	}
	callers.Wait()
	assert.EqualValues(t, crowdKeys, wins.Load())
	events := read(t, logs[0], chain)
	assert.Len(t, events, crowdKeys)
	for _, event := range events {
		answer, _ := told.Load(event.Key)
		assert.Equal(t, event, answer)
	}
	assert.Empty(t, breaches(t, logs[0], wal.Everything))
}

// batchedEvents counts the events that were stored as part of a batch.
func batchedEvents(t *testing.T, conn *streams.Conn) (count int) {
	t.Helper()
	stream, err := conn.JetStream.Stream(t.Context(), wal.StreamName)
	require.NoError(t, err)
	for sequence := range stream.CachedInfo().State.LastSeq {
		message, err := stream.GetMsg(t.Context(), sequence+1)
		require.NoError(t, err)
		count += len(message.Header.Values("Nats-Batch-Id"))
	}
	return count
}

func TestAppendsThatQueueShareABatch(t *testing.T) {
	log, conn := open(t, testkit.NATS(t))
	crowd(t, log)
	assert.Greater(t, batchedEvents(t, conn), crowdKeys/2)
}

func TestBatchesOfRacingProcessesLeaveOneChain(t *testing.T) {
	nc := testkit.NATS(t)
	a, _ := open(t, nc)
	b, _ := open(t, nc)
	c, _ := open(t, nc)
	crowd(t, a, b, c)
}

func TestAppendsGoAloneWhereBatchesAreRefused(t *testing.T) {
	nc := testkit.NATS(t)
	unaware, conn := open(t, nc)
	stream, err := conn.JetStream.Stream(t.Context(), wal.StreamName)
	require.NoError(t, err)
	config := stream.CachedInfo().Config
	config.AllowAtomicPublish = false
	_, err = conn.JetStream.UpdateStream(t.Context(), config)
	require.NoError(t, err)
	aware, _ := open(t, nc)
	crowd(t, unaware, aware)
	assert.Zero(t, batchedEvents(t, conn))
}

// ackLoser is a connection that breaks instead of delivering the first ack of a batch.
type ackLoser struct {
	net.Conn
	lost *atomic.Bool
	nats *server.Server
}

func (l ackLoser) Dial(string, string) (_ net.Conn, err error) {
	l.Conn, err = net.Dial("tcp", l.nats.Addr().String())
	return l, err
}

func (l ackLoser) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	if bytes.Contains(p[:n], []byte(`"count":`)) && !l.lost.Swap(true) {
		return 0, net.ErrClosed
	}
	return n, err
}

func TestABatchWhoseAckIsLostIsStoredOnceAndStillWins(t *testing.T) {
	t.Parallel()
	loser := ackLoser{lost: new(atomic.Bool), nats: testkit.NATSServer(t, t.TempDir(), -1)}
	nc, err := nats.Connect(loser.nats.ClientURL(), nats.SetCustomDialer(loser), nats.ReconnectWait(0))
	require.NoError(t, err)
	t.Cleanup(nc.Close)
	log, _ := open(t, nc)
	crowd(t, log)
	assert.True(t, loser.lost.Load())
}

func TestOneCallersTroubleSparesTheRestOfItsBatch(t *testing.T) {
	log, _ := open(t, testkit.NATS(t))
	chain := schemas.OwnerChain("mixed")
	oversized := schemas.MustJSON(strings.Repeat("x", wal.MaxEventBytes))
	var callers sync.WaitGroup
	for i := range 100 {
		callers.Go(func() {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			draft := schemas.Draft{Type: "noted", Key: fmt.Sprint(i)}
			switch {
			case i%50 == 49:
				draft.Data = oversized
				_, _, err := log.Append(ctx, chain, draft)
				assert.ErrorIs(t, err, wal.ErrTooLarge)
			case i%2 == 0:
				go cancel()
				_, _, _ = log.Append(ctx, chain, draft) // it may be stored or not
			default:
				_, fresh, err := log.Append(ctx, chain, draft)
				assert.NoError(t, err)
				assert.True(t, fresh)
			}
		})
	}
	callers.Wait()
	assert.Empty(t, breaches(t, log, wal.Everything))
}
