package sqlgen

import (
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// source is the FROM and WHERE of a block. The database picks the join order.
type source struct{ from, where []string }

func (s source) String() string {
	if len(s.where) == 0 {
		return clause(" FROM ", s.from, ", ")
	}
	return clause(" FROM ", s.from, ", ") + " WHERE " + balanced(s.where, " AND ")
}

func (c *compiler) block(b *query.Block) source {
	var s source
	for _, v := range b.Vars {
		c.aliases[v] = c.alias()
		s.from = append(s.from, c.tableOf(v.Entity)+" "+c.aliases[v])
	}
	breadth := breadths(b)
	for _, step := range b.Steps {
		c.step(&s, step, breadth[step.To] < breadth[step.From])
	}
	for _, filter := range b.Filters {
		test := c.condition(filter)
		if field, values := narrows(filter); field != nil && values > oneValue && breadth[field.Var] < fewValues {
			test = c.dialect.unindexed(test) // a key leads here, and is the better place to start
		}
		s.where = append(s.where, test)
	}
	return s
}

// step joins the ends of a step. Where the database cannot choose the end to
// start from, it starts from To if backwards is set.
func (c *compiler) step(s *source, step *query.Step, backwards bool) {
	from, to, edges := c.id(step.From), c.id(step.To), c.tableOf(step.Edge)
	if !step.Undirected && step.Max == 1 {
		edge := c.aliases[step.Via]
		if step.Via == nil {
			edge = c.alias()
			s.from, s.where = append(s.from, edges+" "+edge), append(s.where, firstOfPair(edges, edge))
		}
		s.where = append(s.where, fmt.Sprintf("%s.src = %s AND %[1]s.dst = %[3]s", edge, from, to))
		return
	}
	if backwards {
		from, to = to, from
	}
	if step.Via != nil {
		s.where = append(s.where, fmt.Sprintf("(%[1]s.src = %[2]s OR %[1]s.dst = %[2]s) AND %[3]s = CASE WHEN %[1]s.src = %[2]s THEN %[1]s.dst ELSE %[1]s.src END",
			c.aliases[step.Via], from, to))
		return
	}
	reached := c.alias()
	w := walk{dialect: c.dialect, edges: edges, step: step, backwards: backwards}
	s.from = append(s.from, c.dialect.members(c.dialect.set(w.from(from)), reached))
	s.where = append(s.where, to+" = "+reached+".value")
}

// firstOfPair keeps one of several parallel edges, so that a step yields distinct pairs.
// The OFFSET stops PostgreSQL from making it a join, with which a chain of five
// steps takes twenty times as long to plan.
func firstOfPair(edges, edge string) string {
	return fmt.Sprintf("NOT EXISTS (SELECT 1 FROM %s e WHERE e.src = %s.src AND e.dst = %[2]s.dst AND e.seq < %[2]s.seq LIMIT 1 OFFSET 0)", edges, edge)
}

// How many values a variable probably has, by the best filter on it. Each step
// away from that filter adds one.
const (
	oneValue = iota * 100
	fewValues
	manyValues
	everyValue
)

// breadths ranks the variables of a block by how many values they probably
// have. One from outside the block is absent, and so has oneValue.
func breadths(b *query.Block) map[*query.Var]int {
	breadth := map[*query.Var]int{}
	for _, v := range b.Vars {
		breadth[v] = everyValue
	}
	for _, filter := range b.Filters {
		if field, values := narrows(filter); field != nil {
			breadth[field.Var] = min(breadth[field.Var], values)
		}
	}
	for range b.Steps {
		for _, step := range b.Steps {
			breadth[step.From] = min(breadth[step.From], breadth[step.To]+1)
			breadth[step.To] = min(breadth[step.To], breadth[step.From]+1)
		}
	}
	return breadth
}

// narrows returns the field that a filter restricts, or nil, and how far.
func narrows(filter *query.Expr) (field *query.Expr, values int) {
	field = fixedField(filter)
	if field != nil && identifies(field.Var.Entity, field.Property) {
		return field, oneValue
	}
	if len(filter.Args) > 1 && filter.Args[0].Op == query.Field && filter.Args[1].Op.Fixed() {
		field = filter.Args[0]
	}
	selective := slices.Contains([]query.Op{query.Equal, query.In, query.StartsWith, query.Search, query.Fuzzy}, filter.Op)
	if field != nil && selective && field.Type.Enum == nil && !field.Type.Is(schema.Bool) {
		return field, fewValues
	}
	return field, manyValues
}

func identifies(e *schema.Entity, p *schema.Property) bool {
	return p == schema.ID || slices.Contains(e.Key, p) || slices.Contains(slices.Concat(e.Uniques...), p)
}

// fixedField returns the field that a filter equates with a fixed value, or nil.
func fixedField(filter *query.Expr) *query.Expr {
	if filter.Op != query.Equal {
		return nil
	}
	for i, side := range filter.Args {
		if side.Op == query.Field && filter.Args[1-i].Op.Fixed() {
			return side
		}
	}
	return nil
}

// ByKey reports whether a read only looks up nodes by their ids, and so takes
// no longer on a large graph than on a small one.
func ByKey(l *Layout, q *query.Query) bool {
	found := map[*query.Var]bool{}
	for _, filter := range q.Match.Filters {
		field := fixedField(filter)
		if field == nil {
			return false
		}
		if l.Table(field.Var.Entity).Column(field.Property).IsID() {
			found[field.Var] = true
		}
	}
	plain := !slices.ContainsFunc(q.Columns, func(c query.Column) bool { return c.Value.Op != query.Field })
	return plain && len(q.Order) == 0 && len(q.Match.Steps) == 0 && len(found) == len(q.Match.Vars)
}
