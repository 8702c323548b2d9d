package serve

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
)

func requireAnswer(t *testing.T, s *Server, actor, route string, status int, want string) {
	t.Helper()
	got, body := ask(s, actor, route, "")
	require.Equal(t, status, got, body)
	require.Contains(t, body, want)
}

func TestABadRevisionLeavesTheOldOneServing(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	s := boot(t, d, open)
	d.Replace("books.gq", "query titles", "query names").Apply()
	d.Write(d.Blob("query.books.names"), "altered")

	s.reload(t.Context())
	requireAnswer(t, s, "", titles, 200, "Tides")
	requireAnswer(t, s, "", "GET /healthz", 200, `"reload_error":{"code":"catalog_payload_digest_mismatch","revision":2`)

	d.Apply()
	s.reload(t.Context())
	requireAnswer(t, s, "", titles, 404, "not found")
	requireAnswer(t, s, "", "GET /healthz", 200, `"status":"ok","version":"","revision":3`)

	d.Bind("staff", "books").Apply()
	s.reload(t.Context())
	requireAnswer(t, s, "", "GET /healthz", 200, "policy_without_tokens")
}

func TestTheTokenFileIsReloaded(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books").Seeded().Write("tokens.json", `{"reader": "t-old"}`)
	s := boot(t, d, Options{Tokens: environment(tokensFile, d.File("tokens.json")), Unauthenticated: true})
	for _, c := range []struct {
		file, health string
		old, fresh   int
	}{
		{`{"reader": "t-`, "degraded", 200, 401},
		{"", "degraded", 200, 401},
		{`{"reader": "t-new"}`, "ok", 401, 200},
		{`{}`, "ok", 401, 401},
	} {
		d.Write("tokens.json", c.file)
		s.reload(t.Context())
		requireAnswer(t, s, "", "GET /healthz", 200, `"status":"`+c.health)
		requireAnswer(t, s, "old", titles, c.old, "")
		requireAnswer(t, s, "new", titles, c.fresh, "")
	}
}

func TestAnOldServerNeverMisreadsAMigratedGraph(t *testing.T) {
	t.Parallel()
	const pages = "POST /graphs/books/queries/pages"
	d := clustertest.New(t).Append("books.gq", "query pages() { match { $b: Book } return { sum($b.pages) as n } }\n").Seeded()
	watching := open
	watching.Watch = time.Hour
	old, reloading := boot(t, d, open), boot(t, d, watching)
	requireAnswer(t, old, "", pages, 200, `[{"n":200`)

	// Both names come back, with other meanings.
	d.Replace("books.pg", "title: String", `name: String @rename_from("title")`).Replace("books.pg", clustertest.PagesLine, "")
	d.Write("books.gq", "query pages() { match { $b: Book } return { count($b) as books } }\n").ApproveAll().Apply()
	d.Replace("books.pg", ` @rename_from("title")`, "\n    title: String?\n    pages: I32?").Apply()
	requireAnswer(t, old, "", titles, 200, `[{"title":"Tides"}`)
	requireAnswer(t, old, "", pages, 503, "later revision")

	answered := make(chan string)
	go func() {
		_, body := ask(reloading, "", pages, "")
		answered <- body
	}()
	reloading.reload(t.Context())
	require.Contains(t, <-answered, `[{"books":3}]`)
}
