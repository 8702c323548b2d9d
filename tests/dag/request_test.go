package dag_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

func testRequests(t *testing.T, f *fixture) {
	routes := http.NewServeMux()
	routes.HandleFunc("POST /echo", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		token := r.Header.Get("X-Token")
		_, _ = fmt.Fprintf(w, `{"key": %q, "body": %s, "token": %q, "known": %t}`, r.Header.Get("Idempotency-Key"), body, token, token == secretValue)
	})
	routes.Handle("/moved", http.RedirectHandler("/echo", http.StatusTemporaryRedirect))
	server := httptest.NewServer(routes)
	defer server.Close()
	f.nodes(
		`{id: post, output: json, for_each: [7], http: {url: `+server.URL+`/echo, body_from: '{n: item}', secret_headers: {X-Token: DEPLOY_TOKEN}}}`,
		`{id: missing, http: `+server.URL+`/missing}`,
		`{id: expected, http: {url: `+server.URL+`/missing, expect_status: [404]}}`,
		`{id: moved, http: {url: `+server.URL+`/moved, body: {}}}`,
		fmt.Sprintf(`{id: refused, http: {method: POST, url: "http://127.0.0.1:%d"}}`, testkit.FreePort(t)),
	)
	ran := f.run(1)
	require.Equal(t, map[string]string{"post": "succeeded", "missing": "failed", "expected": "succeeded", "moved": "failed", "refused": "failed"}, ran.statuses())
	item := ran.task("post").URN
	item.Frame = 1
	require.JSONEq(t, `{"key": "`+item.IdempotencyKey()+`", "body": {"n": 7}, "token": "***", "known": true}`, f.result(item))
	require.Equal(t, []string{"404 page not found"}, ran.task("missing").LastLines)
	require.Contains(t, ran.task("refused").Reason, "was not sent")
}

func testUnansweredRequest(t *testing.T, f *fixture) {
	var posts atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			posts.Add(1)
		}
		panic(http.ErrAbortHandler)
	}))
	defer server.Close()
	f.nodes(`{id: write, http: {method: POST, url: `+server.URL+`}, on_error: Retry}`, `{id: read, http: `+server.URL+`, on_error: Continue}`)
	ran := f.run(3)
	require.Equal(t, map[string]string{"write": "in_doubt", "read": "failed"}, ran.statuses())
	f.OK("resolve", ran.task("write").URN.String(), "--as", "done")
	f.follow(0, ran.ID)
	require.EqualValues(t, 1, posts.Load())
}
