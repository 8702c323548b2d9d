package sqlgen

import (
	"fmt"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

var (
	textType  = schema.Type{Scalar: schema.String}
	floatType = schema.Type{Scalar: schema.F64}
)

// rounded keeps nine decimals of a score, so that the order in which a
// database adds floats does not decide a tie. Adding 0 turns -0 into 0.
func rounded(score string) string { return "(round((" + score + ") * 1e9) / 1e9 + 0)" }

func termCount(terms string) string {
	return fmt.Sprintf("(length(%s) - length(replace(%[1]s, ' ', '')) + 1)", terms)
}

// hasTerm tests that the field of a search, fuzzy or bm25 has a term it looks for.
func (c *compiler) hasTerm(e *query.Expr) string {
	field := e.Args[0]
	column := c.column(field)
	terms := c.dialect.typed(c.slot(Arg{Kind: TermsArg, Expr: e, Corpus: c.corpus(field)}), textType)
	return c.dialect.hasTerm(c.aliases[field.Var], column, c.layout.Table(field.Var.Entity).textIndex(column), terms)
}

func (c *compiler) corpus(field *query.Expr) Corpus {
	column, from := c.column(field), " FROM "+c.tableOf(field.Var.Entity)+" d WHERE "
	terms, index := "d."+quote(column.Terms), c.layout.Table(field.Var.Entity).textIndex(column)
	return Corpus{
		Terms:     "SELECT " + terms + from + terms + " <> ''",
		Size:      "SELECT count(*), coalesce(sum(" + termCount(terms) + "), 0)" + from + terms + " <> ''",
		Frequency: "SELECT count(*)" + from + c.dialect.hasTerm("d", column, index, c.dialect.typed(1, textType)),
	}
}

// bm25 is Okapi BM25 with k1 = 1.2 and b = 0.75.
func (c *compiler) bm25(e *query.Expr) string {
	field := e.Args[0]
	slot := c.slot(Arg{Kind: WeightsArg, Expr: e, Corpus: c.corpus(field)})
	weights, meanLength := c.dialect.typed(slot, textType), c.dialect.typed(slot+1, floatType)
	terms := c.aliases[field.Var] + "." + quote(c.column(field).Terms)
	// With a space of its own on each side, a term can be counted by removing it.
	spaced := "(' ' || replace(" + terms + ", ' ', '  ') || ' ')"
	hits := fmt.Sprintf("SELECT %s AS weight, (length(%s) - length(replace(%[2]s, ' ' || key || ' ', ''))) / (length(key) + 2) AS n FROM %s",
		float("value"), spaced, c.dialect.entries(weights))
	return rounded(fmt.Sprintf("(SELECT coalesce(sum(weight * n * 2.2 / (n + 1.2 * (0.25 + 0.75 * %s / %s))), 0) FROM (%s) AS hits)",
		termCount(terms), meanLength, hits))
}

// ranked tests that a row takes part in a ranking: it has a vector, or a term.
func (c *compiler) ranked(e *query.Expr) string {
	switch e.Op {
	case query.Nearest:
		return "(" + c.value(e.Args[0]) + " IS NOT NULL)"
	case query.BM25:
		return c.hasTerm(e)
	default:
		return "(" + c.ranked(e.Args[0]) + " OR " + c.ranked(e.Args[1]) + ")"
	}
}

// reciprocalRank is 1/(k + rank). Rows that share the ranked node share its rank.
func (c *compiler) reciprocalRank(ranking, k *query.Expr) string {
	bestFirst := " DESC"
	if ranking.Op == query.Nearest {
		bestFirst = " NULLS LAST"
	}
	return fmt.Sprintf("CASE WHEN %s THEN 1 / (%s + dense_rank() OVER (ORDER BY %[1]s DESC, %[3]s, %s)) ELSE 0.0 END",
		c.ranked(ranking), float(c.value(k)), c.value(ranking)+bestFirst, c.id(ranking.Args[0].Var))
}
