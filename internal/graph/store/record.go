package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// The keys of a line of JSON Lines.
const (
	keyType = iota
	keyEdge
	keyID
	keyFrom
	keyTo
	keyData
)

var recordKeys = [...]string{keyType: "type", keyEdge: "edge", keyID: "id", keyFrom: "from", keyTo: "to", keyData: "data"}

// record holds the JSON under each key of a line; nil where it is absent or null.
type record [len(recordKeys)][]byte

// recordReader turns lines into rows.
type recordReader struct {
	schema  *schema.Schema
	decoder jsontext.Decoder // refuses repeated keys and invalid UTF-8
}

func (rr *recordReader) row(text []byte, line int) (*row, error) {
	if !utf8.Valid(text) {
		return nil, errors.New("this line is not UTF-8 text; save the file as UTF-8")
	}
	if text[0] == '[' {
		return nil, errors.New("expected a JSON object on each line, found an array; convert it with jq -c '.[]'")
	}
	var rec record
	err := rr.members(text, func(key string, value []byte) error {
		i := slices.Index(recordKeys[:], key)
		if i < 0 {
			return fmt.Errorf("unknown key %.60q; %s", key, diag.Suggest(key, recordKeys[:]))
		}
		if string(value) != "null" {
			rec[i] = value
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	e, err := rr.entity(&rec)
	if err != nil {
		return nil, err
	}
	r := newRow(e, line)
	for i, slot := range []*schema.Value{&r.id, &r.src, &r.dst} {
		if *slot, err = decodeID(rec[keyID+i]); err != nil {
			return nil, fmt.Errorf("%q: %w", recordKeys[keyID+i], err)
		}
	}
	if rec[keyData] == nil {
		return r, nil
	}
	return r, rr.members(rec[keyData], r.set)
}

// members calls visit for each member of a JSON object. The values are parts of text.
func (rr *recordReader) members(text []byte, visit func(key string, value []byte) error) error {
	d := &rr.decoder
	d.Reset(bytes.NewBuffer(text))
	if token, err := d.ReadToken(); err != nil || token.Kind() != '{' {
		return fmt.Errorf("expected a JSON object, found %s", schema.Excerpt(string(text)))
	}
	for d.PeekKind() != '}' {
		token, err := d.ReadToken()
		if err != nil {
			return badJSON(err)
		}
		key := token.String()
		value, err := d.ReadValue()
		if err != nil {
			return badJSON(err)
		}
		end := int(d.InputOffset())
		if err := visit(key, text[end-len(value):end]); err != nil {
			return err
		}
	}
	if _, err := d.ReadToken(); err != nil {
		return badJSON(err)
	}
	if rest := bytes.TrimSpace(text[d.InputOffset():]); len(rest) > 0 {
		return fmt.Errorf("%s follows the object; put one object on each line, with no commas between", schema.Excerpt(string(rest)))
	}
	return nil
}

func badJSON(err error) error {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the JSON object is cut short; each must be whole on one line")
	case !ok:
		return err
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("the key %.60q is repeated", syntax.JSONPointer.LastToken())
	}
	return fmt.Errorf("not valid JSON at byte %d: %w", syntax.ByteOffset+1, syntax.Err)
}

func (rr *recordReader) entity(rec *record) (*schema.Entity, error) {
	raw, what, find, known := rec[keyType], "node", rr.schema.Node, rr.schema.Nodes
	switch {
	case (rec[keyType] == nil) == (rec[keyEdge] == nil):
		return nil, errors.New(`a line needs either "type", for a node, or "edge"`)
	case rec[keyEdge] != nil:
		raw, what, find, known = rec[keyEdge], "edge", rr.schema.Edge, rr.schema.Edges
	case rec[keyFrom] != nil || rec[keyTo] != nil:
		return nil, errors.New(`only an edge has "from" and "to"; write "edge" in place of "type"`)
	}
	v, err := schema.ID.Type.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("the name of the %s type: %w", what, err)
	}
	name := schema.Text(v)
	if e := find(name); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("unknown %s type %.60q; %s", what, name, diag.Suggest(name, schema.Names(known)))
}

// decodeID also takes a number, as the key of a node may be one.
func decodeID(raw []byte) (schema.Value, error) {
	if jsontext.Value(raw).Kind() == '0' {
		return string(raw), nil
	}
	return schema.ID.Type.Decode(raw)
}

// set takes one member of "data".
func (r *row) set(key string, raw []byte) error {
	e := r.entity
	if p := e.Property(key); p != nil {
		v, err := p.Type.Decode(raw)
		if err != nil {
			return fmt.Errorf("%s.%s: %w", e.Name, key, err)
		}
		*r.slot(p) = v
		return nil
	}
	if key != "id" {
		return fmt.Errorf("%s has no property %.60q; %s", e.Name, key, diag.Suggest(key, schema.PropertyNames(e.Properties)))
	}
	id, err := decodeID(raw)
	switch {
	case err != nil:
		return fmt.Errorf("%s.id: %w", e.Name, err)
	case id != nil && r.id != nil && id != r.id:
		return errors.New(`"id" and "data.id" differ`)
	case id != nil:
		r.id = id
	}
	return nil
}
