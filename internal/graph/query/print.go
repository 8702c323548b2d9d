package query

import (
	"fmt"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Text returns the canonical source of this query alone. Comments, layout and
// the other queries of its file do not change it, and Parse reads it back.
// Digests are taken of it, so the spelling must stay as it is.
func (d *Decl) Text() string {
	var p printer
	p.words("query ", d.Name, "(")
	commas(&p, d.Params, func(param Param) { p.words("$", param.Name, ": ", param.Type.String()) })
	p.words(")")
	if d.Description != "" {
		p.words(" @description(", syntax.Quote(d.Description), ")")
	}
	if d.Instruction != "" {
		p.words(" @instruction(", syntax.Quote(d.Instruction), ")")
	}
	for _, a := range d.annotations {
		p.words(" ", a)
	}
	p.words(" {")
	p.indent++
	if !d.Mutation() {
		d.printRead(&p)
	}
	for _, w := range d.writes {
		w.print(&p)
	}
	p.words("\n}\n")
	return p.String()
}

type printer struct {
	strings.Builder
	indent int
}

func (p *printer) words(words ...string) {
	for _, word := range words {
		p.WriteString(word)
	}
}

func (p *printer) line(words ...string) {
	p.words("\n", strings.Repeat("  ", p.indent))
	p.words(words...)
}

func commas[T any](p *printer, items []T, print func(T)) {
	for i, item := range items {
		if i > 0 {
			p.words(", ")
		}
		print(item)
	}
}

func (d *Decl) printRead(p *printer) {
	p.line("match")
	p.block(d.match)
	p.line("return { ")
	commas(p, d.returns, func(column projection) {
		column.value.print(p)
		if column.alias.Text != "" {
			p.words(" as ", column.alias.Text)
		}
	})
	p.words(" }")
	if len(d.order) > 0 {
		p.line("order { ")
		commas(p, d.order, func(key ordering) {
			key.value.print(p)
			if key.direction != "" {
				p.words(" ", key.direction)
			}
		})
		p.words(" }")
	}
	if d.limit >= 0 {
		p.line(fmt.Sprint("limit ", d.limit))
	}
}

// block ends each clause but the last with a comma, so that no two can be read
// as one.
func (p *printer) block(clauses []clause) {
	p.words(" {")
	p.indent++
	for i, c := range clauses {
		p.line()
		c.print(p)
		if i < len(clauses)-1 {
			p.words(",")
		}
	}
	p.indent--
	p.line("}")
}

func (p *printer) fields(fields []field) {
	p.words(" { ")
	commas(p, fields, func(f field) {
		p.words(f.name.Text, ": ")
		f.value.printWithin(p, comparisonLevel)
	})
	p.words(" }")
}

func (b *binding) print(p *printer) {
	p.words("$", b.variable.Text, ": ", b.typ.Text)
	if len(b.fields) > 0 {
		p.fields(b.fields)
	}
}

func (t *traversal) print(p *printer) {
	p.words("$", t.left.Text, " ")
	if t.via.Text != "" {
		p.words("$", t.via.Text, ":")
	}
	if t.undirected {
		p.words("<", t.edge.Text, ">")
	} else {
		p.words(t.edge.Text)
	}
	switch {
	case t.max < 0:
		p.words(fmt.Sprintf("{%d,}", t.min))
	case t.min != 1 || t.max != 1:
		p.words(fmt.Sprintf("{%d,%d}", t.min, t.max))
	}
	p.words(" $", t.right.Text)
}

func (w write) print(p *printer) {
	p.line(w.verb.Text, " ", w.typ.Text)
	if w.verb.Is("update") {
		p.words(" set")
	}
	if !w.verb.Is("delete") {
		p.fields(w.fields)
	}
	if w.where != nil {
		p.words(" where ")
		w.where.print(p)
	}
}

// How tightly each form binds.
const (
	orLevel = iota
	andLevel
	notLevel
	comparisonLevel
	operandLevel
)

func (e *expr) level() int {
	switch {
	case e.form != formOperator:
		return operandLevel
	case e.text == "or":
		return orLevel
	case e.text == "and":
		return andLevel
	case e.text == "not":
		return notLevel
	}
	return comparisonLevel
}

// printWithin prints an operand of an operator of the given level.
func (e *expr) printWithin(p *printer, level int) {
	if e.level() > level || e.level() == notLevel && level == notLevel {
		e.print(p)
		return
	}
	p.words("(")
	e.print(p)
	p.words(")")
}

func (e *expr) print(p *printer) {
	switch e.form {
	case formLiteral, formName:
		p.words(e.text)
	case formString:
		p.words(syntax.Quote(e.text))
	case formVariable:
		p.words("$", e.text)
	case formProperty:
		p.words("$", e.text, ".", e.property.Text)
	case formList:
		p.words("[")
		commas(p, e.args, func(item *expr) { item.print(p) })
		p.words("]")
	case formCall:
		p.words(e.text, "(")
		commas(p, e.args, func(arg *expr) { arg.print(p) })
		p.words(")")
	case formBlock:
		p.words(e.text)
		p.block(e.block)
	case formOperator:
		e.printOperator(p)
	}
}

func (e *expr) printOperator(p *printer) {
	if e.text == "not" {
		p.words("not ")
	}
	for i, arg := range e.args {
		if i > 0 {
			p.words(" ", e.text, " ")
		}
		arg.printWithin(p, e.level())
	}
	if strings.HasPrefix(e.text, "is ") {
		p.words(" ", e.text)
	}
}

func (e *expr) String() string {
	var p printer
	e.print(&p)
	return p.String()
}
