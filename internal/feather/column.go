package feather

import (
	"encoding/binary"
	"slices"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

// column gathers one batch of a field's values in Arrow's own layout. Arrow's
// builders would do the same, but allocate anew for every batch.
type column struct {
	field    arrow.Field
	id       arrow.Type
	asJSON   bool
	spelling string

	item    *column        // of a list
	members []*column      // of a struct
	byName  map[string]int // of members
	absent  *column        // the companion that tells missing from null, if both occur

	length    int
	nullCount int
	nulls     bitset
	bools     bitset
	data      []byte
	offsets   []byte
}

// newColumn chooses the Arrow type for a shape.
func newColumn(name string, sh *shape) *column {
	c := &column{field: arrow.Field{Name: name, Nullable: true}, spelling: label(name)}
	switch kind := sh.kind; {
	case sh.asJSON:
	case kind == jsonscan.Invalid:
		c.field.Type = arrow.Null
	case kind == jsonscan.Bool:
		c.field.Type = arrow.FixedWidthTypes.Boolean
	case kind == jsonscan.String:
		c.field.Type = arrow.BinaryTypes.String
	case kind == jsonscan.Number:
		c.chooseNumber(sh.numbers)
	case kind == jsonscan.Array:
		c.item = newColumn("item", sh.item)
		c.field.Type = arrow.ListOfField(c.item.field)
	case len(sh.fields) > 0: // few readers accept a struct without fields
		c.field.Type = arrow.StructOf(c.addMembers(sh)...)
	}
	if c.field.Type == nil {
		c.field.Type, c.asJSON = arrow.BinaryTypes.String, true
		c.annotate(metaExtension, jsonExtension)
		c.annotate("ARROW:extension:metadata", "")
	}
	c.id = c.field.Type.ID()
	c.reset()
	return c
}

func (c *column) chooseNumber(traits numberTraits) {
	switch {
	case traits&notInt64 == 0:
		c.field.Type = arrow.PrimitiveTypes.Int64
	case traits&notUint64 == 0:
		c.field.Type = arrow.PrimitiveTypes.Uint64
	case traits&notFloat64 == 0:
		c.field.Type = arrow.PrimitiveTypes.Float64
		if traits&bareInteger == 0 {
			c.annotate(metaWhole, wholeWithPoint)
		}
	}
}

// addMembers makes a struct's columns, and returns their fields.
func (c *column) addMembers(sh *shape) (fields []arrow.Field) {
	c.byName = sh.byName
	taken := map[string]bool{}
	for _, f := range sh.fields {
		member := newColumn(f.name, &f.shape)
		switch {
		case f.present == sh.objects:
		case f.hasNull:
			name := f.name + ":absent"
			for _, used := sh.byName[name]; used || taken[name]; _, used = sh.byName[name] {
				name += "_"
			}
			taken[name] = true
			member.absent = newColumn(name, &shape{kind: jsonscan.Bool})
			member.absent.annotate(metaAbsentOf, f.name)
		default:
			member.annotate(metaNull, nullIsAbsent)
		}
		c.members = append(c.members, member)
	}
	for _, child := range c.children() {
		fields = append(fields, child.field)
	}
	return fields
}

// children returns the columns right below c, with companions last.
func (c *column) children() []*column {
	if c.item != nil {
		return []*column{c.item}
	}
	children := slices.Clone(c.members)
	for _, member := range c.members {
		if member.absent != nil {
			children = append(children, member.absent)
		}
	}
	return children
}

func (c *column) annotate(key, value string) {
	old := c.field.Metadata
	c.field.Metadata = arrow.NewMetadata(append(old.Keys(), key), append(old.Values(), value))
}

func (c *column) appendWord(word uint64) { c.data = binary.LittleEndian.AppendUint64(c.data, word) }

func (c *column) appendOffset(end int) {
	c.offsets = binary.LittleEndian.AppendUint32(c.offsets, uint32(end))
}

// appendNull returns how many cells it filled.
func (c *column) appendNull() int {
	cells := 1
	c.nulls.set(c.length)
	c.nullCount++
	c.length++
	switch c.id {
	case arrow.INT64, arrow.UINT64, arrow.FLOAT64:
		c.appendWord(0)
	case arrow.STRING:
		c.appendOffset(len(c.data))
	case arrow.LIST:
		c.appendOffset(c.item.length)
	case arrow.STRUCT:
		for _, member := range c.members {
			cells += member.appendAbsent()
		}
	default:
	}
	return cells
}

func (c *column) appendAbsent() int {
	if c.absent != nil {
		c.absent.bools.set(c.length)
	}
	return c.appendNull()
}

// build wraps the batch without copying it. It is valid until reset.
func (c *column) build() arrow.ArrayData {
	buffers := []*memory.Buffer{nil}
	if c.nullCount > 0 && c.id != arrow.NULL {
		buffers[0] = memory.NewBufferBytes(c.nulls.inverted(c.length))
	}
	switch c.id {
	case arrow.BOOL:
		buffers = append(buffers, memory.NewBufferBytes(c.bools.sized(c.length)))
	case arrow.INT64, arrow.UINT64, arrow.FLOAT64:
		buffers = append(buffers, memory.NewBufferBytes(c.data))
	case arrow.STRING:
		buffers = append(buffers, memory.NewBufferBytes(c.offsets), memory.NewBufferBytes(c.data))
	case arrow.LIST:
		buffers = append(buffers, memory.NewBufferBytes(c.offsets))
	default:
	}
	var children []arrow.ArrayData
	for _, child := range c.children() {
		if c.id == arrow.STRUCT {
			child.length = c.length // a companion does not count its rows
		}
		children = append(children, child.build())
	}
	return array.NewData(c.field.Type, c.length, buffers, children, c.nullCount, 0)
}

// reset empties the column for the next batch. It keeps a buffer that was well
// used, and frees one that only an earlier batch needed.
func (c *column) reset() {
	c.length, c.nullCount = 0, 0
	c.nulls, c.bools, c.data, c.offsets = reuse(c.nulls), reuse(c.bools), reuse(c.data), reuse(c.offsets)
	c.appendOffset(0)
	for _, child := range c.children() {
		child.reset()
	}
}

func reuse(buffer []byte) []byte {
	if cap(buffer) > 4*len(buffer) {
		return nil
	}
	return buffer[:0]
}

// bitset grows only when a bit is set, so a clear bit costs nothing.
type bitset []byte

func (b *bitset) set(i int) { b.sized(i + 1)[i/8] |= 1 << (i % 8) }

func (b *bitset) sized(bits int) []byte {
	for len(*b) < (bits+7)/8 {
		*b = append(*b, 0)
	}
	return *b
}

// inverted flips the first bits of b in place.
func (b *bitset) inverted(bits int) []byte {
	bytes := b.sized(bits)
	for i := range bytes {
		bytes[i] = ^bytes[i]
	}
	if bits%8 != 0 {
		bytes[len(bytes)-1] &= 1<<(bits%8) - 1
	}
	return bytes
}
