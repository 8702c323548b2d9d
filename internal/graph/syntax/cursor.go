package syntax

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// Limits on a source file, far above real use.
const (
	maxBytes    = 4 << 20
	maxDepth    = 32
	maxProblems = 100
)

// Cursor walks the tokens of one file. Its Expect and Fail methods abandon the
// enclosing Try, so a grammar reads without an error check on every line.
type Cursor struct {
	// Source is the decoded text: UTF-8, LF line ends, no byte-order mark.
	Source string

	lexer    lexer
	ahead    []Token
	last     Token
	code     string
	depth    int
	braces   int
	problems diag.List
}

// NewCursor decodes src. Every syntax error will carry the given code.
func NewCursor(file string, src []byte, code string) (*Cursor, error) {
	if len(src) > maxBytes {
		return nil, diag.Pos{Path: file}.Errorf(code, "the file is larger than %d MiB", maxBytes>>20)
	}
	clean, err := userfile.Clean(file, src)
	if err != nil {
		return nil, err
	}
	text := string(clean)
	return &Cursor{Source: text, code: code, lexer: lexer{src: text, pos: diag.Pos{Path: file, Line: 1, Column: 1}}}, nil
}

// Peek returns the token n places ahead; 0 is the next one.
func (c *Cursor) Peek(n int) Token {
	for len(c.ahead) <= n {
		c.ahead = append(c.ahead, c.lexer.next())
	}
	return c.ahead[n]
}

// Next consumes a token.
func (c *Cursor) Next() Token {
	c.last = c.Peek(0)
	c.ahead = slices.Delete(c.ahead, 0, 1)
	switch {
	case c.last.Is("{"):
		c.braces++
	case c.last.Is("}"):
		c.braces--
	}
	return c.last
}

// Done reports whether the file has ended, or has too many errors to go on.
func (c *Cursor) Done() bool { return c.Peek(0).Kind == EOF || len(c.problems) >= maxProblems }

// At reports whether the next token is the given keyword or symbol.
func (c *Cursor) At(text string) bool { return c.Peek(0).Is(text) }

// AtLineStart reports whether the next token is the first on its line.
func (c *Cursor) AtLineStart() bool { return c.Peek(0).Pos.Line > c.last.Pos.Line }

// Accept consumes the given keyword or symbol if it is next.
func (c *Cursor) Accept(text string) bool {
	if !c.At(text) {
		return false
	}
	c.Next()
	return true
}

// Expect consumes the given keyword or symbol.
func (c *Cursor) Expect(text string) Token {
	if !c.At(text) {
		c.Unexpected(strconv.Quote(text))
	}
	return c.Next()
}

// ExpectKind consumes a token of the given kind, described by what.
func (c *Cursor) ExpectKind(kind Kind, what string) Token {
	if c.Peek(0).Kind != kind {
		c.Unexpected(what)
	}
	return c.Next()
}

// ExpectTypeName consumes the name of a node or edge type.
func (c *Cursor) ExpectTypeName() Token {
	if !c.Peek(0).Capitalised() {
		c.Unexpected("a type name, which starts with a capital")
	}
	return c.Next()
}

// ExpectCount consumes a whole number that is not negative.
func (c *Cursor) ExpectCount(what string) int {
	n, err := strconv.Atoi(c.Peek(0).Text)
	if c.Peek(0).Kind != Number || err != nil {
		c.Unexpected(what)
	}
	c.Next()
	return n
}

// List parses items separated by commas, up to and including the closing symbol.
func (c *Cursor) List(closing string, item func()) {
	for !c.Accept(closing) {
		item()
		if !c.Accept(",") && !c.At(closing) {
			c.Unexpected(`"," or ` + strconv.Quote(closing))
		}
	}
}

// Unexpected fails at the next token, which is not what was wanted.
func (c *Cursor) Unexpected(wanted string) {
	next := c.Peek(0)
	if next.Kind == Invalid {
		c.Fail(next.Pos, "%s", next.Text)
	}
	c.Fail(next.Pos, "expected %s, found %s", wanted, next)
}

type abandon struct{}

// Fail reports a syntax error and abandons the enclosing Try.
func (c *Cursor) Fail(at diag.Pos, format string, args ...any) {
	c.Report(at.Errorf(c.code, format, args...))
	panic(abandon{})
}

// Report notes a problem and carries on. Only the first at any place is kept.
func (c *Cursor) Report(d schemas.Diagnostic) {
	samePlace := func(o schemas.Diagnostic) bool { return o.Line == d.Line && o.Column == d.Column }
	if len(c.problems) < maxProblems && !slices.ContainsFunc(c.problems, samePlace) {
		c.problems = append(c.problems, d)
	}
}

// Try runs parse and reports whether it was free of errors. After a failure
// it skips tokens until resume, told how many braces parse left open, accepts
// the next one.
func (c *Cursor) Try(parse func(), resume func(open int) bool) (ok bool) {
	first, depth, braces, problems := c.Peek(0), c.depth, c.braces, len(c.problems)
	defer func() {
		failure := recover()
		if failure == nil {
			return
		}
		if failure != (abandon{}) {
			panic(failure)
		}
		c.depth = depth
		for !c.Done() && (c.Peek(0) == first || !resume(c.braces-braces)) {
			c.Next()
		}
	}()
	parse()
	return len(c.problems) == problems
}

// Descend enters a nested construct. Call the result on leaving it.
func (c *Cursor) Descend() (leave func()) {
	if c.depth++; c.depth > maxDepth {
		c.Fail(c.Peek(0).Pos, "this is nested more than %d deep", maxDepth)
	}
	return func() { c.depth-- }
}

// Err returns the problems in the order of the file, or nil.
func (c *Cursor) Err() error { return InOrder(c.problems) }

// InOrder sorts problems by their place and returns them as an error, or nil.
func InOrder(problems diag.List) error {
	slices.SortStableFunc(problems, func(a, b schemas.Diagnostic) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
	})
	return problems.Err()
}
