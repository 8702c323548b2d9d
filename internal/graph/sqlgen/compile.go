package sqlgen

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Statement is SQL with a recipe for each of its arguments.
type Statement struct {
	SQL  string
	Args []Arg
}

// ArgKind says what an Arg makes of its expression.
type ArgKind int

// The kinds of argument.
const (
	// ValueArg is the value of a fixed expression.
	ValueArg ArgKind = iota
	// TermsArg is a JSON array of the terms that a search, fuzzy or bm25 looks for.
	TermsArg
	// WeightsArg is two arguments for a bm25: a JSON object of each term's
	// weight, and the mean number of terms in a document.
	WeightsArg
)

// Arg is the recipe for an argument.
type Arg struct {
	Kind   ArgKind
	Expr   *query.Expr
	Corpus Corpus // of a fuzzy or bm25
}

// Corpus is the SQL that describes a searched property as a whole.
type Corpus struct {
	Terms     string // selects the terms of each document, separated by spaces
	Size      string // selects the number of documents, and of terms in them
	Frequency string // selects the number of documents with a term of a JSON array
}

// compiler writes one statement.
type compiler struct {
	dialect Dialect
	layout  *Layout
	aliases map[*query.Var]string
	tables  int

	args  []Arg
	slots map[Arg]int
	used  int
}

func newCompiler(d Dialect, l *Layout) *compiler {
	return &compiler{dialect: d, layout: l, aliases: map[*query.Var]string{}, slots: map[Arg]int{}}
}

// slot returns the number of an argument, from 1.
func (c *compiler) slot(arg Arg) int {
	if c.slots[arg] == 0 {
		c.args = append(c.args, arg)
		c.slots[arg] = c.used + 1
		if c.used++; arg.Kind == WeightsArg {
			c.used++
		}
	}
	return c.slots[arg]
}

func (c *compiler) alias() string {
	c.tables++
	return "t" + strconv.Itoa(c.tables)
}

func (c *compiler) tableOf(e *schema.Entity) string { return c.dialect.Qualify(c.layout.Table(e).Name) }

func (c *compiler) id(v *query.Var) string { return c.aliases[v] + ".id" }

// MaxRows bounds an answer. A read selects one row more, to show that it was cut.
const MaxRows = 1_000_000

// Select compiles a read. Its rows come in one order on every database: ties
// break on the group key, or else on the ids of the variables.
func Select(d Dialect, l *Layout, q *query.Query) Statement {
	c := newCompiler(d, l)
	source := c.block(q.Match)
	source.from = append(d.gate(), source.from...)
	if len(q.Order) > 0 && q.Order[0].Value.Op.Ranking() {
		source.where = append(source.where, c.ranked(q.Order[0].Value))
	}
	var columns, groups []string
	for i, column := range q.Columns {
		columns = append(columns, c.value(column.Value))
		if q.Grouped && !column.Value.Op.Aggregate() {
			groups = append(groups, strconv.Itoa(i+1))
		}
	}
	sql := "SELECT " + strings.Join(columns, ", ") + source.String() +
		clause(" GROUP BY ", groups, ", ") + clause(" ORDER BY ", c.order(q, columns, groups), ", ")
	limit := MaxRows + 1
	if q.Limit >= 0 {
		limit = min(limit, q.Limit)
	}
	if sql += " LIMIT " + strconv.Itoa(limit); !ByKey(l, q) {
		sql = d.interruptible(sql)
	}
	return Statement{SQL: sql, Args: c.args}
}

func clause(keyword string, parts []string, separator string) string {
	if len(parts) == 0 {
		return ""
	}
	return keyword + strings.Join(parts, separator)
}

func (c *compiler) order(q *query.Query, columns, groups []string) []string {
	var keys []string
	for _, key := range q.Order {
		sql, nullable := c.value(key.Value), key.Value.Type.Optional
		switch i := slices.Index(columns, sql); {
		case i >= 0:
			sql = strconv.Itoa(i + 1)
		case q.Grouped && !key.Value.Op.Aggregate() && key.Descending:
			sql = "max(" + sql + ")" // a group stands where its first row would
		case q.Grouped && !key.Value.Op.Aggregate():
			sql = "min(" + sql + ")"
		}
		keys = append(keys, sql+direction(key, nullable))
	}
	for _, position := range groups {
		keys = append(keys, position+" NULLS FIRST")
	}
	if !q.Grouped {
		for _, v := range q.Match.Vars {
			keys = append(keys, c.id(v))
		}
	}
	return keys
}

// direction sorts NULL lowest, except that what has no distance is never nearest.
func direction(key query.OrderKey, nullable bool) string {
	switch {
	case key.Descending && nullable:
		return " DESC NULLS LAST"
	case key.Descending:
		return " DESC"
	case key.Value.Op == query.Nearest:
		return " NULLS LAST"
	case nullable:
		return " NULLS FIRST"
	}
	return ""
}

// Update compiles an update of the given properties. Their arguments, as each
// column's AppendArgs gives them, follow those of the statement's Args.
func Update(d Dialect, l *Layout, w query.Write, properties []*schema.Property) Statement {
	c, table, where := compileWhere(d, l, w)
	var sets []string
	for _, p := range properties {
		for _, column := range l.Table(w.Row.Entity).Column(p).stored() {
			sets = append(sets, quote(column.Name)+" = "+d.typed(c.used+len(sets)+1, column.Type))
		}
	}
	return Statement{SQL: fmt.Sprintf("UPDATE %s SET %s WHERE %s", table, strings.Join(sets, ", "), where), Args: c.args}
}

// Delete compiles a delete. For a node type, edges holds the statements that
// must run first, with the same arguments. They cover the edge types of live,
// which may be newer than the layout l that the query was checked against.
func Delete(d Dialect, l, live *Layout, w query.Write) (rows Statement, edges []string) {
	c, table, where := compileWhere(d, l, w)
	doomed := fmt.Sprintf("(SELECT %s FROM %s WHERE %s)", c.id(w.Row), table, where)
	nodes := l.Table(w.Row.Entity).Name
	for _, t := range live.Tables {
		if t.From == nodes {
			edges = append(edges, "DELETE FROM "+d.Qualify(t.Name)+" WHERE src IN "+doomed)
		}
		if t.To == nodes {
			edges = append(edges, "DELETE FROM "+d.Qualify(t.Name)+" WHERE dst IN "+doomed)
		}
	}
	return Statement{SQL: fmt.Sprintf("DELETE FROM %s WHERE %s", table, where), Args: c.args}, edges
}

func compileWhere(d Dialect, l *Layout, w query.Write) (c *compiler, table, where string) {
	c = newCompiler(d, l)
	c.aliases[w.Row] = c.alias()
	return c, c.tableOf(w.Row.Entity) + " AS " + c.aliases[w.Row], c.condition(w.Where)
}
