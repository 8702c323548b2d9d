package store

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/graph/fulltext"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

// maxSearchTerms bounds the different words in the text of a search.
const maxSearchTerms = 1024

// call is one run of a statement. It works out the arguments of the SQL.
type call struct {
	graph  *Graph
	params []schema.Value
	now    schema.Value // set on first use, so that every now() agrees
}

func (st *Statement) newCall(params map[string]json.RawMessage) (call, error) {
	values, err := st.query.Bind(params)
	if err != nil {
		return call{}, failure{ErrInvalid, err}
	}
	return call{graph: st.graph, params: values}, nil
}

// value evaluates a constant, a parameter or now().
func (c *call) value(e *query.Expr) schema.Value {
	switch e.Op {
	case query.Parameter:
		return c.params[e.Param]
	case query.Now:
		if c.now == nil {
			c.now = schema.TimeValue(time.Now())
		}
		return c.now
	default:
		return e.Value
	}
}

func (c *call) args(ctx context.Context, recipes []sqlgen.Arg) ([]any, error) {
	args := make([]any, 0, len(recipes))
	for _, recipe := range recipes {
		var v schema.Value
		var err error
		switch {
		case recipe.Kind == sqlgen.WeightsArg:
			var weights string
			weights, v, err = c.weights(ctx, recipe)
			args = append(args, weights)
		case recipe.Kind == sqlgen.TermsArg:
			v, err = c.soughtTerms(ctx, recipe)
		case recipe.Expr.Op == query.Embed:
			v, err = c.embedded(ctx, recipe.Expr)
		default:
			v = c.value(recipe.Expr)
		}
		if err != nil {
			return nil, err
		}
		args = append(args, sqlgen.Encode(c.graph.db.dialect, v))
	}
	return args, nil
}

func (c *call) embedded(ctx context.Context, e *query.Expr) (schema.Value, error) {
	text, given := c.value(e.Args[0]).(string)
	if !given {
		return nil, nil
	}
	vectors, err := c.graph.embed(ctx, e.Property, []string{text})
	if err != nil {
		return nil, err
	}
	return vectors[0], nil
}

// terms returns the different terms in the text of a search, fuzzy or bm25.
func (c *call) terms(e *query.Expr) ([]string, error) {
	text, _ := c.value(e.Args[1]).(string)
	terms := fulltext.Terms(text)
	if e.Op == query.Fuzzy {
		terms = append(terms, fulltext.Words(text)...) // a slip can keep a word from being stemmed
	}
	slices.Sort(terms)
	if terms = slices.Compact(terms); len(terms) > maxSearchTerms {
		return nil, failf(ErrInvalid, "the text to search for has more than %d different words", maxSearchTerms)
	}
	return terms, nil
}

func (c *call) soughtTerms(ctx context.Context, recipe sqlgen.Arg) ([]schema.Value, error) {
	terms, err := c.terms(recipe.Expr)
	if err == nil && recipe.Expr.Op == query.Fuzzy {
		terms, err = c.similarTerms(ctx, recipe, terms)
	}
	list := make([]schema.Value, len(terms))
	for i, term := range terms {
		list[i] = term
	}
	return list, err
}

// similarTerms reads the property's terms, and keeps those that are within the
// allowed edits of a sought one.
func (c *call) similarTerms(ctx context.Context, recipe sqlgen.Arg, sought []string) ([]string, error) {
	edits, err := strconv.Atoi(schema.Text(c.value(recipe.Expr.Args[2])))
	if err != nil || edits < 0 {
		return nil, failf(ErrInvalid, "fuzzy cannot allow %v edits", c.value(recipe.Expr.Args[2]))
	}
	rows, err := c.graph.db.QueryContext(ctx, recipe.Corpus.Terms)
	if err != nil {
		return nil, err
	}
	var similar []string
	var document string
	seen := map[string]bool{}
	err = eachRow(rows, []any{&document}, func() error {
		for term := range strings.SplitSeq(document, " ") {
			if seen[term] {
				continue
			}
			term = strings.Clone(term) // so that the document can be freed
			seen[term] = true
			if slices.ContainsFunc(sought, func(s string) bool { return fulltext.Within(s, term, edits) }) {
				similar = append(similar, term)
			}
		}
		return nil
	})
	return similar, err
}

// weights returns the two arguments of a sqlgen.WeightsArg.
func (c *call) weights(ctx context.Context, recipe sqlgen.Arg) (weights string, meanLength float64, err error) {
	terms, err := c.terms(recipe.Expr)
	if err != nil {
		return "", 0, err
	}
	db := c.graph.db
	var documents, length int64
	if err := db.QueryRowContext(ctx, recipe.Corpus.Size).Scan(&documents, &length); err != nil {
		return "", 0, err
	}
	object := []byte{'{'}
	for _, term := range terms {
		var found int64
		if err := db.QueryRowContext(ctx, recipe.Corpus.Frequency, sqlgen.Encode(db.dialect, []schema.Value{term})).Scan(&found); err != nil {
			return "", 0, err
		}
		object = appendMember(object, term, fulltext.Weight(found, documents))
	}
	return string(object) + "}", float64(max(length, 1)) / float64(max(documents, 1)), nil
}
