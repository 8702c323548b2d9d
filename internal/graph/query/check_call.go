package query

import (
	"maps"
	"slices"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

var aggregates = map[string]Op{"count": Count, "sum": Sum, "avg": Avg, "min": Min, "max": Max}

// functions gives the usage and the least and greatest number of arguments.
var functions = map[string]struct {
	usage       string
	least, most int
}{
	"count": {"count($v)", 1, 1}, "sum": {"sum($v.p)", 1, 1}, "avg": {"avg($v.p)", 1, 1},
	"min": {"min($v.p)", 1, 1}, "max": {"max($v.p)", 1, 1},
	"now": {"now()", 0, 0}, "date": {`date("2026-01-31")`, 1, 1}, "datetime": {`datetime("2026-01-31T09:30:00Z")`, 1, 1},
	"search": {"search($v.p, $text)", 2, 2}, "match_text": {"match_text($v.p, $text)", 2, 2},
	"fuzzy": {"fuzzy($v.p, $text[, edits])", 2, 3}, "bm25": {"bm25($v.p, $text)", 2, 2},
	"nearest": {"nearest($v.p, $vector)", 2, 2}, "rrf": {"rrf(nearest(...), bm25(...)[, k])", 2, 3},
}

// Defaults of the optional arguments.
const (
	defaultEdits     = 2
	defaultRRFOffset = 60
)

var (
	textType  = schema.Type{Scalar: schema.String}
	scoreType = schema.Type{Scalar: schema.F64, Optional: true}
)

func (c *checker) call(in place, e *expr) *Expr {
	function, known := functions[e.text]
	switch {
	case !known:
		c.unknown(e.pos, "T6", "unknown function", e.text, slices.Sorted(maps.Keys(functions)))
		return nil
	case len(e.args) < function.least || len(e.args) > function.most:
		c.errorf(e.pos, "T7", "%s is written %s", e.text, function.usage)
		return nil
	case e.isLiteral():
		return c.literal(e)
	case e.text == "now":
		return &Expr{Op: Now, Type: schema.Type{Scalar: schema.DateTime}}
	case in.part == inWrite:
		c.errorf(e.pos, "T7", "a mutation cannot use %s", e.text)
		return nil
	}
	in.nested = true
	switch e.text {
	case "search", "match_text":
		return c.textSearch(in, e, Search, "T19")
	case "fuzzy":
		return c.fuzzy(in, e)
	case "bm25":
		return scored(c.textSearch(in, e, BM25, "T20"))
	case "nearest":
		return scored(c.nearest(in, e))
	case "rrf":
		return scored(c.rrf(in, e))
	}
	return c.aggregate(in, e)
}

func scored(e *Expr) *Expr {
	if e != nil {
		e.Type = scoreType
	}
	return e
}

func (c *checker) aggregate(in place, e *expr) *Expr {
	if in.part == inMatch {
		c.errorf(e.pos, "T8", "%s belongs in return or order", e.text)
		return nil
	}
	in.value = false
	op, arg := aggregates[e.text], c.expr(in, e.args[0])
	if arg == nil {
		return nil
	}
	result := &Expr{Op: op, Type: scoreType, Args: []*Expr{arg}}
	switch {
	case arg.Any(Op.Aggregate):
		c.errorf(e.pos, "T8", "an aggregate cannot hold another")
	case op == Count:
		result.Type = schema.Type{Scalar: schema.I64}
		return result
	case (op == Min || op == Max) && arg.Type.Ordered():
		result.Type.Scalar = arg.Type.Scalar
		return result
	case arg.Type.Numeric():
		return result
	default:
		c.errorf(e.args[0].pos, "T8", "%s cannot take %s, which is %s", e.text, e.args[0], arg.Type)
	}
	return nil
}

// subject resolves the first argument of a search: a declared property of the scalar.
func (c *checker) subject(in place, e *expr, scalar schema.Scalar, rule string) *Expr {
	field := c.expr(in, e.args[0])
	if field != nil && (field.Op != Field || !field.Type.Is(scalar) || field.Var.Entity.Property(field.Property.Name) != field.Property) {
		c.errorf(e.args[0].pos, rule, "%s needs a declared %s property, not %s", e.text, scalar, schema.Excerpt(e.args[0].String()))
		return nil
	}
	return field
}

// fixed resolves an argument that is the same for every row.
func (c *checker) fixed(in place, e *expr, want schema.Type, rule, subject string) *Expr {
	value := c.conform(in.asValue(), e, want, rule, subject)
	if value != nil && !value.Op.Fixed() {
		c.errorf(e.pos, rule, "%s must be a literal or a parameter", subject)
		return nil
	}
	return value
}

func (c *checker) textSearch(in place, e *expr, op Op, rule string) *Expr {
	return predicate(op, c.subject(in, e, schema.String, rule), c.fixed(in, e.args[1], textType, rule, "the text of "+e.text))
}

// setting resolves the optional third argument, a whole number.
func (c *checker) setting(in place, e *expr, otherwise, least int64, rule string) *Expr {
	t, subject := schema.Type{Scalar: schema.I64}, "the third argument of "+e.text
	if len(e.args) < 3 {
		return &Expr{Op: Constant, Type: t, Value: otherwise}
	}
	value := c.fixed(in, e.args[2], t, rule, subject)
	if value == nil {
		return nil
	}
	n, whole := value.Value.(int64)
	if value.Type.Is(schema.F32) || value.Type.Is(schema.F64) || value.Type.Optional || value.Op == Constant && (!whole || n < least) {
		c.errorf(e.args[2].pos, rule, "%s must be a whole number of at least %d, and not optional", subject, least)
		return nil
	}
	return value
}

func (c *checker) fuzzy(in place, e *expr) *Expr {
	search, edits := c.textSearch(in, e, Fuzzy, "T19"), c.setting(in, e, defaultEdits, 0, "T19")
	if search == nil {
		return nil
	}
	return predicate(Fuzzy, search.Args[0], search.Args[1], edits)
}

func (c *checker) nearest(in place, e *expr) *Expr {
	field := c.subject(in, e, schema.Vector, "T15")
	if field == nil {
		return nil
	}
	target, want := e.args[1], field.Type
	param := c.decl.paramIndex(target.text)
	if target.form == formString || target.form == formVariable && param >= 0 && c.decl.Params[param].Type.Is(schema.String) {
		want = textType
	}
	value := c.fixed(in, target, want, "T15", "the target of nearest")
	if value != nil && want.Is(schema.String) {
		value = &Expr{Op: Embed, Type: field.Type, Args: []*Expr{value}, Property: field.Property}
	}
	return predicate(Nearest, field, value)
}

func (c *checker) rrf(in place, e *expr) *Expr {
	if in.part == inMatch {
		c.errorf(e.pos, "T21", "rrf ranks the rows that match, so it belongs in return or order")
		return nil
	}
	in.nested = false // a ranking may be given by its alias
	args := []*Expr{c.expr(in, e.args[0]), c.expr(in, e.args[1]), c.setting(in, e, defaultRRFOffset, 1, "T21")}
	for i, ranking := range args[:2] {
		if ranking != nil && ranking.Op != Nearest && ranking.Op != BM25 {
			c.errorf(e.args[i].pos, "T21", "rrf fuses nearest and bm25 rankings only")
			return nil
		}
	}
	return predicate(RRF, args...)
}
