package query

import (
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// part is a part of a query. Each allows different expressions.
type part int

const (
	inMatch part = iota
	inReturn
	inOrder
	inWrite
)

// place is where an expression stands.
type place struct {
	part    part
	scope   *scope
	aliases map[string]*Expr
	row     *Var // what a bare name is a property of, in a write
	value   bool // $x means a parameter here, even if a variable has the name too
	nested  bool // inside an operator or a function
}

func (in place) asValue() place {
	in.value = true
	return in
}

var comparisons = map[string]Op{
	"=": Equal, "!=": NotEqual, "<": Less, "<=": LessOrEqual, ">": Greater, ">=": GreaterOrEqual,
	"contains": Contains, "starts_with": StartsWith, "in": In,
}

// predicate builds a Bool expression, or nil if an argument is nil.
func predicate(op Op, args ...*Expr) *Expr {
	if slices.Contains(args, nil) {
		return nil
	}
	return &Expr{Op: op, Type: schema.Type{Scalar: schema.Bool, Optional: true}, Args: args}
}

func (c *checker) expr(in place, e *expr) *Expr {
	switch e.form {
	case formVariable:
		return c.variable(in, e)
	case formProperty:
		return c.field(c.boundVar(in, e), e.property, "T6")
	case formName:
		return c.bareName(in, e)
	case formOperator:
		return c.operator(in, e)
	case formBlock:
		return c.nestedBlock(in, e)
	case formCall:
		return c.call(in, e)
	default:
		return c.literal(e)
	}
}

func (c *checker) condition(in place, e *expr) *Expr {
	value := c.expr(in.asValue(), e)
	if value != nil && !value.Type.Is(schema.Bool) {
		c.errorf(e.pos, "T7", "%s is %s, where a condition is needed", e, value.Type)
		return nil
	}
	return value
}

func (c *checker) variable(in place, e *expr) *Expr {
	v, param := in.scope.lookup(e.text), c.decl.paramIndex(e.text)
	switch {
	case param >= 0 && (v == nil || in.value):
		return &Expr{Op: Parameter, Type: c.decl.Params[param].Type, Param: param}
	case v == nil && in.value:
		c.unknown(e.pos, "T14", "undeclared parameter", e.text, c.decl.paramNames())
		return nil
	}
	return c.field(c.boundVar(in, e), syntax.Token{Text: "@id"}, "T6")
}

func (c *checker) boundVar(in place, e *expr) *Var {
	v := in.scope.lookup(e.text)
	if v == nil {
		c.unknown(e.pos, "T6", "unbound variable", e.text, in.scope.names())
	}
	return v
}

// field resolves the reading of a property.
func (c *checker) field(v *Var, name syntax.Token, rule string) *Expr {
	p := c.property(v, name, rule)
	if p == nil {
		return nil
	}
	if p.Type.Is(schema.Blob) {
		c.errorf(name.Pos, "T24", "%s.%s is a Blob, which a query cannot read", v.Entity.Name, p.Name)
		return nil
	}
	return &Expr{Op: Field, Type: p.Type, Var: v, Property: p}
}

func (c *checker) property(v *Var, name syntax.Token, rule string) *schema.Property {
	if v == nil || v.Entity == nil {
		return nil
	}
	e := v.Entity
	if p := e.Property(name.Text); p != nil {
		return p
	}
	switch builtin := strings.TrimPrefix(name.Text, "@"); {
	case builtin == "id":
		return schema.ID
	case e.IsEdge() && (builtin == "from" || builtin == "src"):
		return schema.Src
	case e.IsEdge() && (builtin == "to" || builtin == "dst"):
		return schema.Dst
	}
	c.unknown(name.Pos, rule, e.Name+" has no property", name.Text, schema.PropertyNames(e.Properties))
	return nil
}

func (c *checker) bareName(in place, e *expr) *Expr {
	if in.row != nil {
		return c.field(in.row, syntax.Token{Text: e.text, Pos: e.pos}, "T11")
	}
	value, known := in.aliases[e.text]
	switch {
	case known && value != nil && value.Op != Field && in.nested:
		// Copies of copies would grow without bound.
		c.errorf(e.pos, "T6", "the alias %s can stand only by itself", e.text)
		return nil
	case !known && len(in.aliases) == 0:
		c.errorf(e.pos, "T6", "%s is not an alias; a property is written $variable.%[1]s, and a string in quotes", e.text)
	case !known:
		c.unknown(e.pos, "T6", "unknown alias", e.text, slices.Sorted(maps.Keys(in.aliases)))
	}
	return value
}

func (c *checker) nestedBlock(in place, e *expr) *Expr {
	if in.part == inWrite {
		c.errorf(e.pos, "T9", "a mutation cannot use a %s block", e.text)
		return nil
	}
	inner, reported := &scope{parent: in.scope}, len(c.problems)
	block := c.block(inner, e.block)
	if !inner.usesOuter && len(c.problems) == reported {
		c.errorf(e.pos, "T9", "a %s block must mention a variable from outside it", e.text)
	}
	exists := &Expr{Op: Exists, Type: schema.Type{Scalar: schema.Bool}, Block: block}
	switch e.text {
	case "count":
		return &Expr{Op: CountRows, Type: schema.Type{Scalar: schema.I64}, Block: block}
	case "not":
		return predicate(Not, exists)
	}
	return exists
}

func (c *checker) operator(in place, e *expr) *Expr {
	in = in.asValue()
	in.nested = true
	switch e.text {
	case "and", "or", "not":
		args := make([]*Expr, len(e.args))
		for i, arg := range e.args {
			args[i] = c.condition(in, arg)
		}
		return predicate(map[string]Op{"and": And, "or": Or, "not": Not}[e.text], args...)
	case "is null":
		return predicate(IsNull, c.expr(in, e.args[0]))
	case "is not null":
		return predicate(Not, predicate(IsNull, c.expr(in, e.args[0])))
	case "in":
		return c.membership(in, e.args[0], e.args[1])
	case "not in":
		return predicate(Not, c.membership(in, e.args[0], e.args[1]))
	case "contains", "starts_with":
		return c.containment(in, e)
	}
	return c.comparison(in, e)
}

func (c *checker) comparison(in place, e *expr) *Expr {
	op, first, second := comparisons[e.text], 0, 1
	if e.args[0].isNull() || e.args[1].isNull() {
		c.errorf(e.pos, "T7", `nothing compares with null; write "is null" or "is not null"`)
		return nil
	}
	if e.args[0].isLiteral() {
		first, second = 1, 0 // a literal takes its type from the other side
	}
	args := make([]*Expr, 2)
	if args[first] = c.expr(in, e.args[first]); args[first] == nil {
		return nil
	}
	want := args[first].Type
	if !want.Ordered() {
		c.errorf(e.pos, "T7", "%s is %s, which cannot be compared with %s", e.args[first], want, e.text)
		return nil
	}
	if op != Equal && op != NotEqual {
		want.Enum = nil
	}
	args[second] = c.conform(in, e.args[second], want, "T7", e.args[first].String())
	return predicate(op, args...)
}

func (c *checker) membership(in place, item, list *expr) *Expr {
	if list.form != formList {
		return c.itemOf(in, item, list, c.expr(in, list))
	}
	value := c.expr(in, item)
	if value == nil {
		return nil
	}
	if !value.Type.Ordered() {
		c.errorf(item.pos, "T7", "%s is %s, which no list holds", item, value.Type)
		return nil
	}
	want := value.Type.Item()
	want.List = true
	return predicate(In, value, c.conform(in, list, want, "T7", item.String()))
}

func (c *checker) itemOf(in place, item, list *expr, resolved *Expr) *Expr {
	if resolved == nil {
		return nil
	}
	if !resolved.Type.List {
		c.errorf(list.pos, "T7", "%s is %s, where a list is needed", list, resolved.Type)
		return nil
	}
	return predicate(In, c.conform(in, item, resolved.Type.Item(), "T7", "an item of "+list.String()), resolved)
}

func (c *checker) containment(in place, e *expr) *Expr {
	left := c.expr(in, e.args[0])
	switch {
	case left == nil:
		return nil
	case left.Type.List && e.text == "contains":
		return c.itemOf(in, e.args[1], e.args[0], left)
	case !left.Type.Is(schema.String):
		c.errorf(e.pos, "T7", "%s cannot be used on %s, which is %s", e.text, e.args[0], left.Type)
		return nil
	}
	return predicate(comparisons[e.text], left, c.conform(in, e.args[1], schema.Type{Scalar: schema.String}, "T7", e.args[0].String()))
}

// conform resolves e where it meets subject, which has the type want.
func (c *checker) conform(in place, e *expr, want schema.Type, rule, subject string) *Expr {
	if e.isLiteral() {
		v, err := e.decodeAs(want)
		if err == nil {
			return &Expr{Op: Constant, Type: want, Value: v}
		}
		if !want.Item().Numeric() {
			c.errorf(e.pos, rule, "%s: %v", subject, err)
			return nil
		}
	}
	value := c.expr(in, e)
	if value != nil && !compatible(value.Type, want) {
		c.errorf(e.pos, rule, "%s is %s, but %s is %s", subject, want, schema.Excerpt(e.String()), value.Type)
		return nil
	}
	return value
}

func compatible(a, b schema.Type) bool {
	text := func(t schema.Type) bool { return t.Is(schema.String) || t.Is(schema.Blob) }
	sameItem := a.Scalar == b.Scalar || a.Item().Numeric() && b.Item().Numeric() || text(a) && text(b)
	return sameItem && a.List == b.List && a.Dim == b.Dim
}
