// Package jsonscan reads JSON and JSON Lines of any size in bounded memory.
//
// A Scanner is pulled by a recursive-descent caller and validates all that it
// passes, skipped values included:
//
//	for s.Next() {
//		for s.Enter(); s.MoreKeys(); {
//			key, _ := s.Key()
//			s.Skip()
//		}
//	}
//	return s.Err()
//
// The first error is sticky: every later call returns a zero value, so loops
// end by themselves and callers check Err once. Returned slices are valid until
// the next call.
//
// It exists because encoding/json holds a whole token in memory, allocates for
// each one and cannot tell one line from the next.
package jsonscan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const (
	// MaxDepth is how deeply arrays and objects may nest.
	MaxDepth = 1000
	// MaxToken is the size of the largest text that a Scanner hands out. A
	// larger one is still validated and passed over.
	MaxToken = 8 << 20

	readSize = 64 << 10
)

var byteOrderMark = []byte("\xef\xbb\xbf")

// Kind is the type of a JSON value.
type Kind uint8

// The kinds of value. Invalid means that the scanner has failed.
const (
	Invalid Kind = iota
	Null
	Bool
	Number
	String
	Array
	Object
)

var kindOf = [256]Kind{
	'n': Null, 't': Bool, 'f': Bool, '"': String, '[': Array, '{': Object, '-': Number,
	'0': Number, '1': Number, '2': Number, '3': Number, '4': Number,
	'5': Number, '6': Number, '7': Number, '8': Number, '9': Number,
}

// SyntaxError says where the input stops being JSON.
type SyntaxError struct {
	Line   int64 // from 1
	Column int64 // in bytes, from 1
	Reason string
}

func (e *SyntaxError) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Reason)
}

// Scanner reads one JSON value, or one value on each line.
type Scanner struct {
	r     io.Reader
	lines bool
	err   error
	eof   bool

	buf  []byte // the window of input that is in memory
	pos  int    // the next byte of buf to read
	base int64  // the offset of buf[0] in the input
	mark int    // where the text being captured starts in buf, or -1

	line      int64
	lineStart int64
	depth     int
	fresh     bool // nothing has been read from the container just entered
	started   bool

	text []byte // scratch space for decoded strings
}

// New returns a Scanner of exactly one JSON value.
func New(r io.Reader) *Scanner {
	return &Scanner{r: r, buf: make([]byte, 0, 1024), mark: -1, line: 1}
}

// NewLines returns a Scanner of JSON Lines. Blank lines are passed over.
func NewLines(r io.Reader) *Scanner {
	s := New(r)
	s.lines = true
	return s
}

// Err returns the first error: a *SyntaxError or the reader's own.
func (s *Scanner) Err() error { return s.err }

// Offset returns how many bytes of input have been consumed.
func (s *Scanner) Offset() int64 { return s.base + int64(s.pos) }

// Next reports whether a top-level value follows, which the caller must then
// consume. It returns false only after it has read to the end, or on an error.
func (s *Scanner) Next() bool {
	first := !s.started
	if first {
		s.started = true
		if s.ensure(len(byteOrderMark)) && bytes.HasPrefix(s.buf, byteOrderMark) {
			s.pos += len(byteOrderMark)
		}
	}
	if !s.lines && first {
		return s.Peek() != Invalid
	}
	c := s.peek()
	if !first && c != '\n' && !s.atEnd() {
		s.unexpected("nothing more after the value")
		return false
	}
	for c == '\n' {
		s.newLine()
		c = s.peek()
	}
	return !s.atEnd()
}

// Peek returns the kind of the next value without consuming it.
func (s *Scanner) Peek() Kind {
	if s.pos < len(s.buf) && kindOf[s.buf[s.pos]] != Invalid {
		return kindOf[s.buf[s.pos]]
	}
	kind := kindOf[s.peek()]
	if kind == Invalid {
		s.unexpected("a value")
	}
	return kind
}

// Enter steps into the array or object that Peek has announced.
func (s *Scanner) Enter() {
	if kind := s.Peek(); kind != Array && kind != Object {
		s.unexpected("an array or an object")
		return
	}
	if s.depth++; s.depth > MaxDepth {
		s.fail(fmt.Sprintf("nested more than %d deep", MaxDepth))
		return
	}
	s.pos++
	s.fresh = true
}

// MoreItems reports whether the array has another item, and leaves it if not.
func (s *Scanner) MoreItems() bool { return s.more(']') }

// MoreKeys reports whether the object has another member, and leaves it if not.
func (s *Scanner) MoreKeys() bool { return s.more('}') }

