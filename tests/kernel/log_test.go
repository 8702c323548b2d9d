package kernel_test

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestBatchedAppendsOutliveTheKillOfTheLeader(t *testing.T) {
	t.Parallel()
	for _, nodes := range []int{1, 3} {
		t.Run(fmt.Sprint(nodes, " nodes"), func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartNATS(t, nodes, harness.SyncedNATS, "")
			conn, err := streams.New(testkit.ConnectNATS(t, cluster.URL()))
			require.NoError(t, err)
			log, err := wal.Open(t.Context(), conn)
			require.NoError(t, err)

			const writers, each = 300, 20 // a backlog that is long enough to be swept
			chain := schemas.OwnerChain("busy")
			var acked sync.Map
			var count atomic.Int32
			var writing sync.WaitGroup
			for range writers {
				writing.Go(func() {
					for range each {
						event, _, err := log.Append(t.Context(), chain, schemas.Draft{Type: "noted"})
						if assert.NoError(t, err) {
							acked.Store(event.ID, event.Sequence)
							count.Add(1)
						}
					}
				})
			}
			leader := cluster.Leader(wal.StreamName)
			testkit.Eventually(t, "some batches are stored", func() bool { return count.Load() > 2*writers })
			leader.Restart()
			writing.Wait()

			var stored int
			require.NoError(t, log.Read(t.Context(), chain, func(event schemas.Event) error {
				sequence, _ := acked.Load(event.ID)
				require.Equal(t, event.Sequence, sequence, "what is stored was acknowledged, with its sequence")
				stored++
				return nil
			}))
			assert.Equal(t, writers*each, stored)

			sweepAway(t, conn, &acked)
			acked.Range(func(id, _ any) bool { return assert.Fail(t, "the bridge skipped an event", "%s", id) })
		})
	}
}

// sweepAway runs a bridge's job that deletes each event's id, until it has caught up.
func sweepAway(t *testing.T, conn *streams.Conn, ids *sync.Map) {
	forget := func(_ context.Context, events []schemas.Event) error {
		for _, event := range events {
			ids.Delete(event.ID)
		}
		return nil
	}
	consumer := bridge.NewConsumer(conn, bridge.Job{Name: "sweeper", Filter: wal.Everything, Unordered: true, Handle: forget}, slog.Default())
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, consumer.Run(t.Context())) })
	t.Cleanup(running.Wait)
	testkit.Eventually(t, "the job has caught up", func() bool {
		lag, err := consumer.Lag(t.Context())
		return err == nil && lag == 0
	})
}
