package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// maxArgs is below the number of arguments that either database allows.
const maxArgs = 32000

// writer is one write transaction. A row's seq is base plus its line, so a
// check that runs after the last row can still name the line that broke it.
type writer struct {
	graph         *Graph
	tx            *sql.Tx
	shape         string // of the live graph
	base, lastSeq int64
	change        Change
	sinks         map[*schema.Entity]*sink
}

// lineError blames a line of a load, or a statement of a mutation.
type lineError struct {
	line int
	error
}

func (e lineError) Unwrap() error { return e.error }

// sink inserts the rows of one type.
type sink struct {
	sqlgen.Rows
	*writer
	upsert   bool
	prepared map[int]*sql.Stmt // by number of rows; the transaction closes them
	cleared  bool              // the type's earlier rows have been deleted
}

func (w *writer) sink(e *schema.Entity, upsert bool) *sink {
	if w.sinks[e] == nil {
		w.sinks[e] = &sink{Rows: w.graph.rows(e), writer: w, upsert: upsert, prepared: map[int]*sql.Stmt{}}
	}
	return w.sinks[e]
}

// insert writes complete rows, in the order of their lines.
func (s *sink) insert(ctx context.Context, rows []*row) error {
	batch := min(s.graph.db.insertBatch, maxArgs/(4+2*len(s.Table.Columns)))
	for chunk := range slices.Chunk(rows, batch) {
		if err := s.insertChunk(ctx, chunk); err != nil {
			return err
		}
		last := chunk[len(chunk)-1]
		s.change.count(last.entity, int64(len(chunk)))
		s.lastSeq = max(s.lastSeq, s.base+int64(last.line))
	}
	return nil
}

// insertChunk goes row by row if one statement fails. That finds the row to
// blame, and lets the later of two rows with one id replace the earlier.
func (s *sink) insertChunk(ctx context.Context, rows []*row) error {
	if len(rows) > 1 {
		if err := execAll(ctx, s.tx, "SAVEPOINT chunk"); err != nil {
			return err
		}
		if s.exec(ctx, rows) == nil {
			return execAll(ctx, s.tx, "RELEASE chunk")
		}
		if err := execAll(ctx, s.tx, "ROLLBACK TO chunk", "RELEASE chunk"); err != nil {
			return err
		}
	}
	for i, r := range rows {
		if err := s.exec(ctx, rows[i:i+1]); err != nil {
			return lineError{r.line, s.graph.duplicate(r.entity, r, err)}
		}
	}
	return nil
}

func (s *sink) exec(ctx context.Context, rows []*row) error {
	var args []any
	for _, r := range rows {
		args = append(args, s.base+int64(r.line), r.id)
		if s.Table.IsEdge() {
			args = append(args, r.src, r.dst)
		}
		for i, c := range s.Table.Columns {
			args = c.AppendArgs(args, s.Dialect, r.values[i])
		}
	}
	if s.graph.db.inProcess {
		ctx = context.Background() // saves a goroutine for each row; cancelling still ends the transaction
	}
	statement, err := s.statement(ctx, len(rows))
	if err == nil {
		_, err = statement.ExecContext(ctx, args...)
	}
	return err
}

func (s *sink) statement(ctx context.Context, rows int) (statement *sql.Stmt, err error) {
	const keep = 4 // files that mix their types give chunks of every size
	if statement = s.prepared[rows]; statement != nil {
		return statement, nil
	}
	if len(s.prepared) == keep {
		for _, old := range s.prepared {
			_ = old.Close()
		}
		clear(s.prepared)
	}
	text := s.Insert(rows)
	if s.upsert {
		text = s.Upsert(rows)
	}
	if statement, err = s.tx.PrepareContext(ctx, text); err == nil {
		s.prepared[rows] = statement
	}
	return statement, err
}

// duplicate words the breach of a unique index. r is nil in an update.
func (g *Graph) duplicate(e *schema.Entity, r *row, err error) error {
	if !g.db.isDuplicate(err) {
		return err
	}
	properties := g.rows(e).Violated(err.Error())
	if properties == nil && r != nil {
		return failf(ErrConflict, "%s %.60q exists already; to replace it, load in merge mode", e.Name, r.id)
	}
	return failf(ErrConflict, "another %s has the same %s, which @unique forbids", e.Name, strings.Join(properties, " and "))
}

// checkEdges runs the checks that must wait for the last row, because an edge
// may come before its nodes.
func (w *writer) checkEdges(ctx context.Context) error {
	for _, e := range w.graph.schema.Edges {
		if err := w.checkEnd(ctx, e, schema.Src, e.From); err != nil {
			return err
		}
		if err := w.checkEnd(ctx, e, schema.Dst, e.To); err != nil {
			return err
		}
		if err := w.checkCard(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) checkEnd(ctx context.Context, e *schema.Entity, end *schema.Property, node *schema.Entity) error {
	after := w.base
	if nodes := w.sinks[node]; nodes != nil && nodes.cleared {
		after = 0
	} else if w.sinks[e] == nil {
		return nil
	}
	var seq int64
	var id string
	switch err := w.tx.QueryRowContext(ctx, w.graph.rows(e).Dangling(end), after).Scan(&seq, &id); {
	case errors.Is(err, sql.ErrNoRows):
		return nil
	case err != nil:
		return err
	case seq <= w.base:
		return failf(ErrConflict, "overwriting %s would remove %.60q, which a %s edge uses; keep the node, or overwrite %[3]s too", node.Name, id, e.Name)
	}
	word := map[*schema.Property]string{schema.Src: "from", schema.Dst: "to"}[end]
	return lineError{int(seq - w.base), failf(ErrInvalid, "%s: %q names %.60q, but no %s has that id", e.Name, word, id, node.Name)}
}

func (w *writer) checkCard(ctx context.Context, e *schema.Entity) error {
	if w.sinks[e] == nil || !e.Card.Bounded && e.Card.Min <= 1 {
		return nil
	}
	var seq, edges int64
	var id string
	switch err := w.tx.QueryRowContext(ctx, w.graph.rows(e).BreaksCard(e.Card), w.base).Scan(&seq, &id, &edges); {
	case errors.Is(err, sql.ErrNoRows):
		return nil
	case err != nil:
		return fmt.Errorf("count the %s edges: %w", e.Name, err)
	}
	return lineError{int(seq - w.base), failf(ErrConflict, "%s %.60q would have %d %s edges, outside %s", e.From.Name, id, edges, e.Name, e.Card)}
}
