package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// formatVersion is the version of the stored form of a graph.
const formatVersion = 1

// headerTable has one row. Every write transaction locks it first, which makes
// writers take turns, and updates it last.
const headerTable = "kedge_graph"

// Commit is one change to a graph's data or schema.
type Commit struct {
	ID, Parent string // the first commit has no Parent
	Version    int64  // counts commits, from 1
	At         time.Time
}

// header is that row.
type header struct {
	counters
	catalog
	digest, source string // of the schema
}

// counters is the part of the header that every write changes.
type counters struct {
	// shape changes with the schema. It is random, so that it also tells one
	// incarnation of a graph from the next.
	shape   string
	lastSeq int64
	head    Commit
}

// catalog is the part of the header that is stored as JSON.
type catalog struct {
	Layout  *sqlgen.Layout `json:"layout"`
	Kept    []kept         `json:"kept,omitempty"`
	Deleted bool           `json:"deleted,omitempty"`
}

func newID() string { return uuid.Must(uuid.NewV7()).String() }

func (c *counters) advance() {
	c.head = Commit{ID: newID(), Parent: c.head.ID, Version: c.head.Version + 1, At: time.Now().UTC().Truncate(time.Microsecond)}
}

func (h *header) schema(id string) (*schema.Schema, error) {
	s, err := schema.Parse("the schema stored in graph "+id, []byte(h.source))
	if err == nil && s.Digest != h.digest {
		return nil, fmt.Errorf("the schema stored in graph %s does not match its digest; restore the graph from a backup", id)
	}
	return s, err
}

func createHeader(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect) error {
	table := d.Qualify(headerTable)
	return execAll(ctx, tx,
		"CREATE TABLE "+table+` (format BIGINT, shape TEXT, last_seq BIGINT, version BIGINT, commit_id TEXT,
			parent_id TEXT, committed_at BIGINT, schema_digest TEXT, schema_source TEXT, catalog TEXT)`,
		fmt.Sprintf("INSERT INTO %s (format) VALUES (%d)", table, formatVersion))
}

// readCounters is readHeader without the large columns.
func readCounters(ctx context.Context, q querier, d sqlgen.Dialect, lock string) (counters, error) {
	var c counters
	err := c.scan(ctx, q, " FROM "+d.Qualify(headerTable)+lock)
	return c, err
}

// scan selects the counters, then whatever the rest of the statement adds.
func (c *counters) scan(ctx context.Context, q querier, rest string, more ...any) error {
	var micros int64
	targets := append([]any{&c.shape, &c.lastSeq, &c.head.Version, &c.head.ID, &c.head.Parent, &micros}, more...)
	err := q.QueryRowContext(ctx, "SELECT shape, last_seq, version, commit_id, parent_id, committed_at"+rest).Scan(targets...)
	c.head.At = time.UnixMicro(micros).UTC()
	return err
}

func readHeader(ctx context.Context, q querier, d sqlgen.Dialect, lock string) (*header, error) {
	from := " FROM " + d.Qualify(headerTable) + lock
	var format int
	if err := q.QueryRowContext(ctx, "SELECT format"+from).Scan(&format); err != nil {
		return nil, err
	}
	if format != formatVersion {
		return nil, failf(ErrUnsupported, "it is stored in format %d and this kedge reads format %d; upgrade kedge", format, formatVersion)
	}
	h := &header{}
	var encoded []byte
	if err := h.scan(ctx, q, ", schema_digest, schema_source, catalog"+from, &h.digest, &h.source, &encoded); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(encoded, &h.catalog); err != nil || h.Layout == nil {
		return nil, fmt.Errorf("its catalog is damaged: %.60q", encoded)
	}
	return h, nil
}

func (c *counters) save(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect) error {
	_, err := tx.ExecContext(ctx, "UPDATE "+d.Qualify(headerTable)+
		" SET shape = $1, last_seq = $2, version = $3, commit_id = $4, parent_id = $5, committed_at = $6",
		c.shape, c.lastSeq, c.head.Version, c.head.ID, c.head.Parent, c.head.At.UnixMicro())
	return err
}

func (h *header) save(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect) error {
	encoded, err := json.Marshal(h.catalog)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, "UPDATE "+d.Qualify(headerTable)+" SET schema_digest = $1, schema_source = $2, catalog = $3",
		h.digest, h.source, string(encoded))
	if err != nil {
		return err
	}
	return h.counters.save(ctx, tx, d)
}

// amend changes the header, and the tables that it describes, in one transaction.
func (db *database) amend(ctx context.Context, change func(*sql.Tx, *header) error) error {
	return transact(ctx, db.DB, func(tx *sql.Tx) error {
		h, err := readHeader(ctx, tx, db.dialect, db.lockRow)
		if err != nil {
			return err
		}
		if err := change(tx, h); err != nil {
			return err
		}
		return h.save(ctx, tx, db.dialect)
	})
}
