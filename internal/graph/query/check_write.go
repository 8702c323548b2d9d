package query

import (
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

func (c *checker) writes() []Write {
	var writes []Write
	deletes := c.decl.writes[0].verb.Is("delete")
	for _, w := range c.decl.writes {
		if w.verb.Is("delete") != deletes {
			c.errorf(w.verb.Pos, "T10", "one query cannot mix delete with insert or update; split it in two")
		}
		entity := c.schema.Node(w.typ.Text)
		if entity == nil {
			entity = c.schema.Edge(w.typ.Text)
		}
		if entity == nil {
			c.unknown(w.typ.Pos, "T10", "unknown type", w.typ.Text, schema.Names(c.schema.Entities()))
			continue
		}
		writes = append(writes, c.write(w, &Var{Name: anonymous, Entity: entity}))
	}
	return writes
}

func (c *checker) write(w write, row *Var) Write {
	out := Write{Verb: Verb(w.verb.Text), Row: row}
	switch {
	case out.Verb == Update && row.Entity.IsEdge():
		c.errorf(w.typ.Pos, "T16", "an edge cannot be updated; delete it and insert another")
		return out
	case out.Verb == Update && len(w.fields) == 0:
		c.errorf(w.typ.Pos, "T10", "the update sets nothing")
	}
	for _, f := range w.fields {
		p := c.property(row, f.name, "T11")
		switch {
		case p == nil:
		case out.Sets(p):
			c.errorf(f.name.Pos, "T13", "%s is set twice", f.name.Text)
		case out.Verb == Update && (p == schema.ID || slices.Contains(row.Entity.Key, p)):
			c.errorf(f.name.Pos, "T11", "%s identifies the node and cannot be updated", f.name.Text)
		default:
			out.Set = append(out.Set, Assignment{Property: p, Value: c.assigned(p, f)})
		}
	}
	if out.Verb == Insert {
		c.checkRequired(w, out)
	} else {
		out.Where = c.condition(place{part: inWrite, row: row}, w.where)
	}
	return out
}

// Sets reports whether the write assigns p.
func (w Write) Sets(p *schema.Property) bool {
	return slices.ContainsFunc(w.Set, func(a Assignment) bool { return a.Property == p })
}

func (c *checker) assigned(p *schema.Property, f field) *Expr {
	value := &Expr{Op: Constant, Type: p.Type}
	if !f.value.isNull() {
		value = c.fixed(place{part: inWrite}, f.value, p.Type, "T3", f.name.Text)
	}
	if value == nil || value.Op != Constant {
		return value
	}
	v, err := p.Type.Convert(value.Value)
	if err == nil {
		err = p.Check(v)
	}
	if err != nil {
		c.errorf(f.value.pos, "T3", "%s: %v", f.name.Text, err)
	}
	return value
}

func (c *checker) checkRequired(w write, insert Write) {
	var missing []string
	e := insert.Row.Entity
	if e.IsEdge() && !insert.Sets(schema.Src) {
		missing = append(missing, "from")
	}
	if e.IsEdge() && !insert.Sets(schema.Dst) {
		missing = append(missing, "to")
	}
	for _, p := range e.Properties {
		if embedded := p.EmbedFrom != nil && insert.Sets(p.EmbedFrom); !p.Type.Optional && !insert.Sets(p) && !embedded {
			missing = append(missing, p.Name)
		}
	}
	if len(missing) > 0 {
		c.errorf(w.typ.Pos, "T12", "inserting %s needs a value for %s", e.Name, strings.Join(missing, ", "))
	}
}
