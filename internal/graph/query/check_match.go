package query

import (
	"cmp"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Limits on a block. SQLite joins at most 64 tables.
const (
	maxJoins = 60
	maxHops  = 1000
)

const anonymous = "_"

// scope holds the variables of a block. One with no Entity has been reported.
type scope struct {
	parent    *scope
	vars      []*Var
	usesOuter bool
}

func (s *scope) lookup(name string) *Var {
	if s == nil || name == anonymous {
		return nil
	}
	for _, v := range s.vars {
		if v.Name == name {
			return v
		}
	}
	v := s.parent.lookup(name)
	s.usesOuter = s.usesOuter || v != nil
	return v
}

func (s *scope) declare(name string, e *schema.Entity) *Var {
	v := &Var{Name: name, Entity: e}
	s.vars = append(s.vars, v)
	return v
}

func (s *scope) names() []string {
	if s == nil {
		return nil
	}
	names := s.parent.names()
	for _, v := range s.vars {
		if v.Name != anonymous {
			names = append(names, v.Name)
		}
	}
	return names
}

// block resolves bindings, then traversals, then filters, so that the order of
// the clauses does not matter.
func (c *checker) block(s *scope, clauses []clause) *Block {
	b := &Block{}
	bound := map[*binding]*Var{}
	var pending []*traversal
	for _, cl := range clauses {
		switch cl := cl.(type) {
		case *binding:
			bound[cl] = c.binding(s, cl)
		case *traversal:
			pending = append(pending, cl)
		}
	}
	b.Steps = c.steps(s, pending)
	for _, cl := range clauses {
		switch cl := cl.(type) {
		case *binding:
			b.Filters = append(b.Filters, c.fieldFilters(s, bound[cl], cl.fields)...)
		case *expr:
			b.Filters = append(b.Filters, c.condition(place{scope: s, part: inMatch}, cl))
		}
	}
	b.Vars = slices.SortedStableFunc(slices.Values(s.vars), func(a, b *Var) int {
		return cmp.Compare(a.sortKey(), b.sortKey())
	})
	if len(b.Vars)+len(b.Steps) > maxJoins {
		c.errorf(c.decl.pos(), "T9", "a block holds at most %d variables and traversals", maxJoins)
	}
	return b
}

func (v *Var) sortKey() string {
	if v.Name == anonymous {
		return "~" // after every name
	}
	return v.Name
}

func (c *checker) binding(s *scope, b *binding) *Var {
	node := c.schema.Node(b.typ.Text)
	if node == nil {
		c.unknown(b.typ.Pos, "T1", "unknown node type", b.typ.Text, schema.Names(c.schema.Nodes))
	}
	v := s.lookup(b.variable.Text)
	if v == nil {
		return s.declare(b.variable.Text, node)
	}
	if node != nil && v.Entity != nil && v.Entity != node {
		c.errorf(b.typ.Pos, "T1", "%s is already bound to %s", b.variable, v.Entity.Name)
	}
	return v
}

// fieldFilters resolves { p: value }, which tests equality, or membership where
// p is a list.
func (c *checker) fieldFilters(s *scope, v *Var, fields []field) []*Expr {
	var filters []*Expr
	for _, f := range fields {
		property := c.field(v, f.name, "T2")
		if property == nil {
			continue
		}
		in := place{scope: s, part: inMatch, value: true}
		switch {
		case f.value.isNull():
			filters = append(filters, predicate(IsNull, property))
		case property.Type.List && f.value.form != formList:
			item := c.conform(in, f.value, property.Type.Item(), "T3", f.name.Text)
			filters = append(filters, predicate(In, item, property))
		case !property.Type.Ordered():
			c.errorf(f.name.Pos, "T3", "%s is %s, which cannot be compared", f.name.Text, property.Type)
		default:
			filters = append(filters, predicate(Equal, property, c.conform(in, f.value, property.Type, "T3", f.name.Text)))
		}
	}
	return filters
}

// steps takes first the traversals that touch a known variable, because its
// type decides their direction.
func (c *checker) steps(s *scope, pending []*traversal) []*Step {
	var steps []*Step
	for len(pending) > 0 {
		i := max(0, slices.IndexFunc(pending, func(t *traversal) bool {
			return s.lookup(t.left.Text) != nil || s.lookup(t.right.Text) != nil
		}))
		steps = append(steps, c.step(s, pending[i]))
		pending = slices.Delete(pending, i, i+1)
	}
	return steps
}

func (c *checker) step(s *scope, t *traversal) *Step {
	edge := c.schema.Edge(t.edge.Text)
	if edge == nil {
		c.unknown(t.edge.Pos, "T4", "unknown edge type", t.edge.Text, schema.Names(c.schema.Edges))
		for _, name := range []string{t.left.Text, t.via.Text, t.right.Text} {
			if s.lookup(name) == nil {
				s.declare(name, nil)
			}
		}
		return nil
	}
	from, to := t.left, t.right
	if runsBackwards(edge, s.lookup(from.Text), s.lookup(to.Text)) {
		from, to = to, from
	}
	step := &Step{Edge: edge, Undirected: t.undirected, Min: t.min, Max: t.max}
	step.From, step.To = c.endpoint(s, from, edge, edge.From), c.endpoint(s, to, edge, edge.To)
	if t.via.Text != "" {
		if s.lookup(t.via.Text) != nil {
			c.errorf(t.via.Pos, "T23", "%s is already bound; an edge needs a variable of its own", t.via)
		}
		step.Via = s.declare(t.via.Text, edge)
	}
	c.checkShape(t, step)
	return step
}

func runsBackwards(edge *schema.Entity, left, right *Var) bool {
	if left != nil && (left.Entity == edge.From || left.Entity == edge.To) {
		return left.Entity != edge.From
	}
	return right != nil && right.Entity != edge.To && right.Entity == edge.From
}

func (c *checker) endpoint(s *scope, name syntax.Token, edge, want *schema.Entity) *Var {
	v := s.lookup(name.Text)
	if v == nil {
		return s.declare(name.Text, want)
	}
	if v.Entity != nil && v.Entity != want {
		c.errorf(name.Pos, "T5", "%s is %s, but %s runs from %s to %s", name, v.Entity.Name, edge.Name, edge.From.Name, edge.To.Name)
	}
	return v
}

func (c *checker) checkShape(t *traversal, step *Step) {
	edge, at := step.Edge, t.edge.Pos
	switch {
	case t.min < 1 || t.max < t.min || t.max > maxHops:
		c.errorf(at, "T15", "hops need a least of 1 or more and a greatest of at most %d, as in %s{1,3}", maxHops, t.edge.Text)
	case t.undirected && edge.From != edge.To:
		c.errorf(at, "T22", "<%s> needs one type at both ends, but it runs from %s to %s", t.edge.Text, edge.From.Name, edge.To.Name)
	case step.Via != nil && t.max > 1:
		c.errorf(t.via.Pos, "T23", "%s cannot name the edge of a path of several hops", t.via)
	case edge.From != edge.To && t.min > 1:
		c.errorf(at, "T15", "%s runs from %s to %s, so no path has %d hops", edge.Name, edge.From.Name, edge.To.Name, t.min)
	case edge.From != edge.To:
		step.Max = 1
	}
}
