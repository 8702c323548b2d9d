package sqlgen

import (
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/query"
)

// source is the FROM and WHERE of a block. The database picks the join order.
type source struct{ from, where []string }

func (s source) String() string {
	return clause(" FROM ", s.from, ", ") + clause(" WHERE ", s.where, " AND ")
}

func (c *compiler) block(b *query.Block) source {
	var s source
	for _, v := range b.Vars {
		c.aliases[v] = c.alias()
		s.from = append(s.from, c.tableOf(v.Entity)+" "+c.aliases[v])
	}
	for _, step := range b.Steps {
		switch {
		case step.Max > 1:
			s.where = append(s.where, c.path(b, step))
		case step.Via != nil:
			s.where = append(s.where, c.links(c.aliases[step.Via], step))
		default:
			edge := c.alias()
			s.from = append(s.from, c.tableOf(step.Edge)+" "+edge)
			s.where = append(s.where, c.links(edge, step), c.firstOfPair(edge, step))
		}
	}
	for _, filter := range b.Filters {
		s.where = append(s.where, c.condition(filter))
	}
	return s
}

// links tests that an edge joins the ends of a step.
func (c *compiler) links(edge string, step *query.Step) string {
	from, to := c.id(step.From), c.id(step.To)
	if !step.Undirected {
		return fmt.Sprintf("%[1]s.src = %[2]s AND %[1]s.dst = %[3]s", edge, from, to)
	}
	// The first two tests follow from the third; they let an index find the edge from either end.
	return fmt.Sprintf("(%[1]s.src = %[2]s OR %[1]s.dst = %[2]s) AND (%[1]s.src = %[3]s OR %[1]s.dst = %[3]s) AND ", edge, from, to) +
		eitherWay(edge, from, to)
}

func eitherWay(edge, a, b string) string {
	return fmt.Sprintf("(%[1]s.src = %[2]s AND %[1]s.dst = %[3]s OR %[1]s.src = %[3]s AND %[1]s.dst = %[2]s)", edge, a, b)
}

// firstOfPair keeps one of several parallel edges, so that a step yields distinct pairs.
func (c *compiler) firstOfPair(edge string, step *query.Step) string {
	other := c.alias()
	noEarlier := func(src, dst string) string {
		return fmt.Sprintf("NOT EXISTS (SELECT 1 FROM %s %s WHERE %[2]s.src = %[3]s.%[4]s AND %[2]s.dst = %[3]s.%[5]s AND %[2]s.seq < %[3]s.seq)",
			c.tableOf(step.Edge), other, edge, src, dst)
	}
	if step.Undirected {
		return noEarlier("src", "dst") + " AND " + noEarlier("dst", "src")
	}
	return noEarlier("src", "dst")
}

// path tests the shortest distance between the ends of a step, by a
// breadth-first walk from the end that has fewer candidates. A node is at
// distance 1 from itself if it has a loop, and otherwise at none.
func (c *compiler) path(b *query.Block, step *query.Step) string {
	start, end, near, far := step.From, step.To, "src", "dst"
	if pinned := pinnedVars(b); pinned(end) && !pinned(start) {
		start, end, near, far = end, start, far, near
	}
	joins, next := "e."+near+" = walk.id", "e."+far
	if step.Undirected {
		joins, next = "e.src = walk.id OR e.dst = walk.id", "CASE WHEN e.src = walk.id THEN e.dst ELSE e.src END"
	}
	edges := c.tableOf(step.Edge)
	reached := fmt.Sprintf("WITH RECURSIVE walk (id, hops) AS (SELECT %s, 0 UNION SELECT %s, walk.hops + 1 FROM walk JOIN %s e ON %s WHERE walk.hops < %d) "+
		"SELECT id FROM walk GROUP BY id HAVING min(hops) >= %d", c.id(start), next, edges, joins, step.Max, step.Min)
	if step.Min == 1 {
		reached += fmt.Sprintf(" UNION ALL SELECT e.src FROM %s e WHERE e.src = %s AND e.dst = %[2]s", edges, c.id(start))
	}
	return c.dialect.among(c.id(end), reached)
}

// pinnedVars tells which variables probably have few values: those from
// outside the block, those compared with a fixed value, and their neighbours.
func pinnedVars(b *query.Block) func(*query.Var) bool {
	found := map[*query.Var]bool{}
	pinned := func(v *query.Var) bool { return found[v] || !slices.Contains(b.Vars, v) }
	for _, filter := range b.Filters {
		if field := fixedField(filter); field != nil {
			found[field.Var] = true
		}
	}
	for range b.Steps {
		for _, step := range b.Steps {
			if step.Max == 1 && (pinned(step.From) || pinned(step.To)) {
				found[step.From], found[step.To] = true, true
			}
		}
	}
	return pinned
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
