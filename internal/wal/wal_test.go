package wal_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// open returns a log with a cache of its own, as each process has.
func open(t *testing.T, nc *nats.Conn) (*wal.Log, *streams.Conn) {
	t.Helper()
	conn, err := streams.New(nc)
	require.NoError(t, err)
	log, err := wal.Open(t.Context(), conn)
	require.NoError(t, err)
	return log, conn
}

func add(t *testing.T, log *wal.Log, chain schemas.Chain, kind schemas.EventType, key string) schemas.Event {
	t.Helper()
	event, _, err := log.Append(t.Context(), chain, schemas.Draft{Type: kind, Key: key})
	require.NoError(t, err)
	return event
}

func read(t *testing.T, log *wal.Log, chain schemas.Chain) (events []schemas.Event) {
	t.Helper()
	require.NoError(t, log.Read(t.Context(), chain, func(event schemas.Event) error {
		events = append(events, event)
		return nil
	}))
	return events
}

func breaches(t *testing.T, log *wal.Log, filter wal.Filter) (codes []string) {
	t.Helper()
	report, err := log.Verify(t.Context(), filter)
	require.NoError(t, err)
	for _, breach := range report.Breaches {
		codes = append(codes, breach.Code)
	}
	return codes
}

func TestRacingProcessesLeaveOneChainWithEachKeyOnce(t *testing.T) {
	nc, chain := testkit.NATS(t), schemas.OwnerChain("race")
	const keys = 40
	var wins atomic.Int32
	var racers sync.WaitGroup
	for range 6 {
		log, _ := open(t, nc)
		racers.Go(func() {
			for i := range keys {
				event, fresh, err := log.Append(t.Context(), chain, schemas.Draft{Type: "noted", Key: fmt.Sprint(i)})
				assert.NoError(t, err)
				assert.Equal(t, fmt.Sprint(i), event.Key)
				if fresh {
					wins.Add(1)
				}
			}
		})
	}
	racers.Wait()
	log, _ := open(t, nc)
	assert.EqualValues(t, keys, wins.Load())
	assert.Len(t, read(t, log, chain), keys)
	assert.Empty(t, breaches(t, log, wal.Everything))
}

func TestAMainChainHasOneRootAndEndsOnce(t *testing.T) {
	nc, chain := testkit.NATS(t), schemas.MainChain(7)
	log, _ := open(t, nc)
	_, _, err := log.Append(t.Context(), chain, schemas.Draft{Type: "noted"})
	require.ErrorIs(t, err, wal.ErrNoExecution)

	root := add(t, log, chain, schemas.EventExecutionStarted, "root")
	restarted, _ := open(t, nc)
	assert.Equal(t, root, add(t, restarted, chain, schemas.EventExecutionStarted, "root"))

	end := add(t, restarted, chain, schemas.EventExecutionFailed, "terminal")
	assert.Equal(t, end, add(t, log, chain, schemas.EventExecutionSucceeded, "terminal"), "the first ending stands, in spite of a stale cache")
	_, _, err = log.Append(t.Context(), chain, schemas.Draft{Type: "noted"})
	require.ErrorIs(t, err, wal.ErrClosed)
	assert.Equal(t, []schemas.Event{root, end}, read(t, log, chain))
}

func TestAnOversizedEventIsRefusedAndTheChainGoesOn(t *testing.T) {
	log, _ := open(t, testkit.NATS(t))
	chain := schemas.OwnerChain("large")
	_, _, err := log.Append(t.Context(), chain, schemas.Draft{Type: "noted", Data: schemas.MustJSON(strings.Repeat("x", 1320_000))})
	require.ErrorIs(t, err, wal.ErrTooLarge)
	_, _, err = log.Append(t.Context(), chain, schemas.Draft{Type: "noted", Data: schemas.MustJSON(strings.Repeat("x", wal.MaxEventBytes-500))})
	require.NoError(t, err)
	assert.Len(t, read(t, log, chain), 1)
}

