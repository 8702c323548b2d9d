package serve

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
)

// Each actor's token is its name, with "t-" before it.
const testTokens = `{"reader": "t-reader", "writer": "t-writer", "browser": "t-browser", "stranger": "t-stranger"}`

func environment(pairs ...string) TokenSources {
	return func(variable string) string {
		for i := 0; i < len(pairs); i += 2 {
			if pairs[i] == variable {
				return pairs[i+1]
			}
		}
		return ""
	}
}

var (
	withTokens = Options{Tokens: environment(tokensJSON, testTokens)}
	open       = Options{Tokens: environment(), Unauthenticated: true}
)

func boot(t testing.TB, d *clustertest.Dir, options Options) *Server {
	t.Helper()
	s, err := Boot(t.Context(), d.Root(), options)
	require.NoError(t, err)
	t.Cleanup(s.Close)
	return s
}

// ask sends "METHOD PATH" as an actor, or as nobody.
func ask(s *Server, actor, route, body string) (int, string) {
	method, path, _ := strings.Cut(route, " ")
	request, answer := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	if actor != "" {
		request.Header.Set("Authorization", "Bearer t-"+actor)
	}
	s.ServeHTTP(answer, request)
	return answer.Code, answer.Body.String()
}

const (
	book     = "POST /graphs/books/queries/book"
	titles   = "POST /graphs/books/queries/titles"
	add      = "POST /graphs/books/queries/add"
	first    = `{"params": {"isbn": "1"}}`
	newBook  = `{"params": {"isbn": "9", "title": "Winds"}}`
	readText = `{"query": "query q($n: I32?) { match { $b: Book } return { count($b) as n } }"}`
)

func TestRoutesAndGates(t *testing.T) {
	t.Parallel()
	s := boot(t, clustertest.New(t).Bind("staff", "books").Bind("server", "cluster").Seeded(), withTokens)
	for _, c := range []struct {
		actor, route, body string
		status             int
		want               string
	}{
		{"", "GET /healthz", "", 200, `"revision":1`},
		{"", "GET /readyz", "", 200, `"ready"`},
		{"", book, first, 401, `"unauthorized"`},
		{"unknown", book, first, 401, `"unauthorized"`},
		{"writer", "GET /graphs", "", 200, `{"graphs":[{"graph_id":"archive"`},
		{"reader", "GET /graphs", "", 403, `"forbidden"`},
		{"reader", "GET /graphs/books/queries", "", 200, `{"name":"book","tool_name":"book","mutation":false,"params":[{"name":"isbn","kind":"string","nullable":false}]}`},
		{"stranger", "GET /graphs/books/queries", "", 403, "policy denies read"},
		{"reader", "GET /graphs/books/schema", "", 200, "node Book"},
		// The read rule is for protected branches only, so an omitted branch must count as main.
		{"reader", book, first, 200, `{"query_name":"book","target":{"branch":"main","snapshot":null},"row_count":1,"columns":["title"],"rows":[{"title":"Tides"}]}`},
		{"reader", titles, "", 200, `"row_count":3`},
		{"reader", book, `{"params": {"isbn": "' OR 1=1 --", "undeclared": 1}}`, 200, `"rows":[]`},
		{"reader", titles, `{"branch": "dev"}`, 400, `only \"main\" exists`},
		{"reader", titles, `{"snapshot": "s"}`, 400, "snapshots"},
		{"reader", titles, `{"expect_mutation": true}`, 400, "expect_mutation"},
		{"reader", titles, `{"parms": {}}`, 400, "parms"},
		{"reader", titles, `{} {}`, 400, "malformed"},
		{"reader", book, `{}`, 400, "isbn"},
		{"reader", book, `{"params": {"isbn": 1}}`, 400, "isbn"},
		{"reader", titles, strings.Repeat(" ", maxBody+1), 413, "larger"},
		{"browser", titles, "[", 400, "malformed"},
		{"browser", titles, "", 404, `{"error":"stored query not found","code":"not_found"}`},
		{"reader", "POST /graphs/books/queries/absent", "", 404, `{"error":"stored query not found","code":"not_found"}`},
		{"reader", "POST /graphs/absent/queries/book", "", 404, "not found"},
		{"reader", "POST /graphs/a.b/queries/book", "", 400, "graph id"},
		{"reader", "GET /graphs/books/queries/book", "", 405, "use POST"},
		{"reader", add, newBook, 403, "policy denies change"},
		{"writer", add, newBook, 200, `"affected_nodes":1,"affected_edges":0,"actor_id":"writer"`},
		{"browser", "POST /graphs/books/query", readText, 200, `[{"n":4}]`},
		{"browser", "POST /graphs/books/query", `{"query": "query q() { match { $b: Book } return { $b.title = \"Tides\" } limit 1 }"}`, 200,
			`"columns":["$b.title = \"Tides\""],"rows":[{"$b.title = \"Tides\"":true}]`},
		{"reader", "POST /graphs/books/query", `{"query": "query q() { delete Book where isbn = \"9\" }"}`, 400, "other route"},
		{"reader", "POST /graphs/books/query", `{"query": "query q() { match { $b: Nope } return { $b } }"}`, 400, "Nope"},
		{"reader", "POST /graphs/books/mutate", `{"query": "query q() { delete Book where isbn = \"9\" }"}`, 403, "forbidden"},
		{"writer", "POST /graphs/books/mutate", `{"query": "query q() { delete Book where isbn = \"9\" }"}`, 200, `"affected_nodes":1`},
		{"writer", "POST /graphs/books/mutate", `{"query": "query q() { delete Book where isbn = \"9\" }"}`, 200, `"commit":null`},
		{"writer", "POST /graphs/books/load/ndjson", `{"type": "Book", "data": {"isbn": "1", "title": "Again"}}`, 409, "conflict"},
		{"writer", "POST /graphs/books/load/ndjson?mode=merge", `{"type": "Book", "data": {"isbn": "1", "title": "Again"}}`, 200, `"affected_nodes":1`},
		{"writer", "POST /graphs/books/load/ndjson?mod=merge", `{"edge": "Cites", "from": "1", "to": "2"}`, 400, `unknown parameter \"mod\"`},
		{"writer", "POST /graphs/books/schema/apply", "", 409, "kedge cluster apply"},
		// Without a policy a token may only read.
		{"stranger", "GET /graphs/archive/schema", "", 200, "node Box"},
		{"writer", "POST /graphs/archive/mutate", `{"query": "query q() { delete Box where label = \"old\" }"}`, 403, "no policy"},
		{"", "GET /metrics", "", 200, `kedge_serve_requests_total{route="/graphs",status="403"} 1`},
	} {
		status, body := ask(s, c.actor, c.route, c.body)
		require.Equal(t, c.status, status, "%s as %q with %.80s: %s", c.route, c.actor, c.body, body)
		require.Contains(t, body, c.want)
	}
}

