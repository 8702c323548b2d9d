package projection

import (
	"bytes"
	"context"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/kedgeworks/kedge/schemas"
)

const eventsTable = "kedge_events"

var eventColumns = []string{"execution_id", "event_id", "chain", "prev_event_id", "sequence", "event_type", "created_at", "urn", "format_version", "data"}

// database is a pool or a transaction.
type database interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
	CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, rows pgx.CopyFromSource) (int64, error)
}

func copyEvents(ctx context.Context, db database, table string, events []schemas.Event) error {
	if len(events) == 0 {
		return nil
	}
	_, err := db.CopyFrom(ctx, pgx.Identifier{table}, eventColumns, pgx.CopyFromSlice(len(events), func(i int) ([]any, error) {
		return rowOf(events[i]), nil
	}))
	return err
}

// mergeEvents is copyEvents for a batch of which some may be stored already.
func mergeEvents(ctx context.Context, tx pgx.Tx, events []schemas.Event) error {
	if _, err := tx.Exec(ctx, "CREATE TEMPORARY TABLE IF NOT EXISTS kedge_incoming (LIKE kedge_events) ON COMMIT DROP"); err != nil {
		return err
	}
	if err := copyEvents(ctx, tx, "kedge_incoming", events); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, "INSERT INTO kedge_events SELECT * FROM kedge_incoming ON CONFLICT DO NOTHING; TRUNCATE kedge_incoming")
	return err
}

func rowOf(event schemas.Event) []any {
	var previous, urn, data any
	if event.PrevID != 0 {
		previous = int64(event.PrevID)
	}
	if event.URN != (schemas.URN{}) {
		urn = event.URN.String()
	}
	if len(event.Data) > 0 {
		data = bytes.ToValidUTF8(event.Data, []byte(replacement))
	}
	return []any{
		int64(event.Execution), int64(event.ID), storable(event.Name), previous, int64(event.Sequence),
		storable(string(event.Type)), event.Time, urn, int32(event.Format), data,
	}
}

const replacement = "\uFFFD"

// storable replaces the one character that PostgreSQL's text cannot hold.
func storable(text string) string { return strings.ReplaceAll(text, "\x00", replacement) }
