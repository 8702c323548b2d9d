package extract

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Kind is what a block knows about the type of a part of the result.
type Kind uint8

// The kinds of Part.
const (
	Unknown Kind = iota // the block cannot say: fetch the result
	Absent              // the result certainly has no such part
	Null
	Bool
	Number
	String
	Array
	Object
)

// Part is what a block knows about one place in a result. Its answers are
// those that the whole result would give; where the block cannot be sure, it
// says so. The zero Part knows nothing.
//
//	n, certain := root.Key("rows").Len()
type Part struct {
	kind    Kind
	scalar  json.RawMessage // nil if omitted
	count   int
	head    []Part
	members map[string]Part
	partial bool
}

// Parse returns the Part for the whole result that a block summarizes.
func Parse(block json.RawMessage) (Part, error) {
	decoder := json.NewDecoder(bytes.NewReader(block))
	decoder.UseNumber()
	var root map[string]any
	if err := decoder.Decode(&root); err != nil {
		return Part{}, fmt.Errorf("read extracted block: %w", err)
	}
	if v, _ := root["_summary"].(json.Number); string(v) != fmt.Sprint(version) {
		return Part{}, errors.New("read extracted block: it is of an unknown version")
	}
	if value, ok := root["_value"]; ok {
		return partOf(value), nil
	}
	return partOf(root), nil
}

func partOf(value any) Part {
	var kind Kind
	switch v := value.(type) {
	case map[string]any:
		return markedPart(v)
	case nil:
		kind = Null
	case bool:
		kind = Bool
	case json.Number:
		kind = Number
	case string:
		kind = String
	default:
		return Part{}
	}
	scalar, _ := json.Marshal(value) // it has just been decoded
	return Part{kind: kind, scalar: scalar}
}

func markedPart(fields map[string]any) Part {
	if omitted, ok := fields["_omitted"].(string); ok {
		return Part{kind: map[string]Kind{"string": String, "number": Number}[omitted]}
	}
	if count, ok := fields["_count"].(json.Number); ok {
		return arrayPart(count, fields["_head"])
	}
	p := Part{kind: Object, members: map[string]Part{}, partial: fields["_truncated"] != nil}
	for name, value := range fields {
		if !strings.HasPrefix(name, "_") || strings.HasPrefix(name, "__") {
			p.members[strings.TrimPrefix(name, "_")] = partOf(value)
		}
	}
	return p
}

func arrayPart(count json.Number, head any) Part {
	n, err := count.Int64()
	if err != nil {
		return Part{}
	}
	p := Part{kind: Array, count: int(n)}
	items, _ := head.([]any)
	for _, item := range items {
		p.head = append(p.head, partOf(item))
	}
	return p
}

// Kind returns the part's type. It can be known where the value is not.
func (p Part) Kind() Kind { return p.kind }

// Key returns a member of an object. Anything else has no members.
func (p Part) Key(name string) Part {
	if member, ok := p.members[name]; ok {
		return member
	}
	if p.kind == Unknown || p.partial {
		return Part{}
	}
	return Part{kind: Absent}
}

// Index returns an item of an array; a negative index counts from its end.
// Anything else has no items.
func (p Part) Index(i int) Part {
	if i < 0 {
		i += p.count
	}
	switch {
	case i >= 0 && i < len(p.head):
		return p.head[i]
	case p.kind == Unknown || i >= 0 && i < p.count:
		return Part{}
	}
	return Part{kind: Absent}
}

// Len returns the number of an array's items or an object's members, and
// whether that is certain.
func (p Part) Len() (int, bool) {
	if p.kind == Object && !p.partial {
		return len(p.members), true
	}
	return p.count, p.kind == Array
}

// Value returns the part as JSON, if the block holds all of it.
func (p Part) Value() (json.RawMessage, bool) {
	value, ok := p.whole()
	if !ok {
		return nil, false
	}
	text, err := json.Marshal(value)
	return text, err == nil
}

func (p Part) whole() (value any, ok bool) {
	switch p.kind {
	case Array:
		items := make([]any, len(p.head))
		for i, item := range p.head {
			if items[i], ok = item.whole(); !ok {
				return nil, false
			}
		}
		return items, len(items) == p.count
	case Object:
		members := make(map[string]any, len(p.members))
		for name, member := range p.members {
			if members[name], ok = member.whole(); !ok {
				return nil, false
			}
		}
		return members, !p.partial
	default:
		return p.scalar, p.scalar != nil
	}
}
