package schema

import (
	"fmt"
	"slices"
	"strings"
)

// omnigraph's codes for two unsupported changes, kept for its users' tooling.
const (
	codeRequiredProperty = "OG-MF-103"
	codeTypeChange       = "OG-MF-106"
)

// Diff plans the migration between two schemas.
func Diff(from, to *Schema) Migration {
	m := Migration{
		Steps:      []Step{},
		entities:   map[*Entity]*Entity{},
		properties: map[*Property]*Property{Src: Src, Dst: Dst},
	}
	for _, old := range from.interfaces {
		if findEntity(to.interfaces, old.Name) == nil {
			m.refuse(old.Name, "", "an interface cannot be renamed or removed")
		}
	}
	for _, e := range to.interfaces {
		if findEntity(from.interfaces, e.Name) == nil {
			m.add(Step{Kind: AddType, Entity: e.Name, Detail: "interface"})
		}
	}
	m.diffEntities(from.Nodes, to.Nodes, "node")
	m.diffEntities(from.Edges, to.Edges, "edge")
	m.Supported = len(m.Unsupported()) == 0
	return m
}

func (m *Migration) add(s Step) { m.Steps = append(m.Steps, s) }

func (m *Migration) refuse(entity, code, format string, args ...any) {
	m.add(Step{Kind: UnsupportedChange, Entity: entity, Code: code, Reason: fmt.Sprintf(format, args...)})
}

// pair returns, for each item of to, its index in from or -1.
func (m *Migration) pair(prefix string, from, to []named) []int {
	origins := make([]int, len(to))
	taken := map[int]bool{}
	for i, item := range to {
		origins[i] = m.renamed(prefix, item, from, to)
		taken[origins[i]] = true
	}
	for i, item := range to {
		if same := indexOf(from, item.name); origins[i] < 0 && !taken[same] {
			origins[i] = same
		}
	}
	return origins
}

// renamed returns the index in from of what item is being renamed from, or -1.
func (m *Migration) renamed(prefix string, item named, from, to []named) int {
	same, source := indexOf(from, item.name), indexOf(from, item.renamedFrom)
	switch {
	case item.renamedFrom == "" && same < 0:
		// Going back to the schema before a rename must not drop the data.
		return slices.IndexFunc(from, func(old named) bool {
			claimed := slices.ContainsFunc(to, func(n named) bool { return n.name == old.name || n.renamedFrom == old.name })
			return old.renamedFrom == item.name && !claimed
		})
	case item.renamedFrom == "", same >= 0 && (source < 0 || source == same || from[same].renamedFrom == item.renamedFrom):
		return -1 // no rename, or one that has been applied
	case source < 0:
		m.refuse(prefix+item.name, "", "@rename_from(%q) names nothing in the applied schema; correct or remove it", item.renamedFrom)
	case same >= 0:
		m.refuse(prefix+item.name, "", "%s cannot take a name that is in use; free the name in an earlier apply", item.renamedFrom)
		return -1
	}
	return source
}

func indexOf(items []named, name string) int {
	return slices.IndexFunc(items, func(n named) bool { return n.name == name })
}

func (m *Migration) diffEntities(from, to []*Entity, kind string) {
	origins := m.pair("", entityNotes(from), entityNotes(to))
	for i, e := range to {
		if origins[i] < 0 {
			m.add(Step{Kind: AddType, Entity: e.Name, Detail: kind})
			continue
		}
		m.entities[e] = from[origins[i]]
		m.diffEntity(from[origins[i]], e)
	}
	for i, old := range from {
		if !slices.Contains(origins, i) {
			m.add(Step{Kind: DropType, Entity: old.Name, Mode: "soft", DroppedEntity: old})
		}
	}
}

func (m *Migration) diffEntity(old, e *Entity) {
	if old.Name != e.Name {
		m.add(Step{Kind: RenameType, Entity: e.Name, From: old.Name})
	}
	if e.IsEdge() && (m.entities[e.From] != old.From || m.entities[e.To] != old.To) {
		m.refuse(e.Name, "", "the ends of an edge type cannot change; add a new edge type")
	}
	if old.Card != e.Card {
		m.refuse(e.Name, "", "%s cannot change to %s", old.Card, e.Card)
	}
	if !slices.Equal(old.implements, e.implements) {
		m.refuse(e.Name, "", "the interfaces that a type implements cannot change")
	}
	m.diffNotes(e.Name, UpdateTypeMetadata, old.notes, e.notes)
	dropped := m.diffProperties(old, e)
	m.diffConstraints(old, e, dropped)
}

