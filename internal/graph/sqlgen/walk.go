package sqlgen

import (
	"fmt"

	"github.com/kedgeworks/kedge/internal/graph/query"
)

// walk writes the SQL that follows a step from one of its ends.
type walk struct {
	dialect   Dialect
	edges     string // the table
	step      *query.Step
	backwards bool
}

// from selects the ids whose shortest distance from start is within the step's
// bounds. A node is at distance 1 from itself if it has a loop, and else at none.
//
// The search is breadth-first. Each row of the recursion is a whole level, which
// lets it leave out what it has seen, so cycles cost nothing.
func (w walk) from(start string) string {
	if w.step.Max == 1 {
		return w.neighbours("", start)
	}
	d := w.dialect
	frontier, seen := d.members("walk.frontier", "f"), "SELECT value FROM "+d.members("walk.seen", "s")
	visited := seen + " UNION ALL SELECT value FROM " + frontier
	next := w.neighbours(frontier+" CROSS JOIN ", "f.value") + " EXCEPT " + seen + " EXCEPT SELECT value FROM " + frontier
	reached := fmt.Sprintf("WITH RECURSIVE walk (hops, frontier, seen) AS (SELECT 0, %s, %[1]s UNION ALL "+
		"SELECT hops + 1, %s, %s FROM walk WHERE hops < %d AND EXISTS (SELECT 1 FROM %s)) SELECT f.value FROM walk, %[5]s WHERE hops >= %d",
		d.set("SELECT "+start+" AS value"), d.set(next), d.set(visited), w.step.Max, frontier, w.step.Min)
	if w.step.Min == 1 {
		reached += fmt.Sprintf(" UNION ALL SELECT %s WHERE EXISTS (SELECT 1 FROM %s e WHERE e.src = %[1]s AND e.dst = %[1]s)", start, w.edges)
	}
	return reached
}

// neighbours selects the ids one hop from an id, which may come from the joined table.
func (w walk) neighbours(join, id string) string {
	hop := func(near, far string) string {
		return fmt.Sprintf("SELECT e.%s AS value FROM %s%s e WHERE e.%s = %s", far, join, w.edges, near, id)
	}
	switch {
	case w.step.Undirected:
		return hop("src", "dst") + " UNION " + hop("dst", "src")
	case w.backwards:
		return hop("dst", "src")
	}
	return hop("src", "dst")
}
