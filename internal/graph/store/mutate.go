package store

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Mutate runs a mutation as one transaction.
func (st *Statement) Mutate(ctx context.Context, params map[string]json.RawMessage) (Change, error) {
	if !st.query.Mutation() {
		return Change{}, failf(ErrInvalid, "query %s is not a mutation", st.query.Name)
	}
	c, err := st.newCall(params)
	if err != nil {
		return Change{}, err
	}
	// Values are checked and embedded first, while other writers can still work.
	rows := make([]*row, len(st.query.Writes))
	for i, write := range st.query.Writes {
		if rows[i], err = c.row(ctx, write, i+1); err != nil {
			return Change{}, err
		}
	}
	return st.graph.write(ctx, func(w *writer) error {
		for i, write := range st.query.Writes {
			if err := w.apply(ctx, &c, write, rows[i]); err != nil {
				return err
			}
		}
		return w.checkEdges(ctx)
	})
}

// row evaluates the assignments of a write.
func (c *call) row(ctx context.Context, write query.Write, number int) (*row, error) {
	r := newRow(write.Row.Entity, number)
	for _, a := range write.Set {
		v, err := a.Property.Type.Convert(c.value(a.Value))
		if err != nil {
			return nil, invalidValue(r.entity, a.Property, err)
		}
		*r.slot(a.Property) = v
	}
	var err error
	if write.Verb == query.Insert {
		err = c.graph.complete(r)
	} else {
		err = c.graph.checkValues(r, updated(write))
	}
	if err != nil {
		return nil, err
	}
	return r, c.graph.embedRows(ctx, []*row{r})
}

// updated lists the properties that an update changes. A vector does not
// outlive the text that it was made from.
func updated(write query.Write) []*schema.Property {
	return slices.DeleteFunc(slices.Clone(write.Row.Entity.Properties), func(p *schema.Property) bool {
		return !write.Sets(p) && !write.Sets(p.EmbedFrom)
	})
}

func (w *writer) apply(ctx context.Context, c *call, write query.Write, r *row) error {
	switch write.Verb {
	case query.Insert:
		return w.sink(r.entity, true).insert(ctx, []*row{r})
	case query.Update:
		return w.update(ctx, c, write, r)
	default:
		return w.delete(ctx, c, write)
	}
}

func (w *writer) update(ctx context.Context, c *call, write query.Write, r *row) error {
	g, properties := w.graph, updated(write)
	statement := sqlgen.Update(g.db.dialect, g.layout, write, properties)
	args, err := c.args(ctx, statement.Args)
	if err != nil {
		return err
	}
	for _, p := range properties {
		args = g.layout.Table(r.entity).Column(p).AppendArgs(args, g.db.dialect, *r.slot(p))
	}
	changed, err := w.run(ctx, statement.SQL, args)
	w.change.Nodes += changed
	return g.duplicate(r.entity, nil, err)
}

func (w *writer) delete(ctx context.Context, c *call, write query.Write) error {
	g := w.graph
	live, err := w.liveLayout(ctx)
	if err != nil {
		return err
	}
	statement, edges := sqlgen.Delete(g.db.dialect, g.layout, live, write)
	args, err := c.args(ctx, statement.Args)
	if err != nil {
		return err
	}
	for _, cascade := range edges {
		deleted, err := w.run(ctx, cascade, args)
		if err != nil {
			return err
		}
		w.change.Edges += deleted
	}
	deleted, err := w.run(ctx, statement.SQL, args)
	w.change.count(write.Row.Entity, deleted)
	return err
}

// liveLayout includes the edge types added since the graph was opened.
func (w *writer) liveLayout(ctx context.Context) (*sqlgen.Layout, error) {
	if w.shape == w.graph.shape {
		return w.graph.layout, nil
	}
	h, err := readHeader(ctx, w.tx, w.graph.db.dialect, "")
	if err != nil {
		return nil, err
	}
	return h.Layout, nil
}

// run returns the number of rows that a statement changed.
func (w *writer) run(ctx context.Context, statement string, args []any) (int64, error) {
	result, err := w.tx.ExecContext(ctx, statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
