// Package sqlgen writes the SQL of a graph: its tables and indexes, the steps
// of a migration, and its queries. What differs between SQLite and PostgreSQL
// is behind Dialect. It does no I/O.
//
// No text from a query or a caller reaches the SQL: values are bound, and
// identifiers come from the Layout.
package sqlgen

import (
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Layout says where each type and property is stored. It is kept with the graph.
//
// A stored name is used once and for one thing: a rename changes only the
// Layout, and a drop retires the name for good. SQL written for an older
// Layout therefore reads what it meant to, or fails.
type Layout struct {
	// Incarnation is part of every table's name. It tells this graph from an
	// earlier one with the same id.
	Incarnation string   `json:"incarnation"`
	Serial      int      `json:"serial"` // the number in the newest name
	Tables      []*Table `json:"tables"`
}

// Table stores one node or edge type. Beside its Columns it has seq, which
// rises with each row written, id, and for an edge src and dst.
type Table struct {
	Name    string   `json:"name"`
	Entity  string   `json:"entity"`
	From    string   `json:"from,omitempty"` // the tables of an edge's ends
	To      string   `json:"to,omitempty"`
	Columns []Column `json:"columns"` // in the order of the entity's properties
	Indexes []Index  `json:"indexes,omitempty"`
}

// Column stores one property. A key that is one String is the id column itself.
type Column struct {
	Name     string      `json:"name"`
	Property string      `json:"property"`
	Type     schema.Type `json:"type"`
	Terms    string      `json:"terms,omitempty"` // the column of a String's search terms
}

// IndexKind says what an index is for.
type IndexKind string

// The kinds of index.
const (
	Lookup IndexKind = "lookup"
	Unique IndexKind = "unique"
	Text   IndexKind = "text" // over a column of terms
)

// Index is an index of a table.
type Index struct {
	Name    string    `json:"name"`
	Kind    IndexKind `json:"kind"`
	Columns []string  `json:"columns"`
}

func (i Index) sameAs(o Index) bool { return i.Kind == o.Kind && slices.Equal(i.Columns, o.Columns) }

// Table returns the table of an entity of the layout's schema.
func (l *Layout) Table(e *schema.Entity) *Table {
	for _, t := range l.Tables {
		if t.Entity == e.Name && t.IsEdge() == e.IsEdge() {
			return t
		}
	}
	return nil
}

// IsEdge reports whether t stores an edge type.
func (t *Table) IsEdge() bool { return t.From != "" }

// Column returns the column of a property of the table's entity.
func (t *Table) Column(p *schema.Property) Column {
	if p != schema.ID && p != schema.Src && p != schema.Dst {
		for _, c := range t.Columns {
			if c.Property == p.Name {
				return c
			}
		}
	}
	return Column{Name: p.Name, Property: p.Name, Type: p.Type}
}

// named returns the column that is stored under name.
func (t *Table) named(name string) Column {
	for _, c := range t.Columns {
		if c.Name == name {
			return c
		}
	}
	return Column{Name: name, Property: name, Type: schema.ID.Type}
}

// IsID reports whether the property is stored as the row's id.
func (c Column) IsID() bool { return c.Name == schema.ID.Name }

func (c Column) holdsIDs() bool {
	return c.IsID() || c.Name == schema.Src.Name || c.Name == schema.Dst.Name
}

// stored lists the columns that c adds to its table.
func (c Column) stored() []Column {
	var columns []Column
	if !c.IsID() {
		columns = append(columns, c)
	}
	if c.Terms != "" {
		columns = append(columns, Column{Name: c.Terms, Type: schema.ID.Type})
	}
	return columns
}

// identity lists the columns that every row of t has, after seq.
func (t *Table) identity() []string {
	if t.IsEdge() {
		return []string{"id", "src", "dst"}
	}
	return []string{"id"}
}

// textIndex returns the index over a column's terms, or nil.
func (t *Table) textIndex(c Column) *Index {
	for i, index := range t.Indexes {
		if index.Kind == Text && index.Columns[0] == c.Terms {
			return &t.Indexes[i]
		}
	}
	return nil
}

// columnName makes a name that fits PostgreSQL's 63 bytes, and that SQLite,
// which ignores case, cannot confuse with another.
func (l *Layout) columnName(hint string) string {
	l.Serial++
	return fmt.Sprintf("%.28s_%d", hint, l.Serial)
}

// objectName is columnName for a table or an index.
func (l *Layout) objectName(hint string) string {
	return "g" + l.Incarnation + "_" + l.columnName(hint)
}

func quote(name string) string { return `"` + name + `"` }

func quoteAll(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = quote(name)
	}
	return quoted
}