func (m *Migration) diffNotes(entity string, kind StepKind, old, n notes) {
	if old.description != n.description || old.instruction != n.instruction {
		m.add(Step{Kind: kind, Entity: entity})
	}
	if !sameSet(old.unknown, n.unknown) {
		m.refuse(entity, "", "of the annotations, only @description, @instruction and @rename_from can change")
	}
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

func (m *Migration) diffProperties(old, e *Entity) (dropped []*Property) {
	origins := m.pair(e.Name+".", propertyNotes(old.Properties), propertyNotes(e.Properties))
	for i, p := range e.Properties {
		if origins[i] >= 0 {
			m.properties[p] = old.Properties[origins[i]]
		}
	}
	for _, p := range e.Properties {
		m.diffProperty(e.Name+"."+p.Name, m.properties[p], p)
	}
	for i, p := range old.Properties {
		if !slices.Contains(origins, i) {
			dropped = append(dropped, p)
			m.add(Step{Kind: DropProperty, Entity: e.Name + "." + p.Name, Mode: "soft", DroppedEntity: old, DroppedProperty: p})
		}
	}
	return dropped
}

func (m *Migration) diffProperty(name string, old, p *Property) {
	if old == nil {
		m.addProperty(name, p)
		return
	}
	if old.Name != p.Name {
		m.add(Step{Kind: RenameProperty, Entity: name, From: old.Name})
	}
	m.diffType(name, old.Type, p.Type)
	if (old.EmbedFrom == nil) != (p.EmbedFrom == nil) || m.properties[p.EmbedFrom] != old.EmbedFrom || old.EmbedModel != p.EmbedModel {
		m.refuse(name, "", "@embed cannot change; add a new vector property")
	}
	if !sameSet(old.rules(), p.rules()) {
		m.refuse(name, "", "@range and @check cannot be added, changed or removed")
	}
	m.diffNotes(name, UpdatePropertyMetadata, old.notes, p.notes)
}

func (m *Migration) addProperty(name string, p *Property) {
	switch {
	case !p.Type.Optional:
		m.refuse(name, codeRequiredProperty, "a new property must be optional, because existing rows have no value; write %s?", p.Type)
	case len(p.rules()) > 0:
		m.refuse(name, "", "@range and @check cannot be added")
	default:
		m.add(Step{Kind: AddProperty, Entity: name, Detail: p.Type.String()})
	}
}

func (p *Property) rules() []string {
	var rules []string
	for _, r := range p.ranges {
		rules = append(rules, "@range "+r.String())
	}
	for _, pattern := range p.patterns {
		rules = append(rules, "@check "+pattern.String())
	}
	return rules
}

func (m *Migration) diffType(name string, old, t Type) {
	if old.String() == t.String() {
		return
	}
	added := slices.DeleteFunc(slices.Clone(t.Enum), func(v string) bool { return slices.Contains(old.Enum, v) })
	if old.Enum != nil && len(old.Enum)+len(added) == len(t.Enum) && old.List == t.List && old.Optional == t.Optional {
		m.add(Step{Kind: ExtendEnum, Entity: name, Detail: strings.Join(added, ", ")})
		return
	}
	m.refuse(name, codeTypeChange, "%s cannot change to %s; add a new property, copy the data and drop this one", old, t)
}

func (m *Migration) diffConstraints(old, e *Entity, dropped []*Property) {
	if !m.sameTuple(old.Key, e.Key) {
		m.refuse(e.Name, "", "the key cannot change, because ids are made from it")
	}
	for _, tuple := range m.newTuples(old.Uniques, e.Uniques) {
		m.refuse(e.Name, "", "%s cannot be added to an existing type", Constraint("unique", tuple))
	}
	for _, tuple := range m.newTuples(old.Indexes, e.Indexes) {
		m.add(Step{Kind: AddConstraint, Entity: e.Name, Detail: Constraint("index", tuple)})
	}
	m.refuseRemoved(e.Name, "unique", old.Uniques, e.Uniques, dropped)
	m.refuseRemoved(e.Name, "index", old.Indexes, e.Indexes, dropped)
}

func (m *Migration) sameTuple(old, tuple []*Property) bool {
	return slices.EqualFunc(old, tuple, func(o, p *Property) bool { return m.properties[p] == o })
}

func (m *Migration) newTuples(old, tuples [][]*Property) [][]*Property {
	return slices.DeleteFunc(slices.Clone(tuples), func(tuple []*Property) bool {
		return slices.ContainsFunc(old, func(o []*Property) bool { return m.sameTuple(o, tuple) })
	})
}

// refuseRemoved lets a constraint go only with a property that it covers.
func (m *Migration) refuseRemoved(entity, kind string, old, tuples [][]*Property, dropped []*Property) {
	for _, o := range old {
		kept := slices.ContainsFunc(tuples, func(tuple []*Property) bool { return m.sameTuple(o, tuple) })
		if !kept && !slices.ContainsFunc(o, func(p *Property) bool { return slices.Contains(dropped, p) }) {
			m.refuse(entity, "", "%s cannot be removed", Constraint(kind, o))
		}
	}
}

// Constraint writes a constraint as a schema does: @unique(a, b).
func Constraint(kind string, tuple []*Property) string {
	return "@" + kind + "(" + strings.Join(PropertyNames(tuple), ", ") + ")"
}
