package query

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Codes of the diagnostics that Parse and Check return.
const (
	codeParse     = "query_parse_error"
	CodeDuplicate = "duplicate_query_name"
	codeTypecheck = "query_typecheck_error"
)

// Limits on one query, which keep its SQL within what the databases accept.
const (
	maxOperands = 1500 // the items of a list are not counted
	maxParams   = 1000
)

// Parse reads the queries of a file. Its error is a diag.List of every
// problem; the declarations that had none are returned beside it.
func Parse(file string, src []byte) ([]*Decl, error) {
	c, err := syntax.NewCursor(file, src, codeParse)
	if err != nil {
		return nil, err
	}
	var decls []*Decl
	lines := map[string]int{}
	for !c.Done() {
		p := &parser{Cursor: c, decl: &Decl{File: file, limit: -1}}
		name := c.Peek(1)
		if !c.Try(p.declaration, func(int) bool { return p.atQuery() }) {
			continue
		}
		if first, repeated := lines[name.Text]; repeated {
			c.Report(name.Pos.Errorf(CodeDuplicate, "query %s is already declared on line %d", name.Text, first))
			continue
		}
		lines[name.Text] = name.Pos.Line
		decls = append(decls, p.decl)
	}
	return decls, c.Err()
}

// parser reads one declaration.
type parser struct {
	*syntax.Cursor
	decl     *Decl
	operands int
}

func (p *parser) atQuery() bool {
	return p.At("query") && p.Peek(1).Kind == syntax.Name && p.Peek(2).Is("(")
}

func (p *parser) declaration() {
	d := p.decl
	p.Expect("query")
	name := p.ExpectKind(syntax.Name, "the name of the query")
	d.Name, d.Line, d.Column = name.Text, name.Pos.Line, name.Pos.Column
	p.Expect("(")
	p.List(")", p.param)
	for p.Peek(0).Kind == syntax.Annotation {
		p.annotation()
	}
	p.Expect("{")
	switch {
	case p.At("match"):
		p.read()
	case !p.atWrite():
		p.Unexpected(`"match", "insert", "update" or "delete"`)
	}
	for d.match == nil && p.atWrite() {
		d.writes = append(d.writes, p.write())
	}
	p.Expect("}")
}

func (p *parser) param() {
	name := p.ExpectKind(syntax.Variable, "a parameter such as $name")
	if p.decl.paramIndex(name.Text) >= 0 {
		p.Fail(name.Pos, "parameter %s is declared twice", name)
	}
	if len(p.decl.Params) == maxParams {
		p.Fail(name.Pos, "a query takes at most %d parameters", maxParams)
	}
	p.Expect(":")
	p.decl.Params = append(p.decl.Params, Param{Name: name.Text, Type: schema.ParseType(p.Cursor)})
}

func (p *parser) annotation() {
	name := p.Next()
	field := map[string]*string{"description": &p.decl.Description, "instruction": &p.decl.Instruction}[name.Text]
	if field == nil {
		p.decl.annotations = append(p.decl.annotations, name.String()+p.unknownArguments())
		return
	}
	if *field != "" {
		p.Fail(name.Pos, "%s is given twice", name)
	}
	p.Expect("(")
	*field = p.ExpectKind(syntax.String, "a string").Text
	p.Expect(")")
}

// unknownArguments keeps the arguments of an annotation that other tools read.
func (p *parser) unknownArguments() string {
	if !p.Accept("(") {
		return ""
	}
	var out printer
	p.List(")", func() {
		if out.Len() > 0 {
			out.WriteString(", ")
		}
		if p.Peek(0).Kind == syntax.Name && (p.Peek(1).Is("=") || p.Peek(1).Is(":")) {
			out.words(p.Next().Text, p.Next().Text)
		}
		p.operand().print(&out)
	})
	return "(" + out.String() + ")"
}

func (p *parser) read() {
	d := p.decl
	p.Expect("match")
	d.match = p.block()
	p.Expect("return")
	p.braced("an expression", func() {
		column := projection{value: p.expression()}
		if p.Accept("as") {
			column.alias = p.ExpectKind(syntax.Name, "a name for the column")
		}
		d.returns = append(d.returns, column)
	})
	if p.Accept("order") {
		p.braced("an expression", func() {
			key := ordering{value: p.expression()}
			if p.At("asc") || p.At("desc") {
				key.direction = p.Next().Text
			}
			d.order = append(d.order, key)
		})
	}
	if p.Accept("limit") {
		d.limit = p.ExpectCount("a whole number of rows")
	}
}

