package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// Retention is how long the data of a dropped graph, type or property is kept.
const Retention = 30 * 24 * time.Hour

// Dropped is data that has been dropped and is still kept.
type Dropped struct {
	Name      string    `json:"name"`   // for ExportDropped
	Entity    string    `json:"entity"` // "Person", "Person.age" or "graph.people"
	Rows      int64     `json:"rows"`
	At        time.Time `json:"dropped_at"`
	KeptUntil time.Time `json:"kept_until"`
}

// kept is the catalog's record of dropped data.
type kept struct {
	Name   string          `json:"name"`
	Entity string          `json:"entity"`
	Rows   int64           `json:"rows"`
	At     time.Time       `json:"at"`
	Tables []*sqlgen.Table `json:"tables"`
}

func (h *header) keptName(entity string) string {
	h.Layout.Serial++
	return fmt.Sprintf("%s@%s-%d", entity, h.Layout.Incarnation, h.Layout.Serial)
}

// visitHistory runs use on the live graph of an id and on its deleted forerunners.
func (s *Store) visitHistory(ctx context.Context, id string, use func(*database, *header) error) error {
	sites, err := s.backend.sites(ctx)
	if err != nil {
		return err
	}
	for _, at := range sites {
		if at.id != id {
			continue
		}
		if err := s.visit(ctx, at, use); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return nil
}

// Dropped lists what is kept of the graphs that have had an id, oldest first.
func (s *Store) Dropped(ctx context.Context, id string) ([]Dropped, error) {
	var all []Dropped
	err := s.visitHistory(ctx, id, func(_ *database, h *header) error {
		for _, k := range h.Kept {
			all = append(all, Dropped{Name: k.Name, Entity: k.Entity, Rows: k.Rows, At: k.At, KeptUntil: k.At.Add(Retention)})
		}
		return nil
	})
	slices.SortStableFunc(all, func(a, b Dropped) int { return a.At.Compare(b.At) })
	return all, err
}

// ExportDropped writes kept data as Export would have. For a property, each
// line has only the row's identity and the dropped value.
func (s *Store) ExportDropped(ctx context.Context, id, name string, w io.Writer) error {
	var names []string
	err := s.visitHistory(ctx, id, func(db *database, h *header) error {
		for _, k := range h.Kept {
			if names = append(names, k.Name); k.Name == name {
				return snapshot(ctx, db, func(tx *sql.Tx) error { return exportTables(ctx, tx, db.dialect, k.Tables, w) })
			}
		}
		return nil
	})
	if err == nil && !slices.Contains(names, name) {
		return failf(ErrNotFound, "graph %s keeps no dropped data named %q; %s", id, name, diag.Suggest(name, names))
	}
	return err
}

// Purge erases the dropped data that has been kept for Retention at now. A
// graph that will not open is reported, and does not hold up the others.
func (s *Store) Purge(ctx context.Context, now time.Time) error {
	sites, err := s.backend.sites(ctx)
	problems := []error{err, s.backend.sweep()}
	for _, at := range sites {
		if err := s.purge(ctx, at, now); !errors.Is(err, ErrNotFound) {
			problems = append(problems, err)
		}
	}
	return errors.Join(problems...)
}

func (s *Store) purge(ctx context.Context, at site, now time.Time) error {
	expired := func(k kept) bool { return !now.Before(k.At.Add(Retention)) }
	spent, retired := false, at
	err := s.visit(ctx, at, func(db *database, h *header) error {
		retired.retired = h.Layout.Incarnation
		spent = h.Deleted && !slices.ContainsFunc(h.Kept, func(k kept) bool { return !expired(k) })
		if spent || !slices.ContainsFunc(h.Kept, expired) {
			return nil
		}
		return db.amend(ctx, func(tx *sql.Tx, h *header) error {
			var statements []string
			for _, k := range h.Kept {
				for _, t := range k.Tables {
					if expired(k) {
						statements = append(statements, "DROP TABLE "+db.dialect.Qualify(t.Name))
					}
				}
			}
			h.Kept = slices.DeleteFunc(h.Kept, expired)
			return execAll(ctx, tx, statements...)
		})
	})
	if err != nil || !spent {
		return err
	}
	if at != retired { // its Drop was cut short
		if err := s.backend.retire(ctx, retired); err != nil {
			return err
		}
	}
	return s.backend.erase(ctx, retired)
}
