package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"time"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// maxResultBytes bounds the answer to one read, which is held in memory.
const maxResultBytes = 512 << 20

// Statement is a query that is ready to run, safe for concurrent use.
type Statement struct {
	graph *Graph
	query *query.Query

	// Of a read:
	compiled sqlgen.Statement
	prepared *sql.Stmt
	columns  []string
	instant  bool // it ends sooner than cancelling it could be set up
}

// Prepare checks a query against the graph's schema and compiles it. A query
// that does not check fails with its diagnostics and ErrInvalid.
func (g *Graph) Prepare(d *query.Decl) (*Statement, error) {
	q, err := query.Check(g.schema, d)
	if err != nil {
		return nil, failure{ErrInvalid, err}
	}
	st := &Statement{graph: g, query: q}
	if d.Mutation() {
		return st, nil
	}
	st.compiled = sqlgen.Select(g.db.dialect, g.layout, q)
	st.instant = g.db.inProcess && sqlgen.ByKey(g.layout, q)
	for _, column := range q.Columns {
		st.columns = append(st.columns, column.Name)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if st.prepared, err = g.db.PrepareContext(ctx, st.compiled.SQL); err != nil {
		return nil, g.explain(ctx, err)
	}
	g.statements.Store(st, nil)
	return st, nil
}

// Decl returns the query as it was written.
func (st *Statement) Decl() *query.Decl { return st.query.Decl }

// SQL returns the SQL of a read.
func (st *Statement) SQL() string { return st.compiled.SQL }

// Close releases the statement before its graph is closed.
func (st *Statement) Close() error {
	if _, open := st.graph.statements.LoadAndDelete(st); !open {
		return nil
	}
	return st.prepared.Close()
}

// Rows is the answer to a read.
type Rows struct {
	Columns []string // shared between answers: do not change it
	Values  [][]schema.Value
}

// AppendJSON appends the rows as an array of objects, with keys in column order.
func (r *Rows) AppendJSON(dst []byte) []byte {
	dst = append(dst, '[')
	for i, row := range r.Values {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(dst, '{')
		for j, v := range row {
			dst = appendMember(dst, r.Columns[j], v)
		}
		dst = append(dst, '}')
	}
	return append(dst, ']')
}

// Read runs a query that is not a mutation.
func (st *Statement) Read(ctx context.Context, params map[string]json.RawMessage) (*Rows, error) {
	if st.query.Mutation() {
		return nil, failf(ErrInvalid, "query %s is a mutation", st.query.Name)
	}
	c, err := st.newCall(params)
	if err != nil {
		return nil, err
	}
	if st.instant {
		ctx = context.Background()
	}
	rows, err := st.read(ctx, &c)
	return rows, st.graph.explain(ctx, err)
}

func (st *Statement) read(ctx context.Context, c *call) (*Rows, error) {
	args, err := c.args(ctx, st.compiled.Args)
	if err != nil {
		return nil, err
	}
	rows, err := st.prepared.QueryContext(ctx, args...)
	if err != nil {
		return nil, err
	}
	result, size := &Rows{Columns: st.columns}, 0
	stored, targets := scanTargets(len(st.columns))
	err = eachRow(rows, targets, func() (err error) {
		row := make([]schema.Value, len(stored))
		for i, column := range st.query.Columns {
			if row[i], err = sqlgen.Decode(st.graph.db.dialect, column.Value.Type, stored[i]); err != nil {
				return err
			}
			size += footprint(row[i])
		}
		if result.Values = append(result.Values, row); len(result.Values) > sqlgen.MaxRows || size > maxResultBytes {
			return failf(ErrInvalid, "query %s returns more than %d rows or %d MiB; give it a limit", st.query.Name, sqlgen.MaxRows, maxResultBytes>>20)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return result, nil
}

// footprint is roughly the memory that a value takes.
func footprint(v schema.Value) int {
	size := 32
	switch v := v.(type) {
	case string:
		size += len(v)
	case []float32:
		size += 4 * len(v)
	case []schema.Value:
		for _, item := range v {
			size += footprint(item)
		}
	}
	return size
}
