package harness

import (
	"io"
	"net/http"
	"strings"
)

// Server is a running `kedge serve`.
type Server struct {
	*Process
	URL string
}

// Serve starts `kedge serve` for a cluster on a free port, and waits until it listens.
func (k *Kedge) Serve(cluster string, args ...string) *Server {
	k.t.Helper()
	p := k.Start(append([]string{"serve", "--cluster", cluster, "--bind", "127.0.0.1:0"}, args...)...)
	p.Await("it listens", func() bool { return strings.HasSuffix(p.Stdout(), "\n") })
	return &Server{p, "http://" + strings.TrimSpace(strings.TrimPrefix(p.Stdout(), "KEDGE_LISTEN_ADDR="))}
}

// Ask sends "METHOD PATH" with a token, which may be empty. Where no answer comes, it returns 0 and the error.
func (s *Server) Ask(token, route, body string) (status int, answer string) {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(data)
}