func (s *Scanner) more(closer byte) bool {
	c, fresh := s.current(), s.fresh
	if c <= ' ' {
		c = s.peek()
	}
	s.fresh = false
	switch {
	case c == closer:
		s.pos++
		s.depth--
		return false
	case fresh:
		return s.err == nil
	case c == ',':
		s.pos++
		return true
	}
	s.unexpected("',' or '" + string(rune(closer)) + "'")
	return false
}

// Skip validates the next value and passes over it.
func (s *Scanner) Skip() {
	switch s.Peek() {
	case String:
		s.skipString()
	case Number:
		s.skipNumber()
	case Null, Bool:
		s.Literal()
	case Array:
		for s.Enter(); s.MoreItems(); {
			s.Skip()
		}
	case Object:
		for s.Enter(); s.MoreKeys(); {
			s.skipKey()
			s.Skip()
		}
	case Invalid:
	}
}

// Raw consumes the next value and returns its text as written, or nil if that
// is longer than MaxToken.
func (s *Scanner) Raw() []byte {
	s.peek()
	start := s.hold()
	s.Skip()
	return s.release(start)
}

// hold keeps the input from here on in memory, until release.
func (s *Scanner) hold() int64 {
	s.mark = s.pos
	return s.Offset()
}

// release returns the text since hold. Whether it is too long depends on its
// size alone, never on how the reader split it.
func (s *Scanner) release(start int64) []byte {
	mark := s.mark
	s.mark = -1
	if s.err != nil || s.Offset()-start > MaxToken {
		return nil
	}
	return s.buf[mark:s.pos]
}

// peek returns the next byte that is not white space, or 0 at the end. In JSON
// Lines a line break is not white space. It is too large to be inlined, so the
// hottest callers try current first.
func (s *Scanner) peek() byte {
	for s.pos < len(s.buf) || s.fill() {
		switch c := s.buf[s.pos]; {
		case c > ' ':
			return c
		case c == ' ' || c == '\t' || c == '\r':
			s.pos++
		case c == '\n' && !s.lines:
			s.newLine()
		default:
			return c
		}
	}
	return 0
}

// current returns the byte at the position, or 0 at the end.
func (s *Scanner) current() byte {
	if s.pos < len(s.buf) || s.fill() {
		return s.buf[s.pos]
	}
	return 0
}

func (s *Scanner) atEnd() bool { return s.pos >= len(s.buf) }

func (s *Scanner) newLine() {
	s.pos++
	s.line++
	s.lineStart = s.Offset()
}

// ensure reports whether n bytes can be had at the position.
func (s *Scanner) ensure(n int) bool {
	for len(s.buf)-s.pos < n {
		if !s.fill() {
			return false
		}
	}
	return true
}

// fill reads more input, and reports whether there was any.
func (s *Scanner) fill() bool {
	if s.eof || s.err != nil {
		return false
	}
	s.makeRoom()
	n, err := io.ReadAtLeast(s.r, s.buf[len(s.buf):cap(s.buf)], 1)
	s.buf = s.buf[:len(s.buf)+n]
	if errors.Is(err, io.EOF) {
		s.eof = true
	} else if err != nil {
		s.stop(err)
	}
	return err == nil
}

// makeRoom drops what has been consumed and is not held. The window starts
// small, since most values are, and grows with the input.
func (s *Scanner) makeRoom() {
	if s.mark >= 0 && s.pos-s.mark > MaxToken {
		s.mark = -1
	}
	keep := s.pos
	if s.mark >= 0 {
		keep, s.mark = s.mark, 0
	}
	rest, full := s.buf[keep:], len(s.buf) == cap(s.buf)
	switch {
	case full && (cap(s.buf) < readSize || len(rest) > cap(s.buf)/2):
		s.buf = append(make([]byte, 0, 2*cap(s.buf)), rest...)
	case keep > 0:
		s.buf = s.buf[:copy(s.buf, rest)]
	}
	s.base += int64(keep)
	s.pos -= keep
}

func (s *Scanner) unexpected(want string) {
	var found string
	switch c := s.current(); {
	case s.atEnd():
		found = "the end of the input"
	case c == '\n':
		found = "the end of the line"
	case c < ' ' || c > '~':
		found = fmt.Sprintf("byte 0x%02x", c)
	default:
		found = fmt.Sprintf("%q", c)
	}
	s.fail("expected " + want + ", found " + found)
}

func (s *Scanner) fail(reason string) {
	s.stop(&SyntaxError{Line: s.line, Column: s.Offset() - s.lineStart + 1, Reason: reason})
}

// stop empties the window, so that every fast path falls through to fill.
func (s *Scanner) stop(err error) {
	if s.err == nil {
		s.err = err
	}
	s.buf, s.pos, s.mark = nil, 0, -1
}
