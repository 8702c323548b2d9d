package kernel_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/projection"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func openLog(b *testing.B, s *server.Server) (*wal.Log, *streams.Conn) {
	conn, err := streams.New(testkit.ConnectNATS(b, s.ClientURL()))
	require.NoError(b, err)
	log, err := wal.Open(b.Context(), conn)
	require.NoError(b, err)
	return log, conn
}

func BenchmarkAppends(b *testing.B) {
	log, conn := openLog(b, testkit.NATSServer(b, b.TempDir(), -1))
	_, err := conn.EnsureStream(b.Context(), jetstream.StreamConfig{Name: "RAW", Subjects: []string{"raw.>"}})
	require.NoError(b, err)
	draft := schemas.Draft{Type: "noted", Data: schemas.MustJSON(strings.Repeat("x", 200))}
	sample, _, err := log.Append(b.Context(), schemas.OwnerChain("sample"), draft)
	require.NoError(b, err)
	body := schemas.MustJSON(sample)

	const events = 3200
	for _, writers := range []int{1, 64} {
		rate := func(write func(writer string) error) func() float64 {
			return func() float64 {
				return events / testkit.Seconds(func() {
					var writing sync.WaitGroup
					for writer := range writers {
						writing.Go(func() {
							for range events / writers {
								assert.NoError(b, write(fmt.Sprint(writer)))
							}
						})
					}
					writing.Wait()
				})
			}
		}
		testkit.Compare(b, testkit.Comparison{
			Work: fmt.Sprintf("Chained appends, %d at a time", writers), Beside: "raw JetStream publishes", Unit: "events/s", AtLeast: 0.8,
			Ours: rate(func(writer string) error {
				_, _, err := log.Append(b.Context(), schemas.OwnerChain(writer), draft)
				return err
			}),
			Peer: rate(func(writer string) error {
				_, err := conn.JetStream.Publish(b.Context(), "raw."+writer, body)
				return err
			}),
		})
	}
}

// fill writes finished executions of one step each into a JetStream directory, unsynced to be quick.
func fill(b *testing.B, dir string, executions int) (events []schemas.Event) {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, JetStream: true, StoreDir: dir, NoSigs: true, NoLog: true})
	require.NoError(b, err)
	s.Start()
	defer s.WaitForShutdown()
	defer s.Shutdown()
	require.True(b, s.ReadyForConnections(testkit.Patience))
	_, conn := openLog(b, s)
	for i := range executions {
		id := snowflake.New()
		urn := schemas.NewURN(id, "step")
		var previous schemas.ID
		var after uint64 // the log keeps this header, and readers pay for it
		for _, draft := range []schemas.Draft{
			{Type: schemas.EventExecutionStarted, Key: "root", Data: schemas.MustJSON(schemas.ExecutionStarted{Start: startOf("step")})},
			{Type: schemas.EventStepClaimed, Key: "claim/" + urn.Path() + "/1", URN: urn, Data: schemas.MustJSON(schemas.Claim{Number: 1, Round: 1})},
			{Type: schemas.EventStepSucceeded, Key: "outcome/" + urn.Path(), URN: urn, Data: schemas.MustJSON(schemas.Outcome{URN: urn, Status: schemas.StatusSucceeded})},
			{Type: schemas.EventExecutionSucceeded, Key: "terminal", Data: schemas.MustJSON(schemas.ExecutionEnded{Status: schemas.StatusSucceeded})},
		} {
			event := schemas.Event{Format: schemas.EventFormat, ID: snowflake.New(), PrevID: previous, Chain: schemas.MainChain(id), Time: id.Time(), Draft: draft}
			_, err := conn.JetStream.PublishAsync(wal.OfChain(event.Chain).Subject(), schemas.MustJSON(event), jetstream.WithExpectLastSequencePerSubject(after))
			require.NoError(b, err)
			events, previous = append(events, event), event.ID
			after = uint64(len(events))
		}
		if i%500 == 0 || i == executions-1 {
			<-conn.JetStream.PublishAsyncComplete()
		}
	}
	return events
}

