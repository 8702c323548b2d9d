// Package schema reads graph schemas (.pg files), checks values against them
// and plans the migration from one schema to another. It does no I/O.
package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Schema is a checked .pg file. It is never changed once parsed.
type Schema struct {
	Source string // as UTF-8 with LF line ends
	Digest string // hex SHA-256 of Source

	Nodes, Edges []*Entity // in the order of the file

	interfaces []*Entity
}

// Node returns the node type of that name, or nil.
func (s *Schema) Node(name string) *Entity { return findEntity(s.Nodes, name) }

// Edge returns the edge type of that name in any case, or nil.
func (s *Schema) Edge(name string) *Entity {
	for _, e := range s.Edges {
		if strings.EqualFold(e.Name, name) {
			return e
		}
	}
	return nil
}

// Entities returns the node types, then the edge types.
func (s *Schema) Entities() []*Entity { return slices.Concat(s.Nodes, s.Edges) }

// Names lists the names of entities.
func Names(entities []*Entity) []string {
	names := make([]string, len(entities))
	for i, e := range entities {
		names[i] = e.Name
	}
	return names
}

func findEntity(among []*Entity, name string) *Entity {
	for _, e := range among {
		if e.Name == name {
			return e
		}
	}
	return nil
}

// Entity is a node type or an edge type.
type Entity struct {
	Name       string
	Properties []*Property // with those of its interfaces

	Key     []*Property   // empty where ids are generated
	Uniques [][]*Property // each compares as a tuple
	Indexes [][]*Property

	From, To *Entity // the ends of an edge type; nil for a node type
	Card     Card

	notes
	implements []string
}

// IsEdge reports whether e is an edge type.
func (e *Entity) IsEdge() bool { return e.From != nil }

// Property returns the declared property of that name, or nil.
func (e *Entity) Property(name string) *Property {
	for _, p := range e.Properties {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// PropertyNames lists the names of properties.
func PropertyNames(properties []*Property) []string {
	names := make([]string, len(properties))
	for i, p := range properties {
		names[i] = p.Name
	}
	return names
}

// Card bounds how many edges of one type leave a node.
type Card struct {
	Min, Max int
	Bounded  bool // whether Max holds
}

// Property is a typed field of an entity.
type Property struct {
	Name string
	Type Type

	EmbedFrom  *Property // the text that this vector is made from, or nil
	EmbedModel string    // empty for the provider's model

	notes
	ranges   []valueRange
	patterns []*regexp.Regexp
}

// The properties that no schema declares: every row has an ID, and every edge
// the ids of its ends.
var (
	ID  = &Property{Name: "id", Type: Type{Scalar: String}}
	Src = &Property{Name: "src", Type: Type{Scalar: String}}
	Dst = &Property{Name: "dst", Type: Type{Scalar: String}}
)

// notes are the annotations that do not constrain data.
type notes struct {
	pos                      diag.Pos
	description, instruction string
	renamedFrom              string
	unknown                  []string // kept as written
}
