package store_test

import (
	"crypto/rand"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/embedding"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// One PostgreSQL serves every test, each in a namespace of its own.
var postgres struct {
	sync.Mutex
	url      string
	cleanups []func()
}

// untilExit postpones a test's clean-up to the end of the run.
type untilExit struct{ testing.TB }

func (untilExit) Cleanup(f func()) { postgres.cleanups = append(postgres.cleanups, f) }

func postgresURL(t testing.TB) string {
	postgres.Lock()
	defer postgres.Unlock()
	if postgres.url == "" {
		postgres.url = testkit.Postgres(untilExit{t})
	}
	return postgres.url
}

func TestMain(m *testing.M) {
	if place := os.Getenv(victimVariable); place != "" {
		loadUntilKilled(place)
	}
	m.Run()
	for _, cleanup := range slices.Backward(postgres.cleanups) {
		cleanup()
	}
}

// place is where a store is, in a form that another process can be given.
type place struct{ Root, URL, Namespace string }

func (p place) connect() (*store.Store, error) {
	if p.URL == "" {
		return store.Local(p.Root), nil
	}
	return store.Postgres(p.URL, p.Namespace)
}

func (p place) open(t testing.TB) *store.Store {
	t.Helper()
	s, err := p.connect()
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func eachPlace(t *testing.T, test func(*testing.T, place)) {
	t.Run("sqlite", func(t *testing.T) { test(t, place{Root: t.TempDir()}) })
	t.Run("postgres", func(t *testing.T) { test(t, place{URL: postgresURL(t), Namespace: rand.Text()}) })
}

func eachStore(t *testing.T, test func(*testing.T, *store.Store)) {
	eachPlace(t, func(t *testing.T, p place) { test(t, p.open(t)) })
}

// eachCatalogue runs a test on the loaded catalogue in each database.
func eachCatalogue(t *testing.T, test func(*testing.T, graph)) {
	eachStore(t, func(t *testing.T, s *store.Store) { test(t, newCatalogue(t, s)) })
}

func newCatalogue(t *testing.T, s *store.Store) graph {
	g := create(t, s, "catalogue", testdata(t, "catalogue.pg"))
	g.mustLoad(testdata(t, "catalogue.jsonl"), store.Append)
	return g
}

func testdata(t testing.TB, name string) string { return readFile(t, "testdata/"+name) }

func readFile(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func parseSchema(t testing.TB, source string) *schema.Schema {
	t.Helper()
	s, err := schema.Parse("schema.pg", []byte(source))
	require.NoError(t, err, source)
	return s
}

func mockEmbedder(t testing.TB) store.Embedder {
	client, err := embedding.New(embedding.Config{Kind: "mock"})
	require.NoError(t, err)
	return client
}

// graph is an open graph whose methods take text.
type graph struct {
	*store.Graph
	t testing.TB
}

func create(t testing.TB, s *store.Store, id, source string) graph {
	t.Helper()
	require.NoError(t, s.Create(t.Context(), id, parseSchema(t, source)))
	return open(t, s, id, nil)
}

func open(t testing.TB, s *store.Store, id string, embedder store.Embedder) graph {
	t.Helper()
	g, err := s.Open(t.Context(), id, store.Options{Embedder: embedder})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, g.Close()) })
	return graph{g, t}
}

// declaration parses a whole query, or the body of one without parameters.
func declaration(t testing.TB, source string) *query.Decl {
	t.Helper()
	if !strings.HasPrefix(source, "query ") {
		source = "query q() { " + source + " }"
	}
	decls, err := query.Parse("q.gq", []byte(source))
	require.NoError(t, err, source)
	return decls[0]
}

func parameters(t testing.TB, object string) (params map[string]json.RawMessage) {
	t.Helper()
	if object != "" {
		require.NoError(t, json.Unmarshal([]byte(object), &params))
	}
	return params
}

func (g graph) prepare(source string) *store.Statement {
	g.t.Helper()
	st, err := g.Prepare(declaration(g.t, source))
	require.NoError(g.t, err, source)
	return st
}

// read returns rows as text: "a 1 | b null".
func (g graph) read(source, params string) string {
	g.t.Helper()
	rows, err := g.prepare(source).Read(g.t.Context(), parameters(g.t, params))
	require.NoError(g.t, err, source)
	return rowsText(rows)
}

func rowsText(rows *store.Rows) string {
	var lines []string
	for _, row := range rows.Values {
		var cells []string
		for _, v := range row {
			if v == nil {
				v = "null"
			}
			cells = append(cells, schema.Text(v))
		}
		lines = append(lines, strings.Join(cells, " "))
	}
	return strings.Join(lines, " | ")
}

func (g graph) mutate(source, params string) (store.Change, error) {
	g.t.Helper()
	return g.prepare(source).Mutate(g.t.Context(), parameters(g.t, params))
}

// changes runs a mutation that must touch so many nodes and edges.
func (g graph) changes(nodes, edges int64, source, params string) store.Change {
	g.t.Helper()
	change, err := g.mutate(source, params)
	require.NoError(g.t, err, source)
	require.Equal(g.t, [2]int64{nodes, edges}, [2]int64{change.Nodes, change.Edges}, source)
	return change
}

func (g graph) load(lines string, mode store.Mode) (store.Change, error) {
	return g.Load(g.t.Context(), "rows.jsonl", strings.NewReader(lines), mode)
}

func (g graph) mustLoad(lines string, mode store.Mode) store.Change {
	g.t.Helper()
	change, err := g.load(lines, mode)
	require.NoError(g.t, err)
	return change
}

func (g graph) export() string {
	g.t.Helper()
	var out strings.Builder
	require.NoError(g.t, g.Export(g.t.Context(), &out))
	return out.String()
}
