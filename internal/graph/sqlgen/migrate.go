package sqlgen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Evolution is a migration as SQL.
type Evolution struct {
	Layout     *Layout
	Statements []string
	// SetAside holds the data of each of the migration's Drops, in their order.
	SetAside []*Table
}

type evolver struct {
	Evolution
	dialect   Dialect
	old       *Layout
	migration schema.Migration
}

// Evolve writes the statements that take a graph stored as old through a
// supported migration to the schema to. A new graph evolves from no tables.
func Evolve(d Dialect, old *Layout, m schema.Migration, to *schema.Schema) Evolution {
	ev := &evolver{dialect: d, old: old, migration: m}
	ev.Layout = &Layout{Incarnation: old.Incarnation, Serial: old.Serial}
	for _, drop := range m.Drops() {
		ev.SetAside = append(ev.SetAside, ev.setAside(drop))
	}
	for _, e := range to.Entities() {
		ev.Layout.Tables = append(ev.Layout.Tables, ev.table(e))
	}
	if i := slices.IndexFunc(ev.Statements, excludesReads); i >= 0 {
		ev.Statements = slices.Insert(ev.Statements, i, d.closeGate()...)
	}
	return ev.Evolution
}

func excludesReads(statement string) bool {
	return strings.HasPrefix(statement, "ALTER ") || strings.HasPrefix(statement, "DROP ")
}

func (ev *evolver) run(format string, args ...any) {
	ev.Statements = append(ev.Statements, fmt.Sprintf(format, args...))
}

// setAside renames the table of a dropped type, or copies the values of a
// dropped property with the ids of their rows.
func (ev *evolver) setAside(drop schema.Step) *Table {
	t := ev.old.Table(drop.DroppedEntity)
	kept := &Table{Name: ev.Layout.objectName("dropped_" + t.Entity), Entity: t.Entity, From: t.From, To: t.To, Columns: t.Columns}
	if drop.DroppedProperty == nil {
		ev.dropIndexes(t.Indexes, nil)
		ev.run("ALTER TABLE %s RENAME TO %s", ev.dialect.Qualify(t.Name), quote(kept.Name))
		return kept
	}
	c := t.Column(drop.DroppedProperty)
	kept.Columns = []Column{c}
	ev.run("CREATE TABLE %s AS SELECT seq, %s, %s FROM %s WHERE %[3]s IS NOT NULL",
		ev.dialect.Qualify(kept.Name), strings.Join(t.identity(), ", "), quote(c.Name), ev.dialect.Qualify(t.Name))
	return kept
}

func (ev *evolver) table(e *schema.Entity) *Table {
	old := &Table{}
	if origin := ev.migration.OldEntity(e); origin != nil {
		old = ev.old.Table(origin)
	}
	t := &Table{Name: old.Name, Entity: e.Name}
	if e.IsEdge() {
		t.From, t.To = ev.Layout.Table(e.From).Name, ev.Layout.Table(e.To).Name
	}
	for _, p := range e.Properties {
		t.Columns = append(t.Columns, ev.column(old, e, p))
	}
	wanted := indexesOf(t, e)
	if old.Name == "" {
		t.Name = ev.Layout.objectName(e.Name)
		ev.createTable(t)
	} else {
		ev.dropIndexes(old.Indexes, wanted)
		ev.alterColumns(old, t)
	}
	ev.addIndexes(t, old.Indexes, wanted)
	return t
}

func (ev *evolver) column(old *Table, e *schema.Entity, p *schema.Property) Column {
	if origin := ev.migration.OldProperty(p); origin != nil {
		c := old.Column(origin)
		c.Property, c.Type = p.Name, p.Type
		return c
	}
	c := Column{Name: ev.Layout.columnName(p.Name), Property: p.Name, Type: p.Type}
	if p.Type.Is(schema.String) {
		c.Terms = c.Name + "_terms"
		if slices.Equal(e.Key, []*schema.Property{p}) {
			c.Name = schema.ID.Name
		}
	}
	return c
}

func (ev *evolver) definition(c Column) string {
	return quote(c.Name) + " " + ev.dialect.columnType(c.Type)
}

func (t *Table) stored() []Column {
	var columns []Column
	for _, c := range t.Columns {
		columns = append(columns, c.stored()...)
	}
	return columns
}

func (ev *evolver) createTable(t *Table) {
	columns := []string{ev.definition(Column{Name: "seq", Type: schema.Type{Scalar: schema.I64}}) + " PRIMARY KEY"}
	for _, name := range t.identity() {
		columns = append(columns, ev.definition(Column{Name: name, Type: schema.ID.Type})+" NOT NULL")
	}
	for _, c := range t.stored() {
		columns = append(columns, ev.definition(c))
	}
	ev.run("CREATE TABLE %s (%s, UNIQUE (id))%s", ev.dialect.Qualify(t.Name), strings.Join(columns, ", "), ev.dialect.tableOptions())
}

func (ev *evolver) alterColumns(old, t *Table) {
	missing := func(from, in *Table) []Column {
		others := in.stored()
		return slices.DeleteFunc(from.stored(), func(c Column) bool {
			return slices.ContainsFunc(others, func(o Column) bool { return o.Name == c.Name })
		})
	}
	for _, c := range missing(old, t) {
		ev.run("ALTER TABLE %s DROP COLUMN %s", ev.dialect.Qualify(t.Name), quote(c.Name))
	}
	for _, c := range missing(t, old) {
		ev.run("ALTER TABLE %s ADD COLUMN %s", ev.dialect.Qualify(t.Name), ev.definition(c))
	}
}

// indexesOf lists, without names, the indexes that an entity calls for.
func indexesOf(t *Table, e *schema.Entity) []Index {
	var indexes []Index
	add := func(kind IndexKind, columns ...string) {
		index := Index{Kind: kind, Columns: columns}
		covered := slices.Equal(columns, []string{"id"}) || slices.ContainsFunc(indexes, func(o Index) bool {
			return slices.Equal(o.Columns, columns)
		})
		if len(columns) > 0 && !covered {
			indexes = append(indexes, index)
		}
	}
	for _, tuple := range e.Uniques {
		add(Unique, t.columnNames(tuple)...)
	}
	add(Lookup, t.columnNames(e.Key)...)
	if e.IsEdge() {
		add(Lookup, "src", "dst")
		add(Lookup, "dst", "src")
	}
	for _, tuple := range e.Indexes {
		add(Lookup, t.columnNames(slices.DeleteFunc(slices.Clone(tuple), func(p *schema.Property) bool { return !p.Type.Ordered() }))...)
		for _, p := range tuple {
			if c := t.Column(p); c.Terms != "" && p.Type.Enum == nil {
				add(Text, c.Terms)
			}
		}
	}
	return indexes
}

func (t *Table) columnNames(properties []*schema.Property) []string {
	names := make([]string, len(properties))
	for i, p := range properties {
		names[i] = t.Column(p).Name
	}
	return names
}

func (ev *evolver) dropIndexes(old, wanted []Index) {
	for _, index := range old {
		if !slices.ContainsFunc(wanted, index.sameAs) {
			ev.Statements = append(ev.Statements, ev.dialect.DropIndex(index)...)
		}
	}
}

func (ev *evolver) addIndexes(t *Table, old, wanted []Index) {
	for _, index := range wanted {
		if i := slices.IndexFunc(old, index.sameAs); i >= 0 {
			index.Name = old[i].Name
		} else {
			index.Name = ev.Layout.objectName(string(index.Kind))
			ev.Statements = append(ev.Statements, ev.dialect.CreateIndex(t, index)...)
		}
		t.Indexes = append(t.Indexes, index)
	}
}
