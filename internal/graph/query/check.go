package query

import (
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Check resolves a declaration against a schema. Its error is a diag.List of
// every problem, each of which names its rule (T1 to T24).
func Check(s *schema.Schema, d *Decl) (*Query, error) {
	c := &checker{schema: s, decl: d}
	q := &Query{Decl: d, Limit: d.limit}
	if d.Mutation() {
		q.Writes = c.writes()
	} else {
		c.read(q)
	}
	if err := syntax.InOrder(c.problems); err != nil {
		return nil, err
	}
	return q, nil
}

// checker resolves one declaration. Its methods return nil for what they have
// reported, and pass a nil on in silence, so one mistake gives one message.
type checker struct {
	schema   *schema.Schema
	decl     *Decl
	problems diag.List
}

func (c *checker) errorf(at diag.Pos, rule, format string, args ...any) {
	problem := at.Errorf(codeTypecheck, "query %s: %s (%s)", c.decl.Name, fmt.Sprintf(format, args...), rule)
	if n := len(c.problems); n == 0 || c.problems[n-1] != problem {
		c.problems = append(c.problems, problem)
	}
}

func (c *checker) unknown(at diag.Pos, rule, what, name string, known []string) {
	c.errorf(at, rule, "%s %q", what, name)
	c.problems[len(c.problems)-1].Remedy = diag.Suggest(name, known)
}

func (c *checker) read(q *Query) {
	s := &scope{}
	q.Match = c.block(s, c.decl.match)
	aliases := c.columns(q, s)
	for _, key := range c.decl.order {
		if value := c.expr(place{scope: s, part: inOrder, aliases: aliases}, key.value); value != nil {
			c.orderBy(q, key, value)
		}
	}
}

// columns resolves the return clause, and returns its aliases.
func (c *checker) columns(q *Query, s *scope) map[string]*Expr {
	aliases := map[string]*Expr{}
	values := make([]*Expr, len(c.decl.returns))
	for i, column := range c.decl.returns {
		values[i] = c.expr(place{scope: s, part: inReturn, aliases: aliases}, column.value)
		if column.alias.Text != "" {
			aliases[column.alias.Text] = values[i]
		}
		q.Grouped = q.Grouped || values[i] != nil && values[i].Op.Aggregate()
	}
	sources := map[string]string{}
	for i, column := range c.decl.returns {
		if values[i] == nil {
			continue
		}
		c.checkGrouping(q, column.value.pos, values[i])
		name, source := c.columnName(column), column.value.String()
		if first, taken := sources[name]; !taken {
			sources[name] = source
			q.Columns = append(q.Columns, Column{Name: name, Value: values[i]})
		} else if first != source {
			c.errorf(column.value.pos, "T9", "two columns are named %q; rename one with \"as\"", name)
		}
	}
	return aliases
}

// columnName is the alias, else var.prop. An aggregate takes the name of its
// argument, unless another column would have that name too.
func (c *checker) columnName(column projection) string {
	name := plainName(column)
	if column.alias.Text != "" || aggregates[column.value.text] == 0 || column.value.form != formCall {
		return name
	}
	for _, other := range c.decl.returns {
		if other.value != column.value && plainName(other) == name {
			return column.value.text + "(" + name + ")"
		}
	}
	return name
}

func plainName(column projection) string {
	switch e := column.value; {
	case column.alias.Text != "":
		return column.alias.Text
	case e.form == formProperty:
		return e.text + "." + e.property.Text
	case e.form == formCall && aggregates[e.text] != 0 && len(e.args) == 1:
		return plainName(projection{value: e.args[0]})
	case e.form == formVariable, e.form == formCall, e.form == formName, e.form == formBlock:
		return e.text
	default:
		return e.String()
	}
}

func (c *checker) checkGrouping(q *Query, at diag.Pos, value *Expr) {
	isBlock := func(op Op) bool { return op == Exists || op == CountRows }
	switch {
	case !value.Op.Aggregate() && value.Any(Op.Aggregate):
		c.errorf(at, "T8", "an aggregate must be a whole column or order key")
	case !q.Grouped && value.Op.Aggregate():
		c.errorf(at, "T9", "ordering by an aggregate needs an aggregate in return")
	case q.Grouped && value.Any(Op.Ranking):
		c.errorf(at, "T18", "a query with aggregates cannot rank")
	case q.Grouped && value.Type.Is(schema.Vector):
		c.errorf(at, "T9", "a query with aggregates cannot group by a vector")
	case q.Grouped && value.Any(isBlock):
		c.errorf(at, "T9", "a query with aggregates can use a block only in match")
	}
}

func (c *checker) orderBy(q *Query, key ordering, value *Expr) {
	at := key.value.pos
	c.checkGrouping(q, at, value)
	switch {
	case !value.Type.Ordered():
		c.errorf(at, "T7", "cannot order by %s, which is %s", key.value, value.Type)
	case value.Op == Nearest && q.Limit < 0:
		c.errorf(at, "T17", "ordering by nearest needs a limit")
	case value.Op == RRF && q.Limit < 0:
		c.errorf(at, "T21", "ordering by rrf needs a limit")
	}
	bestIsHighest := slices.Contains([]Op{BM25, RRF}, value.Op)
	descending := key.direction == "desc" || key.direction == "" && bestIsHighest
	q.Order = append(q.Order, OrderKey{Value: value, Descending: descending})
}