func TestAnOpenServerAllowsAllButListingAndServesAnyValidID(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Replace(cluster.FileName, "  archive:", "  my_graph:").Replace(cluster.FileName, "graphs:\n", "graphs:\n  healthz: {schema: archive.pg}\n")
	d.Apply()
	s := boot(t, d, open)
	for route, want := range map[string]int{add: 200, "GET /graphs/my_graph/schema": 200, "GET /graphs/healthz/schema": 200, "GET /graphs": 403} {
		status, body := ask(s, "", route, newBook)
		require.Equal(t, want, status, "%s: %s", route, body)
	}
}

func TestEachFailingRowOfTheReadinessTableRefusesBoot(t *testing.T) {
	t.Parallel()
	const state = "__cluster/state.json"
	rewrite := func(d *clustertest.Dir, change func(cluster.Resources)) {
		head := d.Head()
		change(head.Applied.Resources)
		d.Write(state, string(head.Encode()))
	}
	for code, damage := range map[string]func(*clustertest.Dir){
		"cluster_state_missing":           func(d *clustertest.Dir) { d.Remove(state) },
		"invalid_state_json":              func(d *clustertest.Dir) { d.Write(state, "{") },
		"unsupported_state_version":       func(d *clustertest.Dir) { d.Write(state, `{"version": 2}`) },
		"cluster_recovery_pending":        func(d *clustertest.Dir) { d.Write("__cluster/recoveries/1.json", "{}") },
		"graph_missing":                   func(d *clustertest.Dir) { d.Remove("graphs/books.omni") },
		"graph_open_failed":               func(d *clustertest.Dir) { d.Write("graphs/books.omni/graph.sqlite", strings.Repeat("junk", 999)) },
		"catalog_payload_missing":         func(d *clustertest.Dir) { d.Remove(d.Blob("query.books.book")) },
		"catalog_payload_digest_mismatch": func(d *clustertest.Dir) { d.Append(d.Blob("policy.staff"), "#") },
		"policy_bindings_missing": func(d *clustertest.Dir) {
			rewrite(d, func(r cluster.Resources) { r["policy.staff"] = cluster.Resource{Digest: r["policy.staff"].Digest} })
		},
		"graph_digest_mismatch":  func(d *clustertest.Dir) { rewrite(d, func(r cluster.Resources) { delete(r, "query.books.add") }) },
		"config_digest_mismatch": func(d *clustertest.Dir) { rewrite(d, func(r cluster.Resources) { delete(r, "policy.staff") }) },
		"schema_mismatch": func(d *clustertest.Dir) {
			old := d.Read(state)
			d.Replace("books.pg", clustertest.PagesLine, "").ApproveAll().Apply()
			d.Write(state, old)
		},
		"embedding_api_key_unset": func(d *clustertest.Dir) {
			d.Replace(cluster.FileName, "archive.pg}", "archive.pg, embedding_provider: e}")
			d.Append(cluster.FileName, "providers: {embedding: {e: {base_url: 'http://127.0.0.1:1', api_key: '${KEDGE_TEST_NEVER_SET}'}}}\n").Apply()
		},
	} {
		t.Run(code, func(t *testing.T) {
			t.Parallel()
			d := clustertest.New(t).Bind("staff", "books")
			d.Apply()
			damage(d)
			_, err := Boot(t.Context(), d.Root(), withTokens)
			require.Equal(t, []string{code}, clustertest.Codes(err))
			require.Contains(t, err.Error(), "; ", "a remedy")
		})
	}
}

