package jsonscan

import (
	"encoding/binary"
	"math/bits"
)

// Literal consumes true, false or null, and reports whether it was true.
func (s *Scanner) Literal() bool {
	word := "null"
	switch s.peek() {
	case 't':
		word = "true"
	case 'f':
		word = "false"
	}
	if s.ensure(len(word)) && string(s.buf[s.pos:s.pos+len(word)]) == word {
		s.pos += len(word)
		return word == "true"
	}
	s.unexpected("a value")
	return false
}

// Number consumes a number and returns it as written, or nil if that is longer
// than MaxToken.
func (s *Scanner) Number() []byte {
	if s.current() <= ' ' {
		s.peek()
	}
	start := s.hold()
	s.skipNumber()
	return s.release(start)
}

func (s *Scanner) skipNumber() {
	c := s.current()
	if c == '-' {
		s.pos++
		c = s.current()
	}
	if c == '0' {
		s.pos++
		c = s.current()
	} else {
		c = s.skipDigits()
	}
	if c == '.' {
		s.pos++
		c = s.skipDigits()
	}
	if c == 'e' || c == 'E' {
		s.pos++
		if c = s.current(); c == '+' || c == '-' {
			s.pos++
		}
		s.skipDigits()
	}
}

// skipDigits passes over one or more digits and returns the byte after them.
func (s *Scanner) skipDigits() byte {
	if s.current()-'0' > 9 {
		s.unexpected("a digit")
		return 0
	}
	for {
		for s.pos+8 <= len(s.buf) {
			word := binary.LittleEndian.Uint64(s.buf[s.pos:]) ^ (lowBits * '0')
			if stops := (word | (word + lowBits*(0x80-10))) & highBits; stops != 0 {
				s.pos += bits.TrailingZeros64(stops) / 8
				return s.buf[s.pos]
			}
			s.pos += 8
		}
		for i, c := range s.buf[s.pos:] {
			if c-'0' > 9 {
				s.pos += i
				return c
			}
		}
		if s.pos = len(s.buf); !s.fill() {
			return 0
		}
	}
}
