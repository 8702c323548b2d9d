package projection

import (
	"bytes"
	"context"
	"encoding/binary"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	eventsTable  = "kedge_events"
	eventColumns = "execution_id, event_id, chain, prev_event_id, sequence, event_type, created_at, urn, format_version, data"
	columnCount  = 10
)

// copyEvents writes COPY's binary format itself: boxing each value for pgx's CopyFrom costs as much as PostgreSQL's own work.
func copyEvents(ctx context.Context, conn *pgx.Conn, table string, events []schemas.Event) error {
	if len(events) == 0 {
		return nil
	}
	const header, trailer, usualRow = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00", "\xff\xff", 288
	out := append(make(rows, 0, usualRow*len(events)), header...)
	for i := range events {
		out.event(&events[i])
	}
	_, err := conn.PgConn().CopyFrom(ctx, bytes.NewReader(append(out, trailer...)), "COPY "+table+" ("+eventColumns+") FROM STDIN BINARY")
	return err
}

// mergeEvents is copyEvents for a batch of which some may be stored already.
func mergeEvents(ctx context.Context, tx pgx.Tx, events []schemas.Event) error {
	if _, err := tx.Exec(ctx, "CREATE TEMPORARY TABLE IF NOT EXISTS kedge_incoming (LIKE kedge_events) ON COMMIT DROP"); err != nil {
		return err
	}
	if err := copyEvents(ctx, tx.Conn(), "kedge_incoming", events); err != nil {
		return err
	}
	_, err := tx.Exec(ctx, "INSERT INTO kedge_events SELECT * FROM kedge_incoming ON CONFLICT DO NOTHING; TRUNCATE kedge_incoming")
	return err
}

// rows holds, for each row, the count of its fields, and then each field after its length.
type rows []byte

var postgresEpoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()

func (r *rows) event(e *schemas.Event) {
	*r = binary.BigEndian.AppendUint16(*r, columnCount)
	r.bigint(int64(e.Execution))
	r.bigint(int64(e.ID))
	r.text(e.Name)
	if r.nullUnless(e.PrevID != 0) {
		r.bigint(int64(e.PrevID))
	}
	r.bigint(int64(e.Sequence))
	r.text(string(e.Type))
	r.bigint(e.Time.UnixMicro() - postgresEpoch)
	if r.nullUnless(!e.URN.IsZero()) {
		r.text(e.URN.String())
	}
	r.word(4)
	r.word(e.Format)
	if r.nullUnless(len(e.Data) > 0) {
		r.json(e.Data)
	}
}

func (r *rows) word(n int) { *r = binary.BigEndian.AppendUint32(*r, uint32(n)) }

func (r *rows) nullUnless(present bool) bool {
	if !present {
		r.word(-1)
	}
	return present
}

func (r *rows) bigint(n int64) {
	r.word(8)
	*r = binary.BigEndian.AppendUint64(*r, uint64(n))
}

// replacement stands for what PostgreSQL's text cannot hold.
const replacement = "\uFFFD"

func (r *rows) text(text string) {
	text = strings.ReplaceAll(text, "\x00", replacement)
	r.word(len(text))
	*r = append(*r, text...)
}

func (r *rows) json(data []byte) {
	if !utf8.Valid(data) {
		data = bytes.ToValidUTF8(data, []byte(replacement))
	}
	r.word(len(data))
	*r = append(*r, data...)
}
