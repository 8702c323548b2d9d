package sqlgen

import (
	"fmt"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Rows writes the statements that move whole rows in and out of a table.
type Rows struct {
	Dialect Dialect
	Table   *Table
}

func (r Rows) name() string { return r.Dialect.Qualify(r.Table.Name) }

func (r Rows) columns() []string {
	columns := append([]string{"seq"}, r.Table.identity()...)
	for _, c := range r.Table.stored() {
		columns = append(columns, quote(c.Name))
	}
	return columns
}

// Insert adds n rows. The arguments of each are seq, id, for an edge src and
// dst, then what each column's AppendArgs gives.
func (r Rows) Insert(n int) string {
	columns := r.columns()
	tuples, markers := make([]string, n), make([]string, len(columns))
	for i := range tuples {
		for j := range markers {
			markers[j] = r.Dialect.marker(i*len(columns) + j + 1)
		}
		tuples[i] = "(" + strings.Join(markers, ", ") + ")"
	}
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES %s", r.name(), strings.Join(columns, ", "), strings.Join(tuples, ", "))
}

// Upsert is Insert, but replaces a row that has the same id.
func (r Rows) Upsert(n int) string {
	var sets []string
	for _, c := range r.columns() {
		if c != "id" {
			sets = append(sets, c+" = excluded."+c)
		}
	}
	return r.Insert(n) + " ON CONFLICT (id) DO UPDATE SET " + strings.Join(sets, ", ")
}

// All selects id, for an edge src and dst, then each column, oldest row first.
func (r Rows) All() string {
	columns := r.Table.identity()
	for _, c := range r.Table.Columns {
		columns = append(columns, quote(c.Name))
	}
	return fmt.Sprintf("SELECT %s FROM %s ORDER BY seq", strings.Join(columns, ", "), r.name())
}

// Count counts the rows or, given a property, those that have a value for it.
func (r Rows) Count(p *schema.Property) string {
	if p == nil {
		return "SELECT count(*) FROM " + r.name()
	}
	return fmt.Sprintf("SELECT count(e.%s) FROM %s e", quote(r.Table.Column(p).Name), r.name())
}

// HasAny selects whether the table has a row.
func (r Rows) HasAny() string { return "SELECT EXISTS (SELECT 1 FROM " + r.name() + ")" }

// Clear deletes every row.
func (r Rows) Clear() string { return "DELETE FROM " + r.name() }

// HasTwin selects whether an edge with a seq of at most the first argument has
// the src, dst and column values that follow.
func (r Rows) HasTwin() string {
	tests := []string{"seq <= $1", "src = $2", "dst = $3"}
	for i, c := range r.Table.Columns {
		tests = append(tests, fmt.Sprintf("%s IS NOT DISTINCT FROM $%d", quote(c.Name), i+4))
	}
	return fmt.Sprintf("SELECT EXISTS (SELECT 1 FROM %s WHERE %s)", r.name(), strings.Join(tests, " AND "))
}

// Dangling selects the seq and the end (src or dst) of the first edge after
// the given seq whose end names no node.
func (r Rows) Dangling(end *schema.Property) string {
	nodes := r.Table.From
	if end == schema.Dst {
		nodes = r.Table.To
	}
	return fmt.Sprintf("SELECT e.seq, e.%s FROM %s e WHERE e.seq > $1 AND NOT EXISTS (SELECT 1 FROM %s n WHERE n.id = e.%[1]s) ORDER BY e.seq LIMIT 1",
		end.Name, r.name(), r.Dialect.Qualify(nodes))
}

// BreaksCard selects the newest seq, the src and the number of edges of a node
// that has gained an edge after the given seq and is outside the bounds.
func (r Rows) BreaksCard(card schema.Card) string {
	outside := fmt.Sprintf("count(*) < %d", card.Min)
	if card.Bounded {
		outside += fmt.Sprintf(" OR count(*) > %d", card.Max)
	}
	return fmt.Sprintf("SELECT max(seq), src, count(*) FROM %s WHERE src IN (SELECT src FROM %[1]s WHERE seq > $1) "+
		"GROUP BY src HAVING %s ORDER BY 1 LIMIT 1", r.name(), outside)
}

// Violated returns the properties of the unique index that a database's
// message blames, or nil if it blames the id.
func (r Rows) Violated(message string) []string {
	for _, index := range r.Table.Indexes {
		// PostgreSQL names the index, and SQLite its columns.
		columns := ": " + r.Table.Name + "." + strings.Join(index.Columns, ", "+r.Table.Name+".") + " ("
		if index.Kind != Unique || !strings.Contains(message, quote(index.Name)) && !strings.Contains(message, columns) {
			continue
		}
		properties := make([]string, len(index.Columns))
		for i, name := range index.Columns {
			properties[i] = r.Table.named(name).Property
		}
		return properties
	}
	return nil
}
