// Package syntax holds what the schema (.pg) and query (.gq) parsers share:
// the tokens, and a cursor over them that collects errors and recovers.
package syntax

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Kind classifies a token.
type Kind int

// The kinds of token.
const (
	EOF        Kind = iota
	Name            // Person, age, match
	Variable        // $p; Text has no $
	Annotation      // @key; Text has no @
	Number          // 1, 2.5e3; the sign is a Symbol
	String          // Text is unescaped
	Symbol          // { -> <= ..
	Invalid         // Text says what is wrong
)

// Token is one word of a source file.
type Token struct {
	Kind Kind
	Text string
	Pos  diag.Pos

	start, end int
}

// Is reports whether t is the given keyword or symbol.
func (t Token) Is(text string) bool { return (t.Kind == Name || t.Kind == Symbol) && t.Text == text }

// Capitalised reports whether t is spelled like the name of a type.
func (t Token) Capitalised() bool { return t.Kind == Name && t.Text[0] >= 'A' && t.Text[0] <= 'Z' }

// Touches reports whether next follows t with nothing between them.
func (t Token) Touches(next Token) bool { return t.end == next.start }

// String describes the token for a message.
func (t Token) String() string {
	switch t.Kind {
	case EOF:
		return "the end of the file"
	case Variable:
		return "$" + t.Text
	case Annotation:
		return "@" + t.Text
	case String:
		return "a string"
	default:
		return fmt.Sprintf("%.60q", t.Text)
	}
}

// Quote writes s as a string literal.
func Quote(s string) string { return `"` + escaper.Replace(s) + `"` }

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\r", `\r`, "\t", `\t`)

// maxName is the length of the longest name.
const maxName = 255

type lexer struct {
	src    string
	offset int
	pos    diag.Pos
}

func (l *lexer) advance(n int) {
	for _, r := range l.src[l.offset : l.offset+n] {
		l.pos.Column++
		if r == '\n' {
			l.pos.Line, l.pos.Column = l.pos.Line+1, 1
		}
	}
	l.offset += n
}

func (l *lexer) next() Token {
	for n := blank(l.src[l.offset:]); n > 0; n = blank(l.src[l.offset:]) {
		l.advance(n)
	}
	kind, text, n := scan(l.src[l.offset:])
	token := Token{Kind: kind, Text: text, Pos: l.pos, start: l.offset, end: l.offset + n}
	l.advance(n)
	return token
}

// blank measures the space or the whole comment that s starts with.
func blank(s string) int {
	switch {
	case strings.HasPrefix(s, "//"):
		return span(s, 0, func(c byte) bool { return c != '\n' })
	case strings.HasPrefix(s, "/*"):
		if end := strings.Index(s[2:], "*/"); end >= 0 {
			return end + 4
		}
		return 0
	default:
		return len(s) - len(strings.TrimLeft(s, " \t\n\r\f\u00a0"))
	}
}

// scan reads the token that s starts with, and measures it.
func scan(s string) (Kind, string, int) {
	switch {
	case s == "":
		return EOF, "", 0
	case isLetter(s[0]):
		return scanName(Name, s, 0)
	case s[0] == '$' && len(s) > 1 && isLetter(s[1]):
		return scanName(Variable, s, 1)
	case s[0] == '@' && len(s) > 1 && isLetter(s[1]):
		return scanName(Annotation, s, 1)
	case isDigit(s[0]):
		n := numberLength(s)
		return Number, s[:n], n
	case s[0] == '"':
		return scanString(s)
	case strings.HasPrefix(s, "/*"):
		return Invalid, "this comment has no closing */", len(s)
	}
	for _, symbol := range []string{"->", "..", "<=", ">=", "!=", "=="} {
		if strings.HasPrefix(s, symbol) {
			return Symbol, symbol, 2
		}
	}
	if strings.Contains("{}()[]<>=:,;.?-*", s[:1]) {
		return Symbol, s[:1], 1
	}
	r, n := utf8.DecodeRuneInString(s)
	if strings.ContainsRune("'‘’“”", r) {
		return Invalid, fmt.Sprintf(`unexpected %q: strings take straight double quotes (")`, r), n
	}
	return Invalid, fmt.Sprintf("unexpected character %q", r), n
}

func scanName(kind Kind, s string, from int) (Kind, string, int) {
	n := span(s, from, func(c byte) bool { return isLetter(c) || isDigit(c) })
	if n-from > maxName {
		return Invalid, fmt.Sprintf("this name is longer than %d characters", maxName), n
	}
	return kind, s[from:n], n
}

func numberLength(s string) int {
	n := span(s, 0, isDigit)
	if n+1 < len(s) && s[n] == '.' && isDigit(s[n+1]) {
		n = span(s, n+1, isDigit)
	}
	if n+1 < len(s) && (s[n] == 'e' || s[n] == 'E') {
		digits := n + 1
		if s[digits] == '-' || s[digits] == '+' {
			digits++
		}
		if end := span(s, digits, isDigit); end > digits {
			return end
		}
	}
	return n
}

// scanString leaves an unknown escape as it is written, so that the pattern
// "\d+" means what it says.
func scanString(s string) (Kind, string, int) {
	var text strings.Builder
	for i := 1; i < len(s); i++ {
		switch {
		case s[i] == '"':
			return String, text.String(), i + 1
		case s[i] == '\\' && i+1 < len(s) && strings.Contains(`"\nrt`, s[i+1:i+2]):
			r, _, _, _ := strconv.UnquoteChar(s[i:], '"')
			text.WriteRune(r)
			i++
		default:
			text.WriteByte(s[i])
		}
	}
	return Invalid, "this string has no closing quote", span(s, 0, func(c byte) bool { return c != '\n' })
}

func span(s string, from int, in func(byte) bool) int {
	for from < len(s) && in(s[from]) {
		from++
	}
	return from
}

func isLetter(c byte) bool { return c == '_' || c|0x20 >= 'a' && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
