package store_test

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/fulltext"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// eval returns the value of e. A condition is true, false or, if unknown, nil.
func (n *naive) eval(e *query.Expr, a assignment) any {
	switch e.Op {
	case query.Constant:
		return e.Value
	case query.Parameter:
		return n.params[e.Param]
	case query.Now:
		return schema.TimeValue(time.Now())
	case query.Field:
		return a[e.Var][recordKey(e.Property)]
	case query.Exists:
		return len(n.match(e.Block, a)) > 0
	case query.CountRows:
		return int64(len(n.match(e.Block, a)))
	case query.Search, query.Fuzzy:
		return n.finds(e, a)
	case query.BM25:
		return n.bm25(e, a)
	case query.RRF:
		k := toFloat(n.eval(e.Args[2], a))
		return n.reciprocalRank(e.Args[0], k, a) + n.reciprocalRank(e.Args[1], k, a)
	}
	args := make([]any, len(e.Args))
	for i, arg := range e.Args {
		args[i] = n.eval(arg, a)
	}
	return n.operate(e, args)
}

func (n *naive) operate(e *query.Expr, args []any) any {
	list, _ := args[len(args)-1].([]any)
	switch {
	case e.Op == query.IsNull:
		return args[0] == nil
	case e.Op == query.And && slices.Contains(args, any(false)), e.Op == query.In && len(list) == 0:
		return false
	case e.Op == query.Or && slices.Contains(args, any(true)):
		return true
	case slices.Contains(args, nil):
		return nil
	}
	switch e.Op {
	case query.And, query.Or:
		return e.Op == query.And
	case query.Not:
		return args[0] == false
	case query.In:
		return slices.ContainsFunc(list, func(item any) bool { return compare(args[0], item) == 0 })
	case query.Contains:
		return strings.Contains(args[0].(string), args[1].(string))
	case query.StartsWith:
		return strings.HasPrefix(args[0].(string), args[1].(string))
	case query.Nearest:
		return cosineDistance(args[0].([]float32), args[1].([]float32))
	case query.Embed:
		vectors, err := n.embedder.Embed(n.t.Context(), "", e.Type.Dim, []string{args[0].(string)})
		require.NoError(n.t, err)
		return vectors[0]
	}
	order := compare(args[0], args[1])
	return map[query.Op]bool{
		query.Equal: order == 0, query.NotEqual: order != 0, query.Less: order < 0,
		query.LessOrEqual: order <= 0, query.Greater: order > 0, query.GreaterOrEqual: order >= 0,
	}[e.Op]
}

// compare puts null lowest. It compares integers exactly, unless with a float.
func compare(a, b any) int {
	switch {
	case a == nil && b == nil:
		return 0
	case a == nil:
		return -1
	case b == nil:
		return 1
	}
	switch a.(type) {
	case string, bool:
		return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b))
	}
	if x, y := toInteger(a), toInteger(b); x != nil && y != nil {
		return x.Cmp(y)
	}
	return cmp.Compare(toFloat(a), toFloat(b))
}

func toInteger(v any) *big.Int {
	switch v := v.(type) {
	case int64:
		return big.NewInt(v)
	case uint64:
		return new(big.Int).SetUint64(v)
	}
	return nil
}

func toFloat(number any) float64 {
	f, _ := strconv.ParseFloat(fmt.Sprint(number), 64)
	return f
}

func nineDecimals(f float64) float64 { return math.Round(f*1e9) / 1e9 }

func cosineDistance(a, b []float32) float64 {
	dot := func(a, b []float32) (sum float64) {
		for i := range a {
			sum += float64(a[i]) * float64(b[i])
		}
		return sum
	}
	if dot(a, b) == 0 {
		return 1
	}
	return nineDecimals(1 - dot(a, b)/math.Sqrt(dot(a, a))/math.Sqrt(dot(b, b)))
}

func termsOf(v any) []string {
	text, _ := v.(string)
	return fulltext.Terms(text)
}

// finds reports whether the field of a search, fuzzy or bm25 has a sought term.
func (n *naive) finds(e *query.Expr, a assignment) bool {
	text, _ := n.eval(e.Args[1], a).(string)
	sought, edits := termsOf(text), 0
	if e.Op == query.Fuzzy {
		sought, edits = append(sought, fulltext.Words(text)...), int(toFloat(n.eval(e.Args[2], a)))
	}
	return slices.ContainsFunc(termsOf(n.eval(e.Args[0], a)), func(term string) bool {
		return slices.ContainsFunc(sought, func(s string) bool { return fulltext.Within(s, term, edits) })
	})
}

func (n *naive) bm25(e *query.Expr, a assignment) float64 {
	const k1, b = 1.2, 0.75
	field := e.Args[0]
	var documents, length, score float64
	containing, hits := map[string]float64{}, map[string]float64{}
	for _, r := range n.rows[field.Var.Entity] {
		terms := termsOf(r[field.Property.Name])
		documents, length = documents+float64(min(len(terms), 1)), length+float64(len(terms))
		for _, term := range distinct(terms) {
			containing[term]++
		}
	}
	own := termsOf(n.eval(field, a))
	for _, term := range own {
		hits[term]++
	}
	for _, term := range distinct(termsOf(n.eval(e.Args[1], a))) {
		if f := hits[term]; f > 0 {
			rarity := math.Log(1 + (documents-containing[term]+0.5)/(containing[term]+0.5))
			score += rarity * f * (k1 + 1) / (f + k1*(1-b+b*float64(len(own))*documents/length))
		}
	}
	return nineDecimals(score)
}

func distinct(terms []string) []string { return slices.Compact(slices.Sorted(slices.Values(terms))) }

func (n *naive) takesPart(ranking *query.Expr, a assignment) bool {
	switch ranking.Op {
	case query.Nearest:
		return n.eval(ranking.Args[0], a) != nil
	case query.BM25:
		return n.finds(ranking, a)
	}
	return n.takesPart(ranking.Args[0], a) || n.takesPart(ranking.Args[1], a)
}

func (n *naive) reciprocalRank(ranking *query.Expr, k float64, a assignment) float64 {
	if !n.takesPart(ranking, a) {
		return 0
	}
	v, score := ranking.Args[0].Var, n.eval(ranking, a)
	seen, rank := map[string]bool{}, 1.0
	for _, other := range n.ranked {
		if id := other[v].id(); !seen[id] && n.takesPart(ranking, other) {
			seen[id] = true
			order := compare(n.eval(ranking, other), score)
			if ranking.Op == query.BM25 {
				order = -order
			}
			if cmp.Or(order, cmp.Compare(id, a[v].id())) < 0 {
				rank++
			}
		}
	}
	return 1 / (k + rank)
}
