package schema

import (
	"crypto/sha256"
	"encoding/hex"

	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Codes of the diagnostics that Parse returns.
const (
	codeParse   = "schema_parse_error"
	codeCatalog = "schema_catalog_error"
)

// Limits on a schema, below those of the databases that store it.
const (
	maxTypes      = 2000
	maxProperties = 500
	maxColumns    = 16 // in one key, unique or index
)

// Parse reads and checks a schema. Its error is a diag.List of every problem.
func Parse(file string, src []byte) (*Schema, error) {
	c, err := syntax.NewCursor(file, src, codeParse)
	if err != nil {
		return nil, err
	}
	p := parser{c}
	var decls []*typeDecl
	for !c.Done() {
		decl := &typeDecl{}
		decl.whole = c.Try(func() { p.typeDecl(decl) }, func(int) bool { return p.atDecl() })
		if decl.name.Text != "" {
			decls = append(decls, decl)
		}
		if len(decls) > maxTypes {
			return nil, decl.name.Pos.Errorf(codeCatalog, "a schema holds at most %d types", maxTypes)
		}
	}
	s := resolve(c, decls)
	if err := c.Err(); err != nil {
		return nil, err
	}
	sum := sha256.Sum256([]byte(c.Source))
	s.Source, s.Digest = c.Source, hex.EncodeToString(sum[:])
	return s, nil
}

// typeDecl is an interface, node or edge as written.
type typeDecl struct {
	keyword     string
	name        syntax.Token
	from, to    syntax.Token
	implements  []syntax.Token
	properties  []propertyDecl
	annotations []annotation // of the header, and the constraints of the body
	whole       bool         // it has no syntax error, so what it lacks is truly missing
}

type propertyDecl struct {
	name        syntax.Token
	typ         Type
	annotations []annotation
}

// annotation is @name or @name(argument, ...).
type annotation struct {
	name syntax.Token
	args []argument
}

// argument is [label=]value, or the range low..high.
type argument struct {
	label     string
	value     syntax.Token
	isRange   bool
	low, high string // empty for an open end
}

type parser struct{ *syntax.Cursor }

func (p parser) atDecl() bool {
	return (p.At("node") || p.At("edge") || p.At("interface")) && p.Peek(1).Kind == syntax.Name
}

func (p parser) typeDecl(d *typeDecl) {
	if !p.At("node") && !p.At("edge") && !p.At("interface") {
		p.Unexpected(`"node", "edge" or "interface"`)
	}
	d.keyword = p.Next().Text
	d.name = p.ExpectTypeName()
	if d.keyword == "edge" {
		p.Expect(":")
		d.from = p.ExpectTypeName()
		p.Expect("->")
		d.to = p.ExpectTypeName()
	}
	p.header(d)
	if d.keyword != "edge" || p.At("{") {
		p.body(d)
	}
}

func (p parser) header(d *typeDecl) {
	for {
		switch {
		case p.Peek(0).Kind == syntax.Annotation:
			d.annotations = append(d.annotations, p.annotation())
		case d.keyword == "node" && p.Accept("implements"):
			for more := true; more; more = p.Accept(",") {
				d.implements = append(d.implements, p.ExpectTypeName())
			}
		default:
			return
		}
	}
}

func (p parser) body(d *typeDecl) {
	p.Expect("{")
	for !p.At("}") && !p.atDecl() && !p.Done() {
		p.Try(func() { p.member(d) }, func(int) bool { return p.At("}") || p.atDecl() || p.atMember() })
		if len(d.properties) > maxProperties || len(d.annotations) > maxProperties {
			p.Fail(d.name.Pos, "a type holds at most %d properties and %[1]d constraints", maxProperties)
		}
	}
	p.Expect("}")
}

// atMember finds where to resume after an error: "a:" or, on a new line, "a Type".
func (p parser) atMember() bool {
	return p.atConstraint() || p.Peek(0).Kind == syntax.Name && (p.Peek(1).Is(":") || p.AtLineStart() && p.Peek(1).Capitalised())
}

func (p parser) member(d *typeDecl) {
	if p.Peek(0).Kind == syntax.Annotation {
		d.annotations = append(d.annotations, p.annotation())
	} else {
		d.properties = append(d.properties, p.property())
	}
	_ = p.Accept(",") || p.Accept(";")
}

func (p parser) property() propertyDecl {
	if p.Peek(0).Capitalised() {
		p.Unexpected("a property name, which starts with a small letter")
	}
	decl := propertyDecl{name: p.ExpectKind(syntax.Name, `a property, a constraint or "}"`)}
	p.Expect(":")
	decl.typ = ParseType(p.Cursor)
	for p.Peek(0).Kind == syntax.Annotation && !p.atConstraint() {
		decl.annotations = append(decl.annotations, p.annotation())
	}
	return decl
}

// atConstraint tells @unique(a, b), which belongs to the type, from @unique,
// which belongs to the property before it.
func (p parser) atConstraint() bool {
	if p.Peek(0).Kind != syntax.Annotation {
		return false
	}
	switch p.Peek(0).Text {
	case "key", "unique", "index", "range", "check":
		return p.Peek(1).Is("(") && p.Peek(2).Kind == syntax.Name
	}
	return p.Peek(0).Text == "card"
}

func (p parser) annotation() annotation {
	a := annotation{name: p.Next()}
	if p.Accept("(") {
		p.List(")", func() { a.args = append(a.args, p.argument()) })
	}
	return a
}

func (p parser) argument() argument {
	var arg argument
	if p.Peek(0).Kind == syntax.Name && p.Peek(1).Is("=") {
		arg.label = p.Next().Text
		p.Next()
	}
	arg.value = p.Peek(0)
	if arg.value.Kind == syntax.Name || arg.value.Kind == syntax.String {
		p.Next()
		return arg
	}
	arg.low = p.bound()
	if arg.isRange = p.Accept(".."); arg.isRange && !p.Accept("*") {
		arg.high = p.bound()
	}
	if arg.low == "" && !arg.isRange {
		p.Unexpected("a name, a string, a number or a range")
	}
	return arg
}

// bound reads a number, if one is next.
func (p parser) bound() string {
	if p.Accept("-") {
		return "-" + p.ExpectKind(syntax.Number, "a number").Text
	}
	if p.Peek(0).Kind == syntax.Number {
		return p.Next().Text
	}
	return ""
}

func (a argument) String() string {
	text := a.low
	switch {
	case a.isRange:
		text += ".." + a.high
	case a.value.Kind == syntax.String:
		text = syntax.Quote(a.value.Text)
	case a.value.Kind == syntax.Name:
		text = a.value.Text
	}
	if a.label != "" {
		return a.label + "=" + text
	}
	return text
}
