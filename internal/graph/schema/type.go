package schema

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Scalar names a type without its list, enum and optional parts.
type Scalar string

// The scalars. An enum is a String with a set of values.
const (
	String   Scalar = "String"
	Bool     Scalar = "Bool"
	I32      Scalar = "I32"
	I64      Scalar = "I64"
	U32      Scalar = "U32"
	U64      Scalar = "U64"
	F32      Scalar = "F32"
	F64      Scalar = "F64"
	Date     Scalar = "Date"
	DateTime Scalar = "DateTime"
	Blob     Scalar = "Blob"
	Vector   Scalar = "Vector"
)

var scalarNames = []string{"String", "Bool", "I32", "I64", "U32", "U64", "F32", "F64", "Date", "DateTime", "Blob"}

var bareEnumValue = regexp.MustCompile(`^[A-Za-z0-9_-]{1,255}$`)

// maxDimensions is the length of the longest vector.
const maxDimensions = 65536

// Type is the type of a property, a parameter or an expression.
type Type struct {
	Scalar   Scalar   `json:"scalar"`
	List     bool     `json:"list,omitempty"`
	Enum     []string `json:"enum,omitempty"` // sorted
	Dim      int      `json:"dim,omitempty"`  // of a Vector
	Optional bool     `json:"optional,omitempty"`
}

// Is reports whether t holds a single value of the scalar.
func (t Type) Is(s Scalar) bool { return t.Scalar == s && !t.List }

// Numeric reports whether t holds a single number.
func (t Type) Numeric() bool {
	return !t.List && slices.Contains([]Scalar{I32, I64, U32, U64, F32, F64}, t.Scalar)
}

// Ordered reports whether values of t can be sorted.
func (t Type) Ordered() bool { return !t.List && t.Scalar != Vector && t.Scalar != Blob }

// Item returns the type of a list's items.
func (t Type) Item() Type { return Type{Scalar: t.Scalar, Enum: t.Enum} }

// String writes the type as a schema does.
func (t Type) String() string {
	text := string(t.Scalar)
	switch {
	case t.Enum != nil:
		values := slices.Clone(t.Enum)
		for i, v := range values {
			if !bareEnumValue.MatchString(v) {
				values[i] = syntax.Quote(v)
			}
		}
		text = "enum(" + strings.Join(values, ", ") + ")"
	case t.Scalar == Vector:
		text = fmt.Sprintf("Vector(%d)", t.Dim)
	}
	if t.List {
		text = "[" + text + "]"
	}
	if t.Optional {
		text += "?"
	}
	return text
}

// ParseType reads a type. Queries spell their parameters' types the same way.
func ParseType(c *syntax.Cursor) Type {
	list := c.Accept("[")
	at := c.Peek(0).Pos
	t := parseItemType(c)
	if list {
		if t.Scalar == Vector || t.Scalar == Blob {
			c.Fail(at, "a list cannot hold a %s", t.Scalar)
		}
		c.Expect("]")
	}
	t.List, t.Optional = list, c.Accept("?")
	return t
}

func parseItemType(c *syntax.Cursor) Type {
	name := c.ExpectKind(syntax.Name, "a type")
	switch {
	case name.Text == "enum":
		return parseEnum(c, name.Pos)
	case name.Text == "Vector":
		c.Expect("(")
		dim := c.ExpectCount("the number of dimensions")
		if dim < 1 || dim > maxDimensions {
			c.Fail(name.Pos, "a vector has from 1 to %d dimensions, not %d", maxDimensions, dim)
		}
		c.Expect(")")
		return Type{Scalar: Vector, Dim: dim}
	case !slices.Contains(scalarNames, name.Text):
		c.Fail(name.Pos, "unknown type %s; %s", name, diag.Suggest(name.Text, scalarNames))
	}
	return Type{Scalar: Scalar(name.Text)}
}

func parseEnum(c *syntax.Cursor, at diag.Pos) Type {
	var values []string
	c.Expect("(")
	c.List(")", func() { values = append(values, parseEnumValue(c)) })
	if len(values) == 0 {
		c.Fail(at, "an enum needs at least one value")
	}
	slices.Sort(values)
	for i := 1; i < len(values); i++ {
		if values[i] == values[i-1] {
			c.Fail(at, "the enum lists %q twice", values[i])
		}
	}
	return Type{Scalar: String, Enum: values}
}

// parseEnumValue joins the tokens that a value such as 3d-print falls into.
func parseEnumValue(c *syntax.Cursor) string {
	if c.Peek(0).Kind == syntax.String {
		return c.Next().Text
	}
	part := func(t syntax.Token) bool { return t.Kind == syntax.Name || t.Kind == syntax.Number || t.Is("-") }
	if !part(c.Peek(0)) {
		c.Unexpected("an enum value")
	}
	var value strings.Builder
	for {
		token := c.Next()
		value.WriteString(token.Text)
		if !part(c.Peek(0)) || !token.Touches(c.Peek(0)) {
			return value.String()
		}
	}
}
