package schemas

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// URN names one attempt at one visit of one step, and so its result:
//
//	noetl://<tenant>/<project>/results/<execution>/<step>/<frame>/<row>/<attempt>
//
// The fields hold plain text; String escapes it.
type URN struct {
	Tenant    string
	Project   string
	Execution ID
	Step      string
	Frame     uint64
	Row       uint64
	Attempt   uint32 // counts from 1, and rises only after a recorded failure
}

// defaultScope is the tenant and the project of every URN that Kedge mints.
const defaultScope = "default"

const (
	urnScheme    = "noetl://"
	maxURNLength = 4096
	// usualURNLength is what can be spelled on the stack.
	usualURNLength = 128
)

// The ways in which text can fail to be a result URN.
var (
	errURNScheme       = errors.New("it does not start with " + urnScheme)
	errURNTooShort     = errors.New("it has too few segments")
	errURNEmptySegment = errors.New("a segment is empty or malformed")
	errURNNotResult    = errors.New("it does not name a result")
	errURNTooLong      = errors.New("it is longer than 4096 bytes")
)

// NewURN names the first attempt at the first visit of a step.
func NewURN(execution ID, step string) URN {
	return URN{Tenant: defaultScope, Project: defaultScope, Execution: execution, Step: step, Attempt: 1}
}

// ParseURN reads a result URN. It drops a trailing @version, and reads the
// legacy form noetl://execution/<id>/result/<step>/<result id> as the first
// attempt at that step. Numbers must be spelled canonically.
func ParseURN(text string) (URN, error) {
	urn, err := parseURN(text)
	if err != nil {
		return URN{}, fmt.Errorf("%.200q is not a result URN: %w; want %s<tenant>/<project>/results/<execution>/<step>/<frame>/<row>/<attempt>", text, err, urnScheme)
	}
	return urn, nil
}

func parseURN(text string) (URN, error) {
	if len(text) > maxURNLength {
		return URN{}, errURNTooLong
	}
	rest, ok := strings.CutPrefix(text, urnScheme)
	if !ok {
		return URN{}, errURNScheme
	}
	if at := strings.LastIndexByte(rest, '@'); at > strings.LastIndexByte(rest, '/') {
		rest = rest[:at]
	}
	parts := slices.AppendSeq(make([]string, 0, 8), strings.SplitSeq(rest, "/"))
	n := len(parts)
	var in segmentReader
	switch {
	case n < 4:
		return URN{}, errURNTooShort
	case parts[0] == "" || parts[1] == "" || parts[2] == "":
		return URN{}, errURNEmptySegment
	case n >= 5 && parts[0] == "execution" && parts[2] == "result":
		in.id(parts[n-1])
		urn := NewURN(in.id(parts[1]), in.name(parts[3:n-1]...))
		return urn, in.err
	case parts[2] != "results":
		return URN{}, errURNNotResult
	case n < 8:
		return URN{}, errURNTooShort
	}
	urn := URN{
		Tenant:    in.name(parts[0]),
		Project:   in.name(parts[1]),
		Execution: in.id(parts[3]),
		Step:      in.name(parts[4 : n-3]...),
		Frame:     in.number(parts[n-3], 64),
		Row:       in.number(parts[n-2], 64),
		Attempt:   uint32(in.number(parts[n-1], 32)),
	}
	in.require(urn.Attempt > 0)
	return urn, in.err
}

// segmentReader reads the segments of a URN and remembers whether any was bad.
type segmentReader struct{ err error }

func (r *segmentReader) require(ok bool) {
	if !ok {
		r.err = errURNEmptySegment
	}
}

func (r *segmentReader) name(segments ...string) string {
	name, err := url.PathUnescape(strings.Join(segments, "/"))
	r.require(err == nil && name != "")
	return name
}

func (r *segmentReader) id(segment string) ID {
	id, err := ParseID(segment)
	r.require(err == nil)
	return id
}

func (r *segmentReader) number(segment string, bits int) uint64 {
	n, err := strconv.ParseUint(segment, 10, bits)
	r.require(err == nil && strconv.FormatUint(n, 10) == segment)
	return n
}

// String is the one canonical spelling. It is empty for the zero URN.
func (u URN) String() string {
	if u.IsZero() {
		return ""
	}
	text := append(make([]byte, 0, usualURNLength), urnScheme...)
	text = append(appendSegment(text, u.Tenant), '/')
	text = append(appendSegment(text, u.Project), "/results/"...)
	text = append(strconv.AppendInt(text, int64(u.Execution), 10), '/')
	return string(u.appendPath(text))
}

// Path is the part that tells results of one execution apart: <step>/<frame>/<row>/<attempt>.
func (u URN) Path() string { return string(u.appendPath(make([]byte, 0, usualURNLength))) }

func (u URN) appendPath(text []byte) []byte {
	text = appendSegment(text, u.Step)
	for _, n := range [...]uint64{u.Frame, u.Row, uint64(u.Attempt)} {
		text = strconv.AppendUint(append(text, '/'), n, 10)
	}
	return text
}

// IsZero reports whether u names nothing.
func (u URN) IsZero() bool { return u == URN{} }

// IdempotencyKey is the hex SHA-256 of the canonical spelling.
func (u URN) IdempotencyKey() string {
	sum := sha256.Sum256([]byte(u.String()))
	return hex.EncodeToString(sum[:])
}

// MarshalText writes the canonical spelling.
func (u URN) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText reads what ParseURN reads, and empty text as the zero URN.
func (u *URN) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*u = URN{}
		return nil
	}
	*u, err = ParseURN(string(text))
	return err
}

// escapeSegment percent-encodes a name so that it stays one path segment in a
// URN, an object key or a file name. A leading dot is encoded, which rules
// out "." and "..".
func escapeSegment(name string) string { return string(appendSegment(nil, name)) }

func appendSegment(text []byte, name string) []byte {
	const digits = "0123456789ABCDEF"
	for i := range len(name) {
		switch c := name[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', '0' <= c && c <= '9',
			c == '_', c == '-', c == ':', c == '.' && i > 0:
			text = append(text, c)
		default:
			text = append(text, '%', digits[c>>4], digits[c&15])
		}
	}
	return text
}