func BenchmarkProjection(b *testing.B) {
	ctx, dir, url := b.Context(), b.TempDir(), testkit.Postgres(b)
	events := len(fill(b, dir, 25_000))
	log, conn := openLog(b, testkit.NATSServer(b, dir, -1))
	tables, err := projection.Open(url, log)
	require.NoError(b, err)
	defer tables.Close()
	require.NoError(b, tables.Ensure(ctx))
	db, err := pgx.Connect(ctx, url)
	require.NoError(b, err)
	defer func() { _ = db.Close(ctx) }()
	stored, _ := db.Query(ctx, "SELECT execution_id, event_id, chain, prev_event_id, sequence, event_type, created_at, urn, format_version, data::text FROM kedge_events")
	var columns []string
	for _, field := range stored.FieldDescriptions() {
		columns = append(columns, field.Name)
	}
	rows, err := pgx.CollectRows(stored, func(row pgx.CollectableRow) ([]any, error) { return row.Values() })
	require.NoError(b, err)

	rate := func(write func()) func() float64 {
		return func() float64 {
			_, err := db.Exec(ctx, "TRUNCATE kedge_events; UPDATE kedge_projection SET copied_to = 0")
			require.NoError(b, err)
			seconds := testkit.Seconds(write)
			var count int
			require.NoError(b, db.QueryRow(ctx, "SELECT count(*) FROM kedge_events").Scan(&count))
			require.Equal(b, events, count)
			return float64(count) / seconds
		}
	}
	testkit.Compare(b, testkit.Comparison{
		Work: "Projection catch-up", Beside: "pgx CopyFrom of the same rows", Unit: "events/s", AtLeast: 0.5,
		Ours: rate(func() {
			job := tables.Job()
			job.Name += "-" + snowflake.New().String()
			consumer := bridge.NewConsumer(conn, job, slog.Default())
			running, stop := context.WithCancel(ctx)
			defer stop()
			go func() { _ = consumer.Run(running) }()
			consumer.AwaitCaughtUp(ctx)
		}),
		Peer: rate(func() {
			_, err := db.CopyFrom(ctx, pgx.Identifier{"kedge_events"}, columns, pgx.CopyFromRows(rows))
			require.NoError(b, err)
		}),
	})
}

func BenchmarkLongLog(b *testing.B) {
	type site struct {
		*harness.Kedge
		events []schemas.Event
	}
	newSite := func(executions int) site {
		k := harness.New(b)
		s := site{k, fill(b, k.DataDir+"/nats", executions)}
		dev := k.Dev() // its consumers catch up once, as they would have along the way
		js := k.Attach().Streams.JetStream
		dev.Await("the bridge has caught up", func() (idle bool) {
			stream, err := js.Stream(b.Context(), wal.StreamName)
			require.NoError(b, err)
			idle = true
			for consumer := range stream.ListConsumers(b.Context()).Info() {
				idle = idle && consumer.NumPending == 0 && consumer.NumAckPending == 0
			}
			return idle
		})
		dev.Stop()
		return s
	}
	long, short := newSite(100_000), newSite(1000)
	compare := func(work string, measure func(site) float64) {
		testkit.Compare(b, testkit.Comparison{
			Work: work + ", 100,000 finished executions", Beside: "1,000", Unit: "ms", AtMost: 2,
			Ours: func() float64 { return 1000 * measure(long) }, Peer: func() float64 { return 1000 * measure(short) },
		})
	}
	status := func(s site) float64 {
		return testkit.Seconds(func() { s.Status(s.events[len(s.events)/2].Execution) })
	}
	compare("Start-up of `kedge dev`", func(s site) float64 {
		var dev *harness.Dev
		defer func() { dev.Stop() }()
		return testkit.Seconds(func() { dev = s.Dev() })
	})
	compare("`kedge status` with nothing running", status)

	logs := map[*harness.Kedge]*wal.Log{}
	for _, s := range []site{long, short} {
		s.Dev()
		logs[s.Kedge] = s.Attach().WAL
	}
	compare("`kedge status` beside `kedge dev`", status)
	checked := 0
	compare("An uncached barrier check", func(s site) float64 {
		const checks = 90
		return testkit.Seconds(func() {
			for range checks {
				checked++
				outcome, err := barrier.Lookup(b.Context(), logs[s.Kedge], s.events[(checked*len(s.events)/4000)*4+1].URN)
				require.NoError(b, err)
				require.NotNil(b, outcome)
			}
		}) / checks
	})
}
