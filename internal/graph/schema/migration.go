package schema

import (
	"fmt"
	"slices"
)

// StepKind says what a step of a migration does.
type StepKind string

// The kinds of step.
const (
	AddType                StepKind = "add_type"
	RenameType             StepKind = "rename_type"
	DropType               StepKind = "drop_type"
	AddProperty            StepKind = "add_property"
	RenameProperty         StepKind = "rename_property"
	DropProperty           StepKind = "drop_property"
	AddConstraint          StepKind = "add_constraint"
	ExtendEnum             StepKind = "extend_enum"
	UpdateTypeMetadata     StepKind = "update_type_metadata"
	UpdatePropertyMetadata StepKind = "update_property_metadata"
	UnsupportedChange      StepKind = "unsupported_change"
)

// Step is one change between two schemas.
type Step struct {
	Kind   StepKind `json:"kind"`
	Entity string   `json:"entity"`           // "Person" or "Person.age"
	From   string   `json:"from,omitempty"`   // the old name, in a rename
	Detail string   `json:"detail,omitempty"` // the type, constraint or values added
	Mode   string   `json:"mode,omitempty"`   // "soft" in a drop: the data is kept for a time
	Rows   *int64   `json:"rows,omitempty"`   // that a drop touches, once a store has counted
	Reason string   `json:"reason,omitempty"` // why the change is unsupported
	Code   string   `json:"code,omitempty"`

	// What a drop removes, in the old schema. A dropped type has no DroppedProperty.
	DroppedEntity   *Entity   `json:"-"`
	DroppedProperty *Property `json:"-"`
}

// String describes the step in one line.
func (s Step) String() string {
	text := string(s.Kind) + " " + s.Entity
	switch {
	case s.Reason != "":
		return text + ": " + s.Reason
	case s.From != "":
		return text + " (was " + s.From + ")"
	case s.Detail != "":
		return text + ": " + s.Detail
	case s.Rows != nil && *s.Rows == 1:
		return text + " (1 row)"
	case s.Rows != nil:
		return fmt.Sprintf("%s (%d rows)", text, *s.Rows)
	}
	return text
}

// Migration leads from one schema to another. A single unsupported step
// rejects all of it.
type Migration struct {
	Supported bool   `json:"supported"`
	Steps     []Step `json:"steps"`

	entities   map[*Entity]*Entity // new to old
	properties map[*Property]*Property
}

// Drops returns the steps that remove data.
func (m Migration) Drops() []Step { return m.only(DropType, DropProperty) }

// Unsupported returns the steps that reject the migration.
func (m Migration) Unsupported() []Step { return m.only(UnsupportedChange) }

func (m Migration) only(kinds ...StepKind) []Step {
	var steps []Step
	for _, s := range m.Steps {
		if slices.Contains(kinds, s.Kind) {
			steps = append(steps, s)
		}
	}
	return steps
}

// OldEntity returns what an entity of the new schema was in the old, or nil.
func (m Migration) OldEntity(e *Entity) *Entity { return m.entities[e] }

// OldProperty returns what a property of the new schema was in the old, or nil.
func (m Migration) OldProperty(p *Property) *Property { return m.properties[p] }
