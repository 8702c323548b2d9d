package sqlgen

import (
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

var operators = map[query.Op]string{
	query.Equal: " = ", query.NotEqual: " <> ", query.Less: " < ", query.LessOrEqual: " <= ",
	query.Greater: " > ", query.GreaterOrEqual: " >= ", query.And: " AND ", query.Or: " OR ",
}

var aggregateNames = map[query.Op]string{
	query.Count: "count", query.Sum: "sum", query.Avg: "avg", query.Min: "min", query.Max: "max",
}

// value compiles e to its stored form, in which a Bool is 0 or 1.
func (c *compiler) value(e *query.Expr) string {
	switch e.Op {
	case query.Constant, query.Parameter, query.Now, query.Embed:
		return c.dialect.typed(c.slot(Arg{Kind: ValueArg, Expr: e}), e.Type)
	case query.Field:
		return c.aliases[e.Var] + "." + quote(c.column(e).Name)
	case query.CountRows:
		return "(SELECT count(*)" + c.block(e.Block).String() + ")"
	case query.Count, query.Min, query.Max:
		return aggregateNames[e.Op] + "(" + c.value(e.Args[0]) + ")"
	case query.Sum, query.Avg:
		return aggregateNames[e.Op] + "(" + float(c.value(e.Args[0])) + ")"
	case query.Nearest:
		return rounded(c.dialect.cosineDistance(c.value(e.Args[0]), c.value(e.Args[1])))
	case query.BM25:
		return c.bm25(e)
	case query.RRF:
		return "(" + c.reciprocalRank(e.Args[0], e.Args[2]) + " + " + c.reciprocalRank(e.Args[1], e.Args[2]) + ")"
	default:
		return "CAST(" + c.condition(e) + " AS INTEGER)"
	}
}

func float(sql string) string { return "CAST(" + sql + " AS DOUBLE PRECISION)" }

func (c *compiler) column(field *query.Expr) Column {
	return c.layout.Table(field.Var.Entity).Column(field.Property)
}

// condition compiles a Bool expression to a test, in three-valued logic.
func (c *compiler) condition(e *query.Expr) string {
	switch e.Op {
	case query.Equal, query.NotEqual, query.Less, query.LessOrEqual, query.Greater, query.GreaterOrEqual:
		a, b := e.Args[0], e.Args[1]
		return "(" + against(c.value(a), a.Type, b.Type) + operators[e.Op] + against(c.value(b), b.Type, a.Type) + ")"
	case query.Contains:
		return "(" + c.dialect.position(c.value(e.Args[0]), c.value(e.Args[1])) + " > 0)"
	case query.StartsWith:
		return "(" + c.dialect.position(c.value(e.Args[0]), c.value(e.Args[1])) + " = 1)"
	case query.In:
		return c.membership(e.Args[0], e.Args[1])
	case query.IsNull:
		return "(" + c.value(e.Args[0]) + " IS NULL)"
	case query.Not:
		return "(NOT " + c.condition(e.Args[0]) + ")"
	case query.And, query.Or:
		parts := make([]string, len(e.Args))
		for i, arg := range e.Args {
			parts[i] = c.condition(arg)
		}
		return balanced(parts, operators[e.Op])
	case query.Exists:
		return "EXISTS (SELECT 1" + c.block(e.Block).String() + ")"
	case query.Search, query.Fuzzy:
		return c.hasTerm(e)
	default:
		return "(" + c.value(e) + " = 1)"
	}
}

// balanced joins tests as a shallow tree, because SQLite refuses a deep one.
func balanced(tests []string, operator string) string {
	if half := len(tests) / 2; len(tests) > 16 {
		tests = []string{balanced(tests[:half], operator), balanced(tests[half:], operator)}
	}
	return "(" + strings.Join(tests, operator) + ")"
}

// against readies a value for comparison with one of the other type. A 64-bit
// integer meets a float as a float, which only PostgreSQL does by itself. A U64
// is text, which compares as it should only with another.
func against(sql string, own, other schema.Type) string {
	switch {
	case (own.Scalar == schema.I64 || own.Scalar == schema.U64) && storageOf(other.Item()) == asFloat:
		return float(sql)
	case own.Scalar == schema.U64 && other.Scalar != schema.U64:
		return "CAST(" + sql + " AS NUMERIC)"
	}
	return sql
}

func (c *compiler) membership(item, list *query.Expr) string {
	items := c.dialect.items(c.value(list), list.Type.Item())
	if converted := against("value", list.Type, item.Type); converted != "value" {
		items = "SELECT " + converted + " FROM (" + items + ") AS items"
	}
	return "(" + against(c.value(item), item.Type, list.Type) + " IN (" + items + "))"
}