func TestChainNamesAreNeverSubjectSyntax(t *testing.T) {
	log, _ := open(t, testkit.NATS(t))
	names := []string{"host.a", "host.*", "host.>", "host. a", "host..a", "host.=2A", "host.a\r\nPUB x 0", "host.é", "host."}
	for _, name := range names {
		add(t, log, schemas.OwnerChain(name), "noted", "")
	}
	for _, name := range names {
		events := read(t, log, schemas.OwnerChain(name))
		require.Len(t, events, 1, "%q", name)
		assert.Equal(t, name, events[0].Name)
	}
}

func TestAppendsCarryOnAcrossServerRestarts(t *testing.T) {
	dir, chain := t.TempDir(), schemas.OwnerChain("steady")
	server := testkit.NATSServer(t, dir, -1)
	port := server.Addr().(*net.TCPAddr).Port
	log, _ := open(t, testkit.ConnectNATS(t, server.ClientURL()))
	var acked atomic.Int32
	var stop atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for !stop.Load() {
			if _, _, err := log.Append(t.Context(), chain, schemas.Draft{Type: "noted"}); assert.NoError(t, err) {
				acked.Add(1)
			}
		}
	})
	awaitAppends := func() {
		goal := acked.Load() + 20
		testkit.Eventually(t, "more events are acknowledged", func() bool { return acked.Load() >= goal })
	}
	awaitAppends()
	server.Shutdown()
	server.WaitForShutdown()
	testkit.NATSServer(t, dir, port)
	awaitAppends()
	stop.Store(true)
	writer.Wait()
	assert.Len(t, read(t, log, chain), int(acked.Load()), "none is lost, and none is stored twice")
}

func TestVerifyNamesEachBreach(t *testing.T) {
	log, conn := open(t, testkit.NATS(t))
	forged := map[string]func(chain schemas.Chain, root, last schemas.Event) schemas.Event{
		"wal_broken_link": func(chain schemas.Chain, root, _ schemas.Event) schemas.Event {
			return schemas.Event{Format: 1, ID: 9, PrevID: root.ID, Chain: chain, Draft: schemas.Draft{Type: "noted"}}
		},
		"wal_second_root": func(chain schemas.Chain, _, _ schemas.Event) schemas.Event {
			return schemas.Event{Format: 1, ID: 9, Chain: chain, Draft: schemas.Draft{Type: "noted"}}
		},
		"wal_repeated_key": func(chain schemas.Chain, _, last schemas.Event) schemas.Event {
			return schemas.Event{Format: 1, ID: 9, PrevID: last.ID, Chain: chain, Draft: last.Draft}
		},
		"wal_misplaced_event": func(_ schemas.Chain, _, last schemas.Event) schemas.Event {
			return schemas.Event{Format: 1, ID: 9, PrevID: last.ID, Chain: schemas.MainChain(999), Draft: schemas.Draft{Type: "noted"}}
		},
		"wal_event_after_terminal": func(chain schemas.Chain, _, _ schemas.Event) schemas.Event {
			end := add(t, log, chain, schemas.EventExecutionSucceeded, "")
			return schemas.Event{Format: 1, ID: 9, PrevID: end.ID, Chain: chain, Draft: schemas.Draft{Type: "noted"}}
		},
		"wal_unreadable_event": func(schemas.Chain, schemas.Event, schemas.Event) schemas.Event { return schemas.Event{} },
	}
	var id schemas.ID
	for code, forge := range forged {
		id++
		chain := schemas.MainChain(id)
		event := forge(chain, add(t, log, chain, schemas.EventExecutionStarted, ""), add(t, log, chain, "noted", "key"))
		_, err := conn.JetStream.Publish(t.Context(), wal.OfChain(chain).Subject(), schemas.MustJSON(event))
		require.NoError(t, err)
		assert.Equal(t, []string{code}, breaches(t, log, wal.OfChain(chain)))
	}
}

