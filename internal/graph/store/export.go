package store

import (
	"bufio"
	"context"
	"database/sql"
	"io"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Export writes the graph at one moment as JSON Lines that Load reads back:
// nodes, then edges, each with its id.
func (g *Graph) Export(ctx context.Context, w io.Writer) error {
	return g.explain(ctx, snapshot(ctx, g.db, func(tx *sql.Tx) error {
		state, err := readCounters(ctx, tx, g.db.dialect, "")
		if err != nil {
			return err
		}
		if state.shape != g.shape {
			return g.stale()
		}
		return exportTables(ctx, tx, g.db.dialect, g.layout.Tables, w)
	}))
}

func exportTables(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect, tables []*sqlgen.Table, w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, t := range tables {
		rows, err := tx.QueryContext(ctx, sqlgen.Rows{Dialect: d, Table: t}.All())
		if err != nil {
			return err
		}
		identity := 1
		if t.IsEdge() {
			identity = 3
		}
		stored, targets := scanTargets(identity + len(t.Columns))
		var line []byte
		err = eachRow(rows, targets, func() (err error) {
			if line, err = appendRecord(line[:0], d, t, stored[:identity], stored[identity:]); err == nil {
				_, err = out.Write(line)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

func appendRecord(line []byte, d sqlgen.Dialect, t *sqlgen.Table, identity, stored []any) ([]byte, error) {
	line = append(line, '{')
	if t.IsEdge() {
		line = appendMember(appendMember(appendMember(line, "edge", t.Entity), "from", identity[1]), "to", identity[2])
	} else {
		line = appendMember(line, "type", t.Entity)
	}
	if slices.ContainsFunc(t.Columns, func(c sqlgen.Column) bool { return c.Property == "id" }) {
		line = append(appendMember(line, "id", identity[0]), `,"data":{`...)
	} else {
		line = appendMember(append(line, `,"data":{`...), "id", identity[0])
	}
	for i, c := range t.Columns {
		v, err := sqlgen.Decode(d, c.Type, stored[i])
		if err != nil {
			return nil, err
		}
		if v != nil {
			line = appendMember(line, c.Property, v)
		}
	}
	return append(line, "}}\n"...), nil
}

// appendMember adds a member to the JSON object that dst ends inside.
func appendMember(dst []byte, key string, v schema.Value) []byte {
	if dst[len(dst)-1] != '{' {
		dst = append(dst, ',')
	}
	return sqlgen.AppendJSON(append(sqlgen.AppendJSON(dst, key), ':'), v)
}
