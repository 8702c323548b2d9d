package bridge_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

type rig struct {
	*testing.T
	conn *streams.Conn
	log  *wal.Log

	mu      sync.Mutex
	handled []schemas.EventType
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	log, err := wal.Open(t.Context(), conn)
	require.NoError(t, err)
	return &rig{T: t, conn: conn, log: log}
}

func (r *rig) add(kinds ...schemas.EventType) {
	for _, kind := range kinds {
		_, _, err := r.log.Append(r.Context(), schemas.OwnerChain("test"), schemas.Draft{Type: kind})
		require.NoError(r, err)
	}
}

func (r *rig) consume(name string, handle func(context.Context, []schemas.Event) error) (c *bridge.Consumer, stop func()) {
	return r.run(bridge.Job{Name: name, Filter: wal.Everything, Handle: handle})
}

func (r *rig) run(job bridge.Job) (c *bridge.Consumer, stop func()) {
	c = bridge.NewConsumer(r.conn, job, slog.New(slog.DiscardHandler))
	ctx, cancel := context.WithCancel(r.Context())
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(r, c.Run(ctx)) })
	r.Cleanup(running.Wait)
	return c, func() { cancel(); running.Wait() }
}

func (r *rig) keep(_ context.Context, events []schemas.Event) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, event := range events {
		r.handled = append(r.handled, event.Type)
	}
	return nil
}

func (r *rig) hasHandled(kinds ...schemas.EventType) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !slices.ContainsFunc(kinds, func(kind schemas.EventType) bool { return !slices.Contains(r.handled, kind) })
}

func (r *rig) awaitHandled(kinds ...schemas.EventType) {
	testkit.Eventually(r, "every event is handled", func() bool { return r.hasHandled(kinds...) })
}

func TestAnEventIsAckedOnlyAfterItsEffect(t *testing.T) {
	r := newRig(t)
	r.add("a", "b")
	failing, stop := r.consume("job", func(context.Context, []schemas.Event) error { return errors.New("the disk is full") })
	testkit.Eventually(t, "it reports trouble", func() bool { return failing.Trouble() != nil })
	lag, err := failing.Lag(t.Context())
	require.NoError(t, err)
	assert.EqualValues(t, 2, lag)
	stop()

	r.consume("job", r.keep)
	r.awaitHandled("a", "b")
}

func TestAStuckJobHoldsUpNoOther(t *testing.T) {
	r := newRig(t)
	var stuck atomic.Bool
	r.consume("stuck", func(ctx context.Context, _ []schemas.Event) error {
		stuck.Store(true)
		<-ctx.Done()
		return ctx.Err()
	})
	r.consume("job", r.keep)
	r.add("a")
	testkit.Eventually(t, "one job is stuck", stuck.Load)
	r.add("b")
	r.awaitHandled("a", "b")
}

func TestPoisonIsParkedAndItsBatchGoesOn(t *testing.T) {
	r := newRig(t)
	r.add("a", "poison", "b")
	_, err := r.conn.JetStream.Publish(t.Context(), wal.OfChain(schemas.OwnerChain("other")).Subject(), []byte("not an event"))
	require.NoError(t, err)
	r.add("c")
	r.consume("job", func(ctx context.Context, events []schemas.Event) error {
		if slices.ContainsFunc(events, func(event schemas.Event) bool { return event.Type == "poison" }) {
			return bridge.Poison(errors.New("no such\ncommand"))
		}
		return r.keep(ctx, events)
	})
	r.awaitHandled("a", "b", "c")

	parked, err := bridge.Parked(t.Context(), r.conn)
	require.NoError(t, err)
	assert.EqualValues(t, 2, parked.CachedInfo().State.Msgs)
	first, err := parked.GetMsg(t.Context(), 1)
	require.NoError(t, err)
	assert.Equal(t, "no such command", first.Header.Get("Kedge-Error"))
}

func TestALostConsumerIsMadeAgain(t *testing.T) {
	r := newRig(t)
	r.consume("job", r.keep)
	r.add("a")
	r.awaitHandled("a")
	require.NoError(t, r.conn.JetStream.DeleteConsumer(t.Context(), wal.StreamName, "job"))
	r.add("b")
	r.awaitHandled("b")
}

func TestASweepThatIsCutShortSkipsNothing(t *testing.T) {
	r := newRig(t)
	const writers, each = 500, 12
	var writing sync.WaitGroup
	for range writers {
		writing.Go(func() { r.add(slices.Repeat([]schemas.EventType{"noted"}, each)...) })
	}
	writing.Wait()

	var seen [writers*each + 2]atomic.Int32
	var mended, reachedTheEnd atomic.Bool
	job := bridge.Job{Name: "job", Filter: wal.Everything, Unordered: true, Handle: func(_ context.Context, events []schemas.Event) error {
		if events[0].Sequence == 1 && !mended.Load() {
			return errors.New("the database is down")
		}
		for _, event := range events {
			seen[event.Sequence].Add(1)
		}
		reachedTheEnd.CompareAndSwap(false, events[len(events)-1].Sequence == writers*each)
		return nil
	}}
	_, stop := r.run(job)
	testkit.Eventually(t, "later batches overtake the first", reachedTheEnd.Load)
	stop()

	mended.Store(true)
	consumer, _ := r.run(job)
	consumer.AwaitCaughtUp(t.Context())
	r.add("after the sweep")
	consumer.AwaitCaughtUp(t.Context())
	for sequence := 1; sequence < len(seen); sequence++ {
		require.NotZero(t, seen[sequence].Load(), "event %d", sequence)
	}
	assert.EqualValues(t, 1, seen[1].Load(), "the consumer does not deliver again what was swept")
}

// JetStream counts an event as pending only after it has acked the append. Many consumers widen that gap.
func TestCaughtUpCoversAnEventThatWasJustAppended(t *testing.T) {
	r := newRig(t)
	for i := range 500 {
		_, err := r.conn.JetStream.CreateConsumer(t.Context(), wal.StreamName, jetstream.ConsumerConfig{
			Name: "idle-" + strconv.Itoa(i), MemoryStorage: true, InactiveThreshold: time.Hour,
		})
		require.NoError(t, err)
	}
	consumer, _ := r.consume("job", r.keep)
	for i := range 100 {
		kind := schemas.EventType("event-" + strconv.Itoa(i))
		r.add(kind)
		consumer.AwaitCaughtUp(t.Context())
		require.True(t, r.hasHandled(kind), kind)
	}
}