func TestALostEventIsNoticedOnReading(t *testing.T) {
	log, conn := open(t, testkit.NATS(t))
	stream, err := conn.JetStream.Stream(t.Context(), wal.StreamName)
	require.NoError(t, err)
	for lost, code := range []string{"wal_missing_root", "wal_broken_link"} {
		chain := schemas.OwnerChain(code)
		events := []schemas.Event{add(t, log, chain, "a", ""), add(t, log, chain, "b", ""), add(t, log, chain, "c", "")}
		require.NoError(t, stream.DeleteMsg(t.Context(), events[lost].Sequence))
		require.ErrorIs(t, log.Read(t.Context(), chain, func(schemas.Event) error { return nil }), wal.ErrBroken)
		assert.Equal(t, []string{code}, breaches(t, log, wal.OfChain(chain)))
	}
}

type counter struct{ Sum, Applied int }

func (c *counter) Apply(event schemas.Event) error {
	var n int
	err := json.Unmarshal(event.Data, &n)
	c.Sum, c.Applied = c.Sum+n, c.Applied+1
	return err
}

func newCounter(log *wal.Log) *wal.View[*counter] {
	return wal.NewView(log, schemas.OwnerChain("counter"), func() *counter { return new(counter) })
}

func takeUpTo(limit int) func(*counter) (*schemas.Draft, error) {
	return func(c *counter) (*schemas.Draft, error) {
		if c.Sum == limit {
			return nil, nil
		}
		return &schemas.Draft{Type: "taken", Data: json.RawMessage("1")}, nil
	}
}

func TestViewsInManyProcessesActAsOneOwner(t *testing.T) {
	nc := testkit.NATS(t)
	var owners sync.WaitGroup
	for range 5 {
		log, _ := open(t, nc)
		view := newCounter(log)
		owners.Go(func() {
			for range 10 {
				assert.NoError(t, view.Update(t.Context(), takeUpTo(30)))
			}
		})
	}
	log, _ := open(t, nc)
	require.NoError(t, newCounter(log).Await(t.Context(), func(c *counter) bool { return c.Sum >= 30 }))
	owners.Wait()
	assert.Len(t, read(t, log, schemas.OwnerChain("counter")), 30)
}

func TestAViewStartsFromItsCheckpointAndOutlivesAPurge(t *testing.T) {
	log, conn := open(t, testkit.NATS(t))
	sum := func(view *wal.View[*counter]) (sum int) {
		require.NoError(t, view.Read(t.Context(), func(c *counter) error { sum = c.Sum; return nil }))
		return sum
	}
	writer, reader := newCounter(log), newCounter(log)
	require.NoError(t, writer.KeepCheckpoints(t.Context(), 1, 5))
	require.NoError(t, reader.KeepCheckpoints(t.Context(), 1, 5))
	for range 7 {
		require.NoError(t, writer.Update(t.Context(), takeUpTo(100)))
	}
	stream, err := conn.JetStream.Stream(t.Context(), wal.StreamName)
	require.NoError(t, err)
	require.NoError(t, stream.DeleteMsg(t.Context(), 1), "so that only the checkpoint can give the sum")
	assert.Equal(t, 7, sum(reader))

	require.NoError(t, log.Purge(t.Context(), wal.Everything))
	require.NoError(t, writer.Update(t.Context(), takeUpTo(100)))
	assert.Equal(t, 1, sum(reader))
}

func TestFollowSeesOldAndNewEventsInOrder(t *testing.T) {
	log, _ := open(t, testkit.NATS(t))
	chain := schemas.OwnerChain("followed")
	add(t, log, chain, "0", "")
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	var seen []schemas.EventType
	require.NoError(t, log.Follow(ctx, wal.OfChain(chain), 0, func(event schemas.Event) error {
		if seen = append(seen, event.Type); len(seen) == 3 {
			return wal.ErrStop
		}
		add(t, log, chain, schemas.EventType(fmt.Sprint(len(seen))), "")
		return nil
	}))
	assert.Equal(t, []schemas.EventType{"0", "1", "2"}, seen)
}
