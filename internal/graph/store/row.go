package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// maxIDBytes lets two ids share an entry of a PostgreSQL index.
const maxIDBytes = 1024

// row is a node or an edge on its way in.
type row struct {
	entity       *schema.Entity
	line         int // of a load; in a mutation, the number of the statement
	id, src, dst schema.Value
	values       []schema.Value // by the entity's properties
	generatedID  bool
}

func newRow(e *schema.Entity, line int) *row {
	return &row{entity: e, line: line, values: make([]schema.Value, len(e.Properties))}
}

// slot returns where the row keeps a property.
func (r *row) slot(p *schema.Property) *schema.Value {
	switch p {
	case schema.ID:
		return &r.id
	case schema.Src:
		return &r.src
	case schema.Dst:
		return &r.dst
	}
	return &r.values[slices.Index(r.entity.Properties, p)]
}

func (r *row) size() int {
	size := footprint(r.id) + footprint(r.src) + footprint(r.dst)
	for i, v := range r.values {
		size += max(footprint(v), 4*r.entity.Properties[i].Type.Dim) // room for a vector to come
	}
	return size
}

func invalidValue(e *schema.Entity, p *schema.Property, err error) error {
	return failf(ErrInvalid, "%s.%s: %w", e.Name, p.Name, err)
}

// checkValues passes a vector that is yet to be embedded.
func (g *Graph) checkValues(r *row, properties []*schema.Property) error {
	for _, p := range properties {
		if _, embedded := r.textToEmbed(p); embedded {
			if g.embedder == nil && !p.Type.Optional {
				return g.noEmbedder(p)
			}
		} else if err := p.Check(*r.slot(p)); err != nil {
			return invalidValue(r.entity, p, err)
		}
	}
	return nil
}

// complete checks the row's values and settles its id.
func (g *Graph) complete(r *row) error {
	e := r.entity
	if err := g.checkValues(r, e.Properties); err != nil {
		return err
	}
	if e.IsEdge() && (r.src == nil || r.dst == nil) {
		return failf(ErrInvalid, `%s: an edge needs "from" and "to"`, e.Name)
	}
	if err := r.settleID(); err != nil {
		return failf(ErrInvalid, "%s: %w", e.Name, err)
	}
	for _, id := range []schema.Value{r.id, r.src, r.dst} {
		if text, _ := id.(string); len(text) > maxIDBytes {
			return failf(ErrInvalid, "%s: the id %.40q… is longer than %d bytes", e.Name, text, maxIDBytes)
		}
	}
	return nil
}

func (r *row) settleID() error {
	if len(r.entity.Key) > 0 {
		return r.deriveID()
	}
	if p := r.entity.Property("id"); r.id == nil && p != nil && p.Type.Is(schema.String) {
		r.id = *r.slot(p)
	}
	if r.id == "" {
		return errors.New("the id is empty")
	}
	if r.id == nil {
		r.id, r.generatedID = newID(), true
	}
	return nil
}

func (r *row) deriveID() error {
	key := make([]schema.Value, len(r.entity.Key))
	for i, p := range r.entity.Key {
		key[i] = *r.slot(p)
	}
	derived := schema.KeyID(key)
	if given, ok := r.id.(string); ok && given != derived {
		// The id may be the key in another spelling, as times have several.
		if same, err := r.entity.Key[0].Type.ParseText(given); err != nil || len(key) > 1 || same != key[0] {
			return fmt.Errorf("the id %.60q differs from its key, %.60q; leave the id out", given, derived)
		}
	}
	r.id = derived
	return nil
}
