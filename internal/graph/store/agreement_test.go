package store_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// twins is a graph in a store and the same graph in the naive evaluator.
type twins struct {
	graph
	naive *naive
}

func newTwins(t *testing.T, s *store.Store, id, source string, lines func(*schema.Schema) string) twins {
	require.NoError(t, s.Create(t.Context(), id, parseSchema(t, source)))
	g := open(t, s, id, mockEmbedder(t))
	rows := lines(g.Schema())
	g.mustLoad(rows, store.Append)
	return twins{g, readNaive(t, g.Schema(), rows)}
}

func (w twins) check(d *query.Decl) *query.Query {
	q, err := query.Check(w.Schema(), d)
	require.NoError(w.t, err, d.Text())
	return q
}

// agree requires the same rows in the same order, and reports whether there are any.
func (w twins) agree(d *query.Decl, params map[string]json.RawMessage) bool {
	want := w.naive.read(w.check(d), params)
	st, err := w.Prepare(d)
	require.NoError(w.t, err, d.Text())
	defer func() { require.NoError(w.t, st.Close()) }()
	about := fmt.Sprintf("%s\n%s\n%s", d.Text(), params, st.SQL())
	got, err := st.Read(w.t.Context(), params)
	require.NoError(w.t, err, about)
	if !slices.EqualFunc(want, got.Values, func(a, b []any) bool { return slices.EqualFunc(a, b, sameValue) }) {
		require.Equal(w.t, want, got.Values, about)
	}
	return len(want) > 0
}

func sameValue(a, b any) bool {
	x, isFloat := a.(float64)
	if y, both := b.(float64); isFloat && both {
		return math.Abs(x-y) < 2e-9
	}
	return reflect.DeepEqual(a, b)
}

// migrate takes both twins through a random migration.
func (w twins) migrate(s *store.Store, id string, gen *generator) twins {
	source, names := gen.migrated(w.Schema().Source)
	require.NoError(w.t, s.Migrate(w.t.Context(), id, w.Schema().Digest, parseSchema(w.t, source)), source)
	g := open(w.t, s, id, mockEmbedder(w.t))
	gen.schema = g.Schema()
	rows := map[*schema.Entity][]record{}
	for i, old := range w.Schema().Entities() {
		rows[g.Schema().Entities()[i]] = w.naive.rows[old]
		for _, r := range w.naive.rows[old] {
			for from, to := range names {
				if to != "" {
					r[to] = r[from]
				}
				delete(r, from)
			}
		}
	}
	w.naive.rows = rows
	return twins{g, w.naive}
}

func TestRandomGraphsAgreeWithTheNaiveEvaluator(t *testing.T) {
	seeds := uint64(5)
	if testkit.Long() {
		seeds = 300
	}
	eachStore(t, func(t *testing.T, s *store.Store) {
		reads, answered := 0, 0
		for seed := range seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				gen := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
				id, source := fmt.Sprint("g", seed), gen.schemaText()
				t.Log(source)
				w := newTwins(t, s, id, source, func(s *schema.Schema) string {
					gen.schema = s
					return gen.lines()
				})
				for round := range 8 {
					if round == 5 {
						w = w.migrate(s, id, gen)
					}
					for range 8 {
						text, params := gen.read()
						if reads++; w.agree(declaration(t, text), params) {
							answered++
						}
					}
					text := gen.mutation(w.naive.rows)
					nodes, edges := w.naive.mutate(w.check(declaration(t, text)))
					w.changes(nodes, edges, text, "")
				}
				require.Equal(t, w.naive.contents(), readNaive(t, w.Schema(), w.export()).contents())
			})
		}
		t.Logf("%d of %d reads had rows", answered, reads)
		require.Greater(t, answered, reads/3, "too few reads have rows for agreement to mean much")
	})
}

func TestRealDirectoriesAgreeWithTheNaiveEvaluator(t *testing.T) {
	schemas, err := filepath.Glob(filepath.Join(testkit.SharedData(t, "clusters"), "*", "schema.pg"))
	require.NoError(t, err)
	require.NotEmpty(t, schemas)
	eachStore(t, func(t *testing.T, s *store.Store) {
		for _, path := range schemas {
			dir := filepath.Dir(path)
			t.Run(filepath.Base(dir), func(t *testing.T) {
				w := newTwins(t, s, filepath.Base(dir), readFile(t, path), func(*schema.Schema) string {
					return readFile(t, filepath.Join(dir, "seed.jsonl"))
				})
				reads, mutations := storedQueries(t, dir)
				answered := 0
				for _, d := range reads {
					if w.agreeOnLikelyParameters(d) {
						answered++
					}
				}
				t.Logf("%d of %d reads had rows; %d mutations", answered, len(reads), len(mutations))
				require.Greater(t, answered, len(reads)*3/4)
				for _, d := range mutations {
					w.runWithLikelyParameters(d)
				}
			})
		}
	})
}

