package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Embedder turns texts into vectors of the given length. An empty model means
// the provider's own.
type Embedder interface {
	Embed(ctx context.Context, model string, dimensions int, texts []string) ([][]float32, error)
}

// Options configure an open graph.
type Options struct {
	Embedder Embedder // nil if the graph has no embedding provider
}

// Graph is an open graph, safe for concurrent use. It keeps the schema that it
// was opened with. After a migration its queries still give right answers,
// except that one which meets something dropped fails with ErrStale.
type Graph struct {
	store    *Store
	id       string
	db       *database
	schema   *schema.Schema
	layout   *sqlgen.Layout
	shape    string
	embedder Embedder

	turn       chan struct{} // queues this process's writers without tying up connections
	statements sync.Map      // the open *Statement, as keys
}

// Open opens a graph with its live schema.
func (s *Store) Open(ctx context.Context, id string, o Options) (*Graph, error) {
	db, h, err := s.open(ctx, site{id: id})
	if err != nil {
		return nil, err
	}
	live, err := h.schema(id)
	if h.Deleted {
		err = notFound(id)
	}
	if err != nil {
		_ = db.release()
		return nil, err
	}
	return &Graph{
		store: s, id: id, db: db, schema: live, layout: h.Layout, shape: h.shape, embedder: o.Embedder,
		turn: make(chan struct{}, 1),
	}, nil
}

// Schema returns the schema that the graph was opened with.
func (g *Graph) Schema() *schema.Schema { return g.schema }

// DB returns the database, for measuring a statement against its bare SQL.
func (g *Graph) DB() *sql.DB { return g.db.DB }

// Close closes the graph and its statements.
func (g *Graph) Close() error {
	var err error
	for st := range g.statements.Range {
		err = errors.Join(err, st.(*Statement).Close())
	}
	return errors.Join(err, g.db.release())
}

func (g *Graph) rows(e *schema.Entity) sqlgen.Rows {
	return sqlgen.Rows{Dialect: g.db.dialect, Table: g.layout.Table(e)}
}

func (g *Graph) stale() error {
	return failf(ErrStale, "graph %s has been migrated or deleted since it was opened; load the current revision", g.id)
}

// explain turns the database's complaint about a missing table or column into
// ErrStale. Asking only after a failure keeps the check off the path of reads.
func (g *Graph) explain(ctx context.Context, err error) error {
	if err == nil || errors.As(err, new(failure)) {
		return err
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	moved := g.store.visitLive(ctx, g.id, func(_ *database, h *header) error {
		if h.shape != g.shape {
			return ErrStale
		}
		return nil
	})
	if errors.Is(moved, ErrStale) || errors.Is(moved, ErrNotFound) {
		return g.stale()
	}
	return fmt.Errorf("graph %s: %w", g.id, err)
}

// Change is what a mutation or a load did.
type Change struct {
	Nodes, Edges int64
	Commit       *Commit // nil if nothing changed
}

func (c *Change) count(e *schema.Entity, rows int64) {
	if e.IsEdge() {
		c.Edges += rows
	} else {
		c.Nodes += rows
	}
}

// write runs work as one transaction and one commit.
func (g *Graph) write(ctx context.Context, work func(*writer) error) (Change, error) {
	select {
	case g.turn <- struct{}{}:
		defer func() { <-g.turn }()
	case <-ctx.Done():
		return Change{}, ctx.Err()
	}
	var change Change
	err := transact(ctx, g.db.DB, func(tx *sql.Tx) error {
		state, err := readCounters(ctx, tx, g.db.dialect, g.db.lockRow)
		if err != nil {
			return err
		}
		w := &writer{graph: g, tx: tx, base: state.lastSeq, lastSeq: state.lastSeq, shape: state.shape, sinks: map[*schema.Entity]*sink{}}
		if err := work(w); err != nil {
			return err
		}
		if change = w.change; change == (Change{}) {
			return nil
		}
		state.lastSeq = w.lastSeq
		state.advance()
		change.Commit = &state.head
		return state.save(ctx, tx, g.db.dialect)
	})
	if err != nil {
		return Change{}, g.explain(ctx, err)
	}
	return change, nil
}
