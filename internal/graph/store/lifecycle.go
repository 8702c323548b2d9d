package store

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Create makes an empty graph. If the graph exists with that schema it does
// nothing, and with another it fails with ErrConflict.
func (s *Store) Create(ctx context.Context, id string, sch *schema.Schema) error {
	err := s.expectSchema(ctx, id, sch)
	if !errors.Is(err, ErrNotFound) {
		return err
	}
	err = s.backend.create(ctx, id, func(tx *sql.Tx, d sqlgen.Dialect) error {
		h := &header{catalog: catalog{Layout: &sqlgen.Layout{Incarnation: strings.ToLower(rand.Text()[:8])}}}
		if err := createHeader(ctx, tx, d); err != nil {
			return err
		}
		if err := h.evolve(ctx, tx, d, schema.Diff(&schema.Schema{}, sch), sch); err != nil {
			return err
		}
		return h.save(ctx, tx, d)
	})
	if errors.Is(err, errSiteExists) {
		return s.expectSchema(ctx, id, sch)
	}
	if err != nil {
		return fmt.Errorf("create graph %s: %w", id, err)
	}
	return nil
}

// expectSchema also finishes a Drop that was cut short, so that the id is free.
func (s *Store) expectSchema(ctx context.Context, id string, sch *schema.Schema) error {
	var found *header
	err := s.visit(ctx, site{id: id}, func(_ *database, h *header) error {
		found = h
		return nil
	})
	switch {
	case err != nil:
		return err
	case found.Deleted:
		if err := s.backend.retire(ctx, site{id, found.Layout.Incarnation}); err != nil {
			return fmt.Errorf("set the deleted graph %s aside: %w", id, err)
		}
		return notFound(id)
	case found.digest != sch.Digest:
		return failf(ErrConflict, "graph %s exists with another schema", id)
	}
	return nil
}

// evolve runs a migration on the tables and records it in h.
func (h *header) evolve(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect, m schema.Migration, to *schema.Schema) error {
	ev := sqlgen.Evolve(d, h.Layout, m, to)
	if err := execAll(ctx, tx, ev.Statements...); err != nil {
		return err
	}
	h.Layout, h.digest, h.source, h.shape = ev.Layout, to.Digest, to.Source, newID()
	h.advance()
	for i, drop := range m.Drops() {
		k := kept{Name: h.keptName(drop.Entity), Entity: drop.Entity, At: h.head.At, Tables: ev.SetAside[i : i+1]}
		if err := tx.QueryRowContext(ctx, sqlgen.Rows{Dialect: d, Table: ev.SetAside[i]}.Count(nil)).Scan(&k.Rows); err != nil {
			return err
		}
		h.Kept = append(h.Kept, k)
	}
	return nil
}

// Preview plans the migration from the live schema, and counts the rows that
// each drop touches. It changes nothing.
func (s *Store) Preview(ctx context.Context, id string, to *schema.Schema) (schema.Migration, error) {
	var m schema.Migration
	err := s.visitLive(ctx, id, func(db *database, h *header) error {
		live, err := h.schema(id)
		if err != nil {
			return err
		}
		m = schema.Diff(live, to)
		for i, step := range m.Steps {
			if step.DroppedEntity == nil {
				continue
			}
			m.Steps[i].Rows = new(int64)
			count := sqlgen.Rows{Dialect: db.dialect, Table: h.Layout.Table(step.DroppedEntity)}.Count(step.DroppedProperty)
			if err := db.QueryRowContext(ctx, count).Scan(m.Steps[i].Rows); err != nil {
				return fmt.Errorf("count the rows of %s: %w", step.Entity, err)
			}
		}
		return nil
	})
	return m, err
}

// Migrate takes a graph from the schema with the digest from to the schema to,
// in one transaction. If the graph is there already it does nothing.
func (s *Store) Migrate(ctx context.Context, id, from string, to *schema.Schema) error {
	return s.visitLive(ctx, id, func(db *database, _ *header) error {
		return db.amend(ctx, func(tx *sql.Tx, h *header) error {
			switch {
			case h.Deleted:
				return notFound(id)
			case h.digest == to.Digest:
				return nil
			case h.digest != from:
				return failf(ErrConflict, "graph %s has schema %.12s, not %.12s as planned; refresh and plan again", id, h.digest, from)
			}
			live, err := h.schema(id)
			if err != nil {
				return err
			}
			m := schema.Diff(live, to)
			if !m.Supported {
				return failf(ErrUnsupported, "graph %s cannot be migrated: %s", id, m.Unsupported()[0])
			}
			return h.evolve(ctx, tx, db.dialect, m, to)
		})
	})
}

// Drop deletes a graph, and keeps its data for Retention. If the graph is
// absent it does nothing.
//
// The graph is gone once one transaction has set its tables aside, which also
// stops every open handle. Moving its site only frees the id.
func (s *Store) Drop(ctx context.Context, id string) error {
	var retired site
	err := s.visit(ctx, site{id: id}, func(db *database, _ *header) error {
		return db.amend(ctx, func(tx *sql.Tx, h *header) error {
			retired = site{id, h.Layout.Incarnation}
			if h.Deleted {
				return nil
			}
			return h.delete(ctx, tx, db.dialect, id)
		})
	})
	if err == nil {
		err = s.backend.retire(ctx, retired)
	}
	if err != nil && !errors.Is(err, ErrNotFound) {
		return fmt.Errorf("drop graph %s: %w", id, err)
	}
	return nil
}

func (h *header) delete(ctx context.Context, tx *sql.Tx, d sqlgen.Dialect, id string) error {
	live, err := h.schema(id)
	if err != nil {
		return err
	}
	earlier, nothing := len(h.Kept), &schema.Schema{}
	if err := h.evolve(ctx, tx, d, schema.Diff(live, nothing), nothing); err != nil {
		return err
	}
	whole := kept{Name: h.keptName(id), Entity: "graph." + id, At: h.head.At}
	for _, part := range h.Kept[earlier:] {
		whole.Rows += part.Rows
		whole.Tables = append(whole.Tables, part.Tables...)
	}
	h.Kept, h.Deleted = append(h.Kept[:earlier], whole), true
	h.digest, h.source = live.Digest, live.Source // for whoever restores the data
	return nil
}
