package wal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/kedgeworks/kedge/schemas"
)

// ErrNewerFormat is an event that a later release wrote.
var ErrNewerFormat = errors.New("a later release wrote it; upgrade Kedge")

// Decode reads a stored event. Its Data may share memory with data.
func Decode(sequence uint64, data []byte) (event schemas.Event, err error) {
	event, ok := decodeAsWritten(data)
	if !ok {
		event, err = decodeAnySpelling(data)
	}
	switch {
	case event.Format > schemas.EventFormat:
		err = fmt.Errorf("it has format %d: %w", event.Format, ErrNewerFormat)
	case err == nil && (event.Format == 0 || event.ID == 0 || event.Type == ""):
		err = errors.New("it lacks a format_version, an event_id or an event_type")
	}
	if err != nil {
		return schemas.Event{}, fmt.Errorf("the log's message %d is not a readable event: %w", sequence, err)
	}
	event.Sequence = sequence
	return event, nil
}

func decodeAnySpelling(data []byte) (event schemas.Event, err error) {
	err = json.Unmarshal(data, &event)
	return event, err
}

// decodeAsWritten is a short cut, several times faster, for an event of format 1
// that is spelled as link spells it and has only plain ASCII outside its data.
func decodeAsWritten(data []byte) (event schemas.Event, ok bool) {
	in := spelling{rest: data}
	in.require(in.take(`{"format_version":1`))
	event.Format = 1
	event.ID, event.PrevID, event.Execution = in.id(`,"event_id":`), in.id(`,"prev_event_id":`), in.id(`,"execution_id":`)
	event.Name = string(in.text(`,"chain":`))
	in.require(event.Time.UnmarshalText(in.text(`,"created_at":`)) == nil)
	event.Type, event.Key = schemas.EventType(in.text(`,"event_type":`)), string(in.text(`,"key":`))
	in.require(event.URN.UnmarshalText(in.text(`,"urn":`)) == nil)
	event.Wake = in.id(`,"wake":`)
	if in.take(`,"data":`) && len(in.rest) > 0 {
		end := len(in.rest) - 1
		event.Data, in.rest = in.rest[:end:end], in.rest[end:]
		in.require(json.Valid(event.Data) && len(bytes.TrimSpace(event.Data)) == end)
	}
	return event, !in.odd && string(in.rest) == "}"
}

// spelling reads an object's members in a known order. An absent member reads as empty.
type spelling struct {
	rest []byte
	odd  bool
}

func (s *spelling) require(ok bool) { s.odd = s.odd || !ok }

func (s *spelling) take(prefix string) bool {
	found := len(s.rest) >= len(prefix) && string(s.rest[:len(prefix)]) == prefix
	if found {
		s.rest = s.rest[len(prefix):]
	}
	return found
}

func (s *spelling) text(member string) []byte {
	if !s.take(member) || s.take("null") {
		return nil
	}
	s.require(s.take(`"`))
	text, rest, _ := bytes.Cut(s.rest, []byte(`"`))
	for _, c := range text {
		if c < ' ' || c > '~' || c == '\\' {
			s.odd = true
		}
	}
	s.rest = rest
	return text
}

func (s *spelling) id(member string) (id schemas.ID) {
	s.require(id.UnmarshalJSON(s.text(member)) == nil)
	return id
}
