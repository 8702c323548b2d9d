package jsonscan

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Text consumes a string and returns it decoded. It reports false for one that
// is longer than MaxToken, or that is not Unicode text (invalid UTF-8, half a
// surrogate pair) and so has no faithful decoding.
func (s *Scanner) Text() ([]byte, bool) {
	if s.current() != '"' && s.peek() != '"' {
		s.unexpected("a string")
		return nil, false
	}
	start := s.hold()
	plain := s.skipString()
	quoted := s.release(start)
	if quoted == nil {
		return nil, false
	}
	text := quoted[1 : len(quoted)-1]
	if plain {
		return text, true
	}
	if !utf8.Valid(text) {
		return nil, false
	}
	var ok bool
	s.text, ok = unescape(s.text[:0], text)
	return s.text, ok
}

// Key consumes a member's name and its colon. See Text for the results.
func (s *Scanner) Key() ([]byte, bool) {
	name, ok := s.Text()
	if s.pos < len(s.buf) && s.buf[s.pos] == ':' {
		s.pos++
		return name, ok
	}
	s.text = append(s.text[:0], name...) // looking for the colon may move the window
	s.skipColon()
	return s.text, ok && s.err == nil
}

// TryKey consumes the next member's name and colon if they are spelled exactly
// as given, as in `"id":`. It is a short cut for a caller that can guess the
// name: false means only that Key must be asked.
func (s *Scanner) TryKey(spelling string) bool {
	if s.current() <= ' ' {
		s.peek()
	}
	end := s.pos + len(spelling)
	if end > len(s.buf) || string(s.buf[s.pos:end]) != spelling {
		return false
	}
	s.pos = end
	return true
}

func (s *Scanner) skipKey() {
	if s.peek() != '"' {
		s.unexpected("a string")
		return
	}
	s.skipString()
	s.skipColon()
}

func (s *Scanner) skipColon() {
	if s.peek() != ':' {
		s.unexpected("':'")
		return
	}
	s.pos++
}

const (
	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// plainPrefix returns how many leading bytes of b can stand in a JSON string as
// they are, and whether all of those are ASCII. It tests eight bytes at a time.
func plainPrefix(b []byte) (n int, ascii bool) {
	var seen uint64
	for ; n+8 <= len(b); n += 8 {
		word := binary.LittleEndian.Uint64(b[n:])
		quote, backslash := word^(lowBits*'"'), word^(lowBits*'\\')
		stops := ((quote - lowBits) | (backslash - lowBits) | (word - lowBits*' ')) &^ word & highBits
		if stops != 0 {
			seen |= word & ((stops ^ (stops - 1)) >> 1)
			return n + bits.TrailingZeros64(stops)/8, seen&highBits == 0
		}
		seen |= word
	}
	for ; n < len(b) && b[n] >= ' ' && b[n] != '"' && b[n] != '\\'; n++ {
		seen |= uint64(b[n])
	}
	return n, seen&highBits == 0
}

// skipString passes over the string whose opening quote is at the position, and
// reports whether it was ASCII without escapes.
func (s *Scanner) skipString() (plain bool) {
	s.pos++
	plain = true
	for {
		n, ascii := plainPrefix(s.buf[s.pos:])
		s.pos += n
		plain = plain && ascii
		if s.atEnd() && s.fill() {
			continue
		}
		switch s.current() {
		case '"':
			s.pos++
			return plain
		case '\\':
			s.skipEscape()
			plain = false
		default:
			s.unexpected(`the closing '"' of a string`)
			return false
		}
	}
}

const (
	escapeLetters = `"\/bfnrt`
	escapedBytes  = "\"\\/\b\f\n\r\t"
	hexDigits     = "0123456789abcdef"
)

func (s *Scanner) skipEscape() {
	s.pos++
	c := s.current()
	if c != 'u' && strings.IndexByte(escapeLetters, c) < 0 {
		s.unexpected(`an escape after '\'`)
		return
	}
	s.pos++
	for i := 0; c == 'u' && i < 4; i++ {
		if hexValue(s.current()) < 0 {
			s.unexpected("a hexadecimal digit")
			return
		}
		s.pos++
	}
}

func hexValue(c byte) rune {
	switch {
	case c-'0' <= 9:
		return rune(c - '0')
	case c|0x20-'a' <= 5:
		return rune(c|0x20-'a') + 10
	}
	return -1
}

func hexRune(b []byte) rune {
	return hexValue(b[0])<<12 | hexValue(b[1])<<8 | hexValue(b[2])<<4 | hexValue(b[3])
}

// unescape decodes the inside of a string that skipString has accepted.
func unescape(dst, text []byte) ([]byte, bool) {
	for {
		i := bytes.IndexByte(text, '\\')
		if i < 0 {
			return append(dst, text...), true
		}
		dst, text = append(dst, text[:i]...), text[i:]
		if text[1] != 'u' {
			dst, text = append(dst, escapedBytes[strings.IndexByte(escapeLetters, text[1])]), text[2:]
			continue
		}
		r := hexRune(text[2:])
		text = text[6:]
		if utf16.IsSurrogate(r) {
			if !bytes.HasPrefix(text, []byte(`\u`)) {
				return dst, false
			}
			if r = utf16.DecodeRune(r, hexRune(text[2:])); r == utf8.RuneError {
				return dst, false
			}
			text = text[6:]
		}
		dst = utf8.AppendRune(dst, r)
	}
}

// AppendQuoted appends text as a JSON string, escaping only what must be.
func AppendQuoted(dst, text []byte) []byte {
	dst = append(dst, '"')
	for {
		n, _ := plainPrefix(text)
		dst = append(dst, text[:n]...)
		if n == len(text) {
			return append(dst, '"')
		}
		dst, text = appendEscape(dst, text[n]), text[n+1:]
	}
}

func appendEscape(dst []byte, c byte) []byte {
	if i := strings.IndexByte(escapedBytes, c); i >= 0 {
		return append(dst, '\\', escapeLetters[i])
	}
	return append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&0xf])
}