func storedQueries(t *testing.T, dir string) (reads, mutations []*query.Decl) {
	files, err := filepath.Glob(filepath.Join(dir, "queries", "*.gq"))
	require.NoError(t, err)
	for _, file := range files {
		decls, err := query.Parse(file, []byte(readFile(t, file)))
		require.NoError(t, err)
		for _, d := range decls {
			if d.Mutation() {
				mutations = append(mutations, d)
			} else {
				reads = append(reads, d)
			}
		}
	}
	return reads, mutations
}

// agreeOnLikelyParameters tries parameters until three sets have given rows.
func (w twins) agreeOnLikelyParameters(d *query.Decl) bool {
	q, answered := w.check(d), 0
	for try := 0; try < 40 && answered < 3 && (try == 0 || len(d.Params) > 0); try++ {
		if w.agree(d, w.likelyParameters(q, try)) {
			answered++
		}
	}
	return answered > 0
}

// runWithLikelyParameters lets only a constraint refuse a mutation.
func (w twins) runWithLikelyParameters(d *query.Decl) {
	st, err := w.Prepare(d)
	require.NoError(w.t, err)
	if _, err = st.Mutate(w.t.Context(), w.likelyParameters(w.check(d), 0)); err != nil {
		require.Regexp(w.t, `@unique|@card|has that id`, err.Error(), d.Text())
	}
}

// likelyParameters gives each parameter the i'th value of the property that it
// meets in the query, or any value of its type.
func (w twins) likelyParameters(q *query.Query, i int) map[string]json.RawMessage {
	gen := &generator{Rand: rand.New(rand.NewPCG(uint64(i), 0))}
	params := map[string]json.RawMessage{}
	for _, p := range q.Params {
		params[p.Name] = json.RawMessage(gen.value(p.Type))
	}
	eachUse(q, func(param int, e *schema.Entity, p *schema.Property) {
		values := map[string]bool{}
		for _, r := range w.naive.rows[e] {
			v := r[recordKey(p)]
			if list, ok := v.([]any); ok && len(list) > 0 && !q.Params[param].Type.List {
				v = list[0]
			}
			raw, err := json.Marshal(v)
			if decoded, _ := q.Params[param].Type.Decode(raw); err == nil && decoded != nil {
				values[string(raw)] = true
			}
		}
		if name := q.Params[param].Name; len(values) > 0 {
			params[name] = json.RawMessage(slices.Sorted(maps.Keys(values))[i%len(values)])
		} else if p.Type.Enum != nil {
			params[name] = json.RawMessage(gen.value(p.Type))
		}
	})
	return params
}

// eachUse visits the parameters that a query tests against a property or assigns to one.
func eachUse(q *query.Query, visit func(param int, e *schema.Entity, p *schema.Property)) {
	var walk func(exprs ...*query.Expr)
	walk = func(exprs ...*query.Expr) {
		for _, e := range exprs {
			field := slices.IndexFunc(e.Args, func(arg *query.Expr) bool { return arg.Op == query.Field })
			param := slices.IndexFunc(e.Args, func(arg *query.Expr) bool { return arg.Op == query.Parameter })
			if field >= 0 && param >= 0 {
				visit(e.Args[param].Param, e.Args[field].Var.Entity, e.Args[field].Property)
			}
			if walk(e.Args...); e.Block != nil {
				walk(e.Block.Filters...)
			}
		}
	}
	if q.Match != nil {
		walk(q.Match.Filters...)
	}
	for _, w := range q.Writes {
		for _, set := range w.Set {
			switch e := w.Row.Entity; {
			case set.Value.Op != query.Parameter:
			case set.Property == schema.Src:
				visit(set.Value.Param, e.From, schema.ID)
			case set.Property == schema.Dst:
				visit(set.Value.Param, e.To, schema.ID)
			default:
				visit(set.Value.Param, e, set.Property)
			}
		}
		if w.Where != nil {
			walk(w.Where)
		}
	}
}
