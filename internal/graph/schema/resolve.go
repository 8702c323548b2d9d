package schema

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// resolver turns declarations into a Schema, reporting what does not fit.
type resolver struct {
	cursor     *syntax.Cursor
	schema     *Schema
	interfaces map[string]*typeDecl
}

func resolve(c *syntax.Cursor, decls []*typeDecl) *Schema {
	r := resolver{cursor: c, schema: &Schema{}, interfaces: map[string]*typeDecl{}}
	entities := make([]*Entity, len(decls))
	for i, d := range decls {
		entities[i] = r.declare(d)
	}
	for i, d := range decls {
		if d.whole {
			r.define(entities[i], d)
		}
	}
	r.checkRenames(entityNotes(r.schema.Nodes))
	r.checkRenames(entityNotes(r.schema.Edges))
	return r.schema
}

func (r resolver) errorf(at diag.Pos, format string, args ...any) {
	r.cursor.Report(at.Errorf(codeCatalog, format, args...))
}

func (r resolver) unknown(what string, name syntax.Token, known []string) {
	r.cursor.Report(name.Pos.Errorf(codeCatalog, "unknown %s %q", what, name.Text).
		WithRemedy("%s", diag.Suggest(name.Text, known)))
}

func (r resolver) declare(d *typeDecl) *Entity {
	e := &Entity{Name: d.name.Text, notes: notes{pos: d.name.Pos}}
	var first *Entity
	switch s := r.schema; d.keyword {
	case "node":
		first, s.Nodes = s.Node(e.Name), append(s.Nodes, e)
	case "edge":
		first, s.Edges = s.Edge(e.Name), append(s.Edges, e)
	default:
		first, s.interfaces = findEntity(s.interfaces, e.Name), append(s.interfaces, e)
		r.interfaces[e.Name] = d
	}
	if first != nil && first != e {
		r.errorf(e.pos, "%s %s is already declared on line %d", d.keyword, first.Name, first.pos.Line)
	}
	return e
}

func (r resolver) define(e *Entity, d *typeDecl) {
	if d.keyword == "edge" {
		e.From, e.To = r.endpoint(d.from), r.endpoint(d.to)
	}
	properties, annotations, complete := r.inherit(e, d)
	if len(properties) > maxProperties {
		r.errorf(e.pos, "a type holds at most %d properties", maxProperties)
		return
	}
	for _, decl := range properties {
		r.addProperty(e, decl)
	}
	// An interface's constraints may name properties of the nodes that implement it.
	if d.keyword == "interface" || !complete {
		return
	}
	for i, decl := range properties {
		for _, a := range decl.annotations {
			r.annotateProperty(e, e.Properties[i], a)
		}
	}
	for _, a := range annotations {
		r.annotateEntity(e, a)
	}
	r.checkRenames(propertyNotes(e.Properties))
}

func (r resolver) endpoint(name syntax.Token) *Entity {
	if node := r.schema.Node(name.Text); node != nil {
		return node
	}
	r.unknown("node type", name, Names(r.schema.Nodes))
	return &Entity{}
}

// inherit returns d's properties and annotations with those of its interfaces.
func (r resolver) inherit(e *Entity, d *typeDecl) (properties []propertyDecl, annotations []annotation, complete bool) {
	properties, annotations, complete = slices.Clone(d.properties), slices.Clone(d.annotations), true
	for _, name := range d.implements {
		parent := r.interfaces[name.Text]
		if parent == nil {
			r.unknown("interface", name, Names(r.schema.interfaces))
		}
		if parent == nil || !parent.whole {
			complete = false
			continue
		}
		if slices.Contains(e.implements, name.Text) || len(properties) > maxProperties {
			continue
		}
		e.implements = append(e.implements, name.Text)
		for _, a := range parent.annotations {
			if isConstraint(a) {
				annotations = append(annotations, a)
			}
		}
		for _, p := range parent.properties {
			properties = r.inheritProperty(properties, p, name.Text)
		}
	}
	slices.Sort(e.implements)
	return properties, annotations, complete
}

func (r resolver) inheritProperty(own []propertyDecl, p propertyDecl, parent string) []propertyDecl {
	i := slices.IndexFunc(own, func(o propertyDecl) bool { return o.name.Text == p.name.Text })
	if i < 0 {
		return append(own, p)
	}
	if own[i].typ.String() != p.typ.String() {
		r.errorf(own[i].name.Pos, "%s is %s here, but %s in interface %s", p.name.Text, own[i].typ, p.typ, parent)
	}
	own[i].annotations = slices.Concat(p.annotations, own[i].annotations)
	return own
}

func (r resolver) addProperty(e *Entity, decl propertyDecl) {
	name := decl.name.Text
	if first := e.Property(name); first != nil {
		r.errorf(decl.name.Pos, "%s.%s is already declared on line %d", e.Name, name, first.pos.Line)
	}
	if e.IsEdge() && (name == Src.Name || name == Dst.Name) {
		r.errorf(decl.name.Pos, "%s names an end of every edge; call the property something else", name)
	}
	e.Properties = append(e.Properties, &Property{Name: name, Type: decl.typ, notes: notes{pos: decl.name.Pos}})
}

// named is what renaming needs to know of an entity or a property.
type named struct {
	name string
	*notes
}

func entityNotes(entities []*Entity) []named {
	all := make([]named, len(entities))
	for i, e := range entities {
		all[i] = named{e.Name, &e.notes}
	}
	return all
}

func propertyNotes(properties []*Property) []named {
	all := make([]named, len(properties))
	for i, p := range properties {
		all[i] = named{p.Name, &p.notes}
	}
	return all
}

func (r resolver) checkRenames(siblings []named) {
	heirs := map[string]string{}
	for _, s := range siblings {
		if first, taken := heirs[s.renamedFrom]; taken && s.renamedFrom != "" {
			r.errorf(s.pos, "%s and %s are both renamed from %q", first, s.name, s.renamedFrom)
		}
		heirs[s.renamedFrom] = s.name
	}
}