// braced reads { item item, item }: at least one, with or without commas. It
// resumes after a bad item at the next line, so that each error is reported.
func (p *parser) braced(what string, item func()) {
	p.Expect("{")
	if p.At("}") {
		p.Unexpected(what)
	}
	atEnd := func() bool { return p.At("}") || p.atQuery() || p.Done() || p.At("return") && p.Peek(1).Is("{") }
	for !atEnd() {
		p.Try(func() { item(); p.Accept(",") }, func(open int) bool {
			return p.atQuery() || open <= 0 && (atEnd() || p.AtLineStart())
		})
		p.checkSize()
	}
	p.Expect("}")
}

func (p *parser) checkSize() {
	if p.operands > maxOperands {
		p.Fail(p.Peek(0).Pos, "query %s has more than %d terms; split it, or test against a list with \"in\"", p.decl.Name, maxOperands)
	}
}

func (p *parser) block() []clause {
	defer p.Descend()()
	clauses := []clause{}
	p.braced("a clause such as $p: Person", func() { clauses = append(clauses, p.clause()) })
	return clauses
}

func (p *parser) clause() clause {
	p.operands++
	switch {
	case p.Peek(0).Kind == syntax.Variable && p.Peek(1).Is(":"):
		return p.binding()
	case p.atTraversal():
		return p.traversal()
	}
	return p.expression()
}

func (p *parser) binding() *binding {
	b := &binding{variable: p.Next()}
	p.Expect(":")
	b.typ = p.ExpectTypeName()
	if p.At("{") {
		b.fields = p.fields()
	}
	return b
}

func (p *parser) fields() []field {
	var fields []field
	p.Expect("{")
	for !p.Accept("}") {
		name := p.propertyName()
		p.Expect(":")
		fields = append(fields, field{name: name, value: p.operand()})
		p.Accept(",")
	}
	return fields
}

func isWordOperator(t syntax.Token) bool {
	return slices.Contains([]string{"contains", "starts_with", "in", "is", "and", "or", "not"}, t.Text)
}

// atTraversal tells $a knows $b from a filter. An edge may be called Contains:
// $a contains $b is a traversal unless $a is a parameter.
func (p *parser) atTraversal() bool {
	left, middle, right := p.Peek(0), p.Peek(1), p.Peek(2)
	if left.Kind != syntax.Variable {
		return false
	}
	switch {
	case middle.Kind == syntax.Variable:
		return right.Is(":") && !p.isBoolParam(left)
	case middle.Is("<"):
		return right.Kind == syntax.Name && p.Peek(3).Is(">")
	case middle.Kind != syntax.Name || p.isBoolParam(left):
		return false
	case isWordOperator(middle):
		return !p.isParam(left) && (right.Is("{") || right.Kind == syntax.Variable && !p.isParam(right) && !p.Peek(3).Is("."))
	}
	return true
}

func (p *parser) isParam(t syntax.Token) bool { return p.decl.paramIndex(t.Text) >= 0 }

func (p *parser) isBoolParam(t syntax.Token) bool {
	return p.isParam(t) && p.decl.Params[p.decl.paramIndex(t.Text)].Type.Is(schema.Bool)
}

func (p *parser) traversal() *traversal {
	t := &traversal{left: p.Next(), min: 1, max: 1}
	if p.Peek(0).Kind == syntax.Variable {
		t.via = p.Next()
		p.Expect(":")
	}
	t.undirected = p.Accept("<")
	t.edge = p.ExpectKind(syntax.Name, "the name of an edge type")
	if t.undirected {
		p.Expect(">")
	}
	if p.Accept("{") {
		t.min = p.ExpectCount("the least number of hops")
		t.max = t.min
		if p.Accept(",") {
			if t.max = -1; !p.At("}") {
				t.max = p.ExpectCount("the greatest number of hops")
			}
		}
		p.Expect("}")
	}
	t.right = p.ExpectKind(syntax.Variable, "a variable such as $other")
	return t
}

func (p *parser) atWrite() bool { return p.At("insert") || p.At("update") || p.At("delete") }

func (p *parser) write() write {
	p.operands++
	w := write{verb: p.Next(), typ: p.ExpectKind(syntax.Name, "a type name")}
	if w.verb.Is("update") {
		p.Expect("set")
	}
	if !w.verb.Is("delete") {
		w.fields = p.fields()
	}
	if !w.verb.Is("insert") {
		p.Expect("where")
		w.where = p.expression()
	}
	p.checkSize()
	return w
}
