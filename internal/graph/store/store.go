// Package store keeps graphs in SQLite or PostgreSQL, and runs queries on them.
//
// A Store creates, migrates and drops graphs. Each of these is atomic and safe
// to repeat, and Inspect tells whether it has happened. A Graph, from Open,
// prepares queries and loads and exports rows. Any number of processes may use
// one graph; its writers take turns.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Store is the graphs of one cluster.
type Store struct{ backend backend }

// site is where a graph's tables are: a directory, or a PostgreSQL schema.
type site struct {
	id      string
	retired string // the incarnation of a deleted graph; empty for the live one
}

// backend is what differs between the databases, apart from their SQL.
type backend interface {
	uri(id string) string
	sites(ctx context.Context) ([]site, error)
	// open fails with ErrNotFound if the site is absent.
	open(ctx context.Context, at site) (*database, error)
	// create makes a live site that fill has filled, or nothing. It fails with
	// errSiteExists if another process was first.
	create(ctx context.Context, id string, fill func(*sql.Tx, sqlgen.Dialect) error) error
	// retire moves the live site of a deleted graph to the given one.
	retire(ctx context.Context, to site) error
	erase(ctx context.Context, at site) error
	// sweep removes what a killed create or erase left behind.
	sweep() error
	close() error
}

var errSiteExists = errors.New("the graph exists")

// database is an open site.
type database struct {
	*sql.DB
	dialect sqlgen.Dialect
	release func() error
	tuning
}

// tuning is how a database wants to be used.
type tuning struct {
	lockRow     string // makes a SELECT exclude other writers
	insertBatch int    // rows in one INSERT
	// rebuildsIndexes says that a large load may drop indexes and build them
	// again, because readers do not notice.
	rebuildsIndexes        bool
	largeCache, smallCache string // for a load, and for all else
	inProcess              bool   // no statement waits on a network
	isDuplicate            func(error) bool
}

var validID = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_-]{0,127}$`)

func checkID(id string) error {
	if !validID.MatchString(id) {
		return failf(ErrInvalid, "%.140q is not a graph id", id)
	}
	return nil
}

// Close releases the store's connections. Close its graphs first.
func (s *Store) Close() error { return s.backend.close() }

// URI says where a graph is kept, without credentials.
func (s *Store) URI(id string) string { return s.backend.uri(id) }

// open opens a site and reads its header. The caller releases the database.
func (s *Store) open(ctx context.Context, at site) (*database, *header, error) {
	if err := checkID(at.id); err != nil {
		return nil, nil, err
	}
	db, err := s.backend.open(ctx, at)
	if err != nil {
		return nil, nil, err
	}
	h, err := readHeader(ctx, db, db.dialect, "")
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("open graph %s at %s: %w", at.id, s.URI(at.id), err), db.release())
	}
	return db, h, nil
}

// visit runs use on a site, whether or not its graph has been deleted.
func (s *Store) visit(ctx context.Context, at site, use func(*database, *header) error) error {
	db, h, err := s.open(ctx, at)
	if err != nil {
		return err
	}
	err = use(db, h)
	if released := db.release(); err == nil {
		return released
	}
	return err
}

// visitLive runs use on a graph that exists.
func (s *Store) visitLive(ctx context.Context, id string, use func(*database, *header) error) error {
	return s.visit(ctx, site{id: id}, func(db *database, h *header) error {
		if h.Deleted {
			return notFound(id)
		}
		return use(db, h)
	})
}

// Info is what a graph says about itself.
type Info struct {
	Schema *schema.Schema
	Head   Commit
}

// Inspect describes a graph. It fails with ErrNotFound only if the graph is
// certainly absent.
func (s *Store) Inspect(ctx context.Context, id string) (Info, error) {
	var info Info
	err := s.visitLive(ctx, id, func(_ *database, h *header) error {
		live, err := h.schema(id)
		info = Info{Schema: live, Head: h.head}
		return err
	})
	return info, err
}

// querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, sql string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, sql string, args ...any) *sql.Row
}

// transact commits what work does, or none of it.
func transact(ctx context.Context, db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if err = work(tx); err == nil {
		err = tx.Commit()
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

// snapshot runs reads that all see the graph at one moment.
func snapshot(ctx context.Context, db *database, read func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true, Isolation: sql.LevelRepeatableRead})
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	return read(tx)
}

func execAll(ctx context.Context, tx *sql.Tx, statements ...string) error {
	for _, statement := range statements {
		if statement == "" {
			continue
		}
		if _, err := tx.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// eachRow scans each row into the same targets and calls use, then closes rows.
func eachRow(rows *sql.Rows, targets []any, use func() error) error {
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		if err := use(); err != nil {
			return err
		}
	}
	return rows.Err()
}

// scanTargets returns n values and the pointers that Scan fills them through.
func scanTargets(n int) (values, targets []any) {
	both := make([]any, 2*n)
	for i := range n {
		both[n+i] = &both[i]
	}
	return both[:n], both[n:]
}
