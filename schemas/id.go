package schemas

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// ID names an execution or an event. It is a snowflake: 41 bits of
// milliseconds since 2024-01-01 UTC, 10 bits of node and 12 of sequence.
// The zero ID means "none". JSON carries it as a decimal string.
type ID int64

const (
	idEpochMillis = 1704067200000
	idTimeShift   = 22
)

// IDAt returns the lowest ID that can be minted in the millisecond of t.
func IDAt(t time.Time) ID {
	return ID((t.UnixMilli() - idEpochMillis) << idTimeShift)
}

// ParseID reads the canonical spelling of an ID: decimal, no sign, no leading zero.
func ParseID(text string) (ID, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n <= 0 || text[0] == '0' || text[0] == '+' {
		return 0, fmt.Errorf("%q is not an id: want a positive decimal number such as 327598630502400000", strings.Clone(text)) // so that text need not escape
	}
	return ID(n), nil
}

// Time is when the ID was minted.
func (id ID) Time() time.Time {
	return time.UnixMilli(idEpochMillis + int64(id)>>idTimeShift).UTC()
}

func (id ID) String() string { return strconv.FormatInt(int64(id), 10) }

// MarshalJSON writes a string, because many JSON readers round numbers above 2^53.
func (id ID) MarshalJSON() ([]byte, error) {
	if id == 0 {
		return []byte("null"), nil
	}
	return append(strconv.AppendInt([]byte{'"'}, int64(id), 10), '"'), nil
}

// UnmarshalJSON accepts a string, a number or null.
func (id *ID) UnmarshalJSON(data []byte) (err error) {
	text := string(bytes.Trim(data, `"`))
	if text == "null" || text == "" {
		*id = 0
		return nil
	}
	*id, err = ParseID(text)
	return err
}
