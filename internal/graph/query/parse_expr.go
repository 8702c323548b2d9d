package query

import (
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// expression reads, from the loosest binding to the tightest: or, and, not, a
// comparison, an operand.
func (p *parser) expression() *expr {
	return p.chain("or", func() *expr { return p.chain("and", p.negation) })
}

func (p *parser) chain(operator string, operand func() *expr) *expr {
	first := operand()
	if !p.At(operator) {
		return first
	}
	e := &expr{form: formOperator, pos: first.pos, text: operator, args: []*expr{first}}
	for p.Accept(operator) {
		e.args = append(e.args, operand())
	}
	return e
}

func (p *parser) negation() *expr {
	if !p.At("not") || p.Peek(1).Is("{") {
		return p.comparison()
	}
	defer p.Descend()()
	return &expr{form: formOperator, pos: p.Next().Pos, text: "not", args: []*expr{p.negation()}}
}

func (p *parser) comparison() *expr {
	left := p.operand()
	operator := p.Peek(0)
	e := &expr{form: formOperator, pos: operator.Pos, text: operator.Text, args: []*expr{left}}
	switch {
	case p.Accept("is"):
		if e.text = "is null"; p.Accept("not") {
			e.text = "is not null"
		}
		p.Expect("null")
		return e
	case p.At("not") && p.Peek(1).Is("in"):
		p.Next()
		e.text = "not in"
	case p.At("=="):
		e.text = "="
	case !operator.Is(operator.Text) || comparisons[operator.Text] == 0:
		return left
	}
	p.Next()
	e.args = append(e.args, p.operand())
	return e
}

func (p *parser) operand() *expr {
	p.operands++
	p.checkSize()
	switch next := p.Peek(0); {
	case next.Kind == syntax.Variable:
		e := &expr{form: formVariable, pos: next.Pos, text: p.Next().Text}
		if p.Accept(".") {
			e.form, e.property = formProperty, p.propertyName()
		}
		return e
	case next.Is("("):
		defer p.Descend()()
		p.Next()
		e := p.expression()
		p.Expect(")")
		return e
	case next.Is("["):
		return p.list()
	case (next.Is("not") || next.Is("exists") || next.Is("count")) && p.Peek(1).Is("{"):
		return &expr{form: formBlock, pos: next.Pos, text: p.Next().Text, block: p.block()}
	case next.Kind == syntax.Name && p.Peek(1).Is("(") && p.Peek(1).Pos.Line == next.Pos.Line:
		return p.call()
	case next.Kind == syntax.Annotation, next.Kind == syntax.Name && !isLiteralWord(next):
		name := p.propertyName()
		return &expr{form: formName, pos: name.Pos, text: name.Text}
	}
	return p.literal("an expression")
}

// propertyName also takes @id, @src and @dst, which no declared property can hide.
func (p *parser) propertyName() syntax.Token {
	if p.Peek(0).Kind != syntax.Annotation {
		return p.ExpectKind(syntax.Name, "the name of a property")
	}
	name := p.Next()
	name.Text = "@" + name.Text
	return name
}

func (p *parser) call() *expr {
	defer p.Descend()()
	name := p.Next()
	e := &expr{form: formCall, pos: name.Pos, text: name.Text}
	p.Expect("(")
	p.List(")", func() { e.args = append(e.args, p.expression()) })
	return e
}

func (p *parser) list() *expr {
	e := &expr{form: formList, pos: p.Expect("[").Pos}
	p.List("]", func() {
		if !p.At("date") && !p.At("datetime") {
			e.args = append(e.args, p.literal("a literal"))
			return
		}
		item := &expr{form: formCall, pos: p.Peek(0).Pos, text: p.Next().Text}
		p.Expect("(")
		item.args = []*expr{p.literal("a string")}
		p.Expect(")")
		e.args = append(e.args, item)
	})
	return e
}

func isLiteralWord(t syntax.Token) bool { return t.Is("true") || t.Is("false") || t.Is("null") }

func (p *parser) literal(wanted string) *expr {
	next := p.Peek(0)
	e := &expr{form: formLiteral, pos: next.Pos}
	switch {
	case next.Kind == syntax.String:
		e.form, e.text = formString, p.Next().Text
	case isLiteralWord(next):
		e.text = p.Next().Text
	case p.Accept("-"):
		e.text = "-" + trimZeros(p.ExpectKind(syntax.Number, "a number").Text)
	default:
		e.text = trimZeros(p.ExpectKind(syntax.Number, wanted).Text)
	}
	return e
}

// trimZeros spells 007 as JSON does.
func trimZeros(number string) string {
	number = strings.TrimLeft(number, "0")
	if number == "" || number[0] < '0' || number[0] > '9' {
		return "0" + number
	}
	return number
}
