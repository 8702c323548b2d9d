package projection_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/projection"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func TestProjection(t *testing.T) {
	ctx, url := t.Context(), testkit.Postgres(t)
	db, err := pgx.Connect(ctx, url)
	require.NoError(t, err)
	defer func() { _ = db.Close(ctx) }()
	column := func(query string) []string {
		rows, _ := db.Query(ctx, query) // CollectRows reports the error
		values, err := pgx.CollectRows(rows, pgx.RowTo[string])
		require.NoError(t, err)
		return values
	}
	const everyRow = "SELECT e::text FROM kedge_events e ORDER BY event_id"

	var log *wal.Log
	var tables *projection.Projection
	newLog := func() {
		conn, err := streams.New(testkit.NATS(t))
		require.NoError(t, err)
		log, err = wal.Open(ctx, conn)
		require.NoError(t, err)
		tables, err = projection.Open(url, log)
		require.NoError(t, err)
		t.Cleanup(tables.Close)
	}
	add := func(chain, data string) schemas.Event {
		event, _, err := log.Append(ctx, schemas.OwnerChain(chain), schemas.Draft{Type: "noted", URN: schemas.NewURN(1, "step"), Data: json.RawMessage(data)})
		require.NoError(t, err)
		return event
	}
	write := func(events ...schemas.Event) { require.NoError(t, tables.Write(ctx, events)) }
	newLog()

	t.Run("the first write copies what came before it", func(t *testing.T) {
		add("a", `1`)
		write(add("a", `2`))
		assert.Len(t, column(everyRow), 2)
	})
	t.Run("each field has its column", func(t *testing.T) {
		root, _, err := log.Append(ctx, schemas.MainChain(7), schemas.Draft{Type: schemas.EventExecutionStarted})
		require.NoError(t, err)
		next, _, err := log.Append(ctx, root.Chain, schemas.Draft{Type: "noted", URN: schemas.NewURN(7, "a b"), Data: json.RawMessage(`[1]`)})
		require.NoError(t, err)
		write(root, next)
		micros := func(e schemas.Event) int64 { return e.Time.UnixMicro() }
		assert.Equal(t, []string{
			fmt.Sprintf("(%d,main,,3,execution.started,%d,,1,)", root.ID, micros(root)),
			fmt.Sprintf("(%d,main,%d,4,noted,%d,noetl://default/default/results/7/a%%20b/0/0/1,1,[1])", next.ID, root.ID, micros(next)),
		}, column(`SELECT (event_id, chain, prev_event_id, sequence, event_type, (extract(epoch FROM created_at) * 1e6)::bigint, urn, format_version, data)::text
			FROM kedge_events WHERE execution_id = 7 ORDER BY sequence`))
	})
	t.Run("a redelivered event gives one row", func(t *testing.T) {
		again := add("a", `3`)
		write(again)
		write(again, add("a", `4`), again)
		assert.Equal(t, []string{"1", "2", "3", "4"}, column("SELECT data::text FROM kedge_events WHERE chain = 'a' ORDER BY sequence"))
	})
	t.Run("users' text stays as it was", func(t *testing.T) {
		const data = `{"n":18446744073709551616.10,"text":"\u0000'); DROP TABLE kedge_events; --"}`
		write(add("nul\x00", data))
		assert.Equal(t, []string{data}, column("SELECT data::text FROM kedge_events WHERE chain LIKE 'nul%'"))
	})
	for _, dropped := range []string{"kedge_events", "kedge_projection", "kedge_events, kedge_projection, kedge_migrations"} {
		t.Run("a rebuild gives the same rows after dropping "+dropped, func(t *testing.T) {
			before := column(everyRow)
			_, err := db.Exec(ctx, "DROP TABLE "+dropped)
			require.NoError(t, err)
			count, err := tables.Rebuild(ctx)
			require.NoError(t, err)
			assert.Equal(t, before, column(everyRow))
			assert.Len(t, before, count)
		})
	}
	t.Run("dropped tables come back at the next event", func(t *testing.T) {
		before := column(everyRow)
		_, err := db.Exec(ctx, "DROP TABLE kedge_events")
		require.NoError(t, err)
		write(add("a", `5`))
		assert.Len(t, column(everyRow), len(before)+1)
	})
	t.Run("a new log's low sequences are not taken for copied", func(t *testing.T) {
		before := column(everyRow)
		newLog()
		write(add("a", `6`))
		assert.Len(t, column(everyRow), len(before)+1)
	})
}