func TestBootNeedsTokensOrConsent(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t)
	d.Apply()
	refusal := func(options Options) error {
		_, err := Boot(t.Context(), d.Root(), options)
		return err
	}
	require.Equal(t, []string{"authentication_required"}, clustertest.Codes(refusal(Options{Tokens: environment()})))
	for _, text := range []string{`{"a": "secret", "b": "secret"}`, `{"a": "secret", "a": "x"}`, `{"a": " "}`, `["secret"]`, `{"a": secret}`, `{"a": 1}`} {
		err := refusal(Options{Tokens: environment(tokensJSON, text), Unauthenticated: true})
		require.Equal(t, []string{codeInvalidTokens}, clustertest.Codes(err), text)
		require.NotContains(t, err.Error(), "secret")
	}
	d.Bind("staff", "books").Apply()
	require.Equal(t, []string{"policy_without_tokens"}, clustertest.Codes(refusal(open)))

	s := boot(t, d, Options{Tokens: environment(omnigraphTokensJSON, testTokens, omnigraphToken, "t-default")})
	for actor, want := range map[string]int{"reader": 200, "default": 404, "": 401} {
		status, _ := ask(s, actor, titles, "")
		require.Equal(t, want, status, actor)
	}
}

func TestTheBearerSchemeIsReadInAnyCase(t *testing.T) {
	known, err := withTokens.Tokens.read()
	require.NoError(t, err)
	for header, want := range map[string]bool{"bearer t-reader": true, "BEARER  t-reader": true, "Basic t-reader": false, "t-reader": false} {
		_, got := known.authenticate(&http.Request{Header: http.Header{"Authorization": {header}}})
		require.Equal(t, want, got, header)
	}
}

func TestTheOpenAPIDocumentHasEveryRoute(t *testing.T) {
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	require.NoError(t, json.Unmarshal(openAPI, &document))
	routes := []route{{method: http.MethodGet, path: "/healthz"}, {method: http.MethodGet, path: "/readyz"}, {method: http.MethodGet, path: "/metrics"}, {method: http.MethodGet, path: "/openapi.json"}}
	routes = append(routes, graphRoutes...)
	require.Len(t, document.Paths, len(routes))
	for _, rt := range routes {
		require.Contains(t, document.Paths[rt.path], strings.ToLower(rt.method), rt.path)
	}
}

func TestTextGoesToTheAppliedProviderWithTheKeyFromTheEnvironment(t *testing.T) {
	t.Setenv("KEDGE_TEST_EMBEDDING_KEY", "sk-test")
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); r.Header.Get("Authorization") != "Bearer sk-test" || !strings.Contains(string(body), "north") {
			http.Error(w, "no such text", http.StatusBadRequest)
			return
		}
		_, _ = io.WriteString(w, `{"data": [{"index": 0, "embedding": [0, 1]}]}`)
	}))
	defer provider.Close()
	d := clustertest.New(t).Replace("books.pg", clustertest.PagesLine, "    place: Vector(2)?\n")
	d.Write("books.gq", "query near($q: String) { match { $b: Book } return { $b.title } order { nearest($b.place, $q) } limit 1 }").Apply()
	d.Load("books", `{"type": "Book", "data": {"isbn": "1", "title": "East", "place": [1, 0]}}
{"type": "Book", "data": {"isbn": "2", "title": "North", "place": [0, 1]}}`)
	near := func(text string, status int, want string) {
		got, body := ask(boot(t, d, open), "", "POST /graphs/books/queries/near", `{"params": {"q": "`+text+`"}}`)
		require.Equal(t, status, got, body)
		require.Contains(t, body, want)
	}
	near("north", 400, "providers.embedding")

	d.Replace(cluster.FileName, "books.gq}", "books.gq, embedding_provider: e}")
	d.Append(cluster.FileName, "providers: {embedding: {e: {base_url: '"+provider.URL+"', model: m, api_key: '${KEDGE_TEST_EMBEDDING_KEY}'}}}\n").Apply()
	near("north", 200, "North")
	near("south", 502, "embedding_failed")
	require.NotContains(t, d.Read("__cluster/state.json"), "sk-test")
}

// timedBody notes when its upload began.
type timedBody struct{ began time.Time }

func (b *timedBody) Read([]byte) (int, error) {
	b.began = time.Now()
	return 0, io.EOF
}

func TestTheUploadCountsAgainstARequestsDeadline(t *testing.T) {
	t.Parallel()
	var body timedBody
	var deadline time.Time
	rt := route{maxBody: maxBody, timeout: time.Minute, answer: func(_ *Server, c *call) ([]byte, error) {
		deadline, _ = c.ctx.Deadline()
		return nil, nil
	}}
	_, err := boot(t, clustertest.New(t).Seeded(), open).answer(rt, httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", &body))
	require.NoError(t, err)
	require.WithinRange(t, deadline, body.began, body.began.Add(rt.timeout))
}
