package serve

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/graph/store"
)

const (
	maxBody     = 1 << 20
	maxLoadBody = 32 << 20
)

//go:embed openapi.json
var openAPI []byte

// call is an authenticated request, with the revision that answers it.
type call struct {
	*http.Request
	ctx      context.Context
	who      caller
	body     []byte
	revision *revision
}

// route is an endpoint that needs a token. Its answer is the body of a 200.
type route struct {
	method, path string
	answer       func(*Server, *call) ([]byte, error)
	maxBody      int64
	timeout      time.Duration
}

var graphRoutes = []route{
	{http.MethodGet, "/graphs", (*Server).listGraphs, 0, queryTimeout},
	{http.MethodGet, "/graphs/{graph}/schema", (*Server).showSchema, 0, queryTimeout},
	{http.MethodGet, "/graphs/{graph}/queries", (*Server).listQueries, 0, queryTimeout},
	{http.MethodPost, "/graphs/{graph}/queries/{name}", (*Server).invoke, maxBody, queryTimeout},
	{http.MethodPost, "/graphs/{graph}/query", (*Server).query, maxBody, queryTimeout},
	{http.MethodPost, "/graphs/{graph}/mutate", (*Server).mutate, maxBody, queryTimeout},
	{http.MethodPost, "/graphs/{graph}/load/ndjson", (*Server).load, maxLoadBody, bodyTimeout},
	{http.MethodPost, "/graphs/{graph}/schema/apply", (*Server).refuseSchema, maxBody, queryTimeout},
}

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	handle := func(method, path string, handler http.HandlerFunc) {
		mux.Handle(method+" "+path, handler)
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", method)
			refuse(http.StatusMethodNotAllowed, "use %s", method).write(w)
		})
	}
	handle(http.MethodGet, "/healthz", s.healthz)
	handle(http.MethodGet, "/readyz", s.readyz)
	handle(http.MethodGet, "/metrics", s.metrics.handler.ServeHTTP)
	handle(http.MethodGet, "/openapi.json", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, openAPI) })
	for _, rt := range graphRoutes {
		handle(rt.method, rt.path, s.handlerOf(rt))
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		refuse(http.StatusNotFound, "no such route; see /openapi.json").write(w)
	})
	return mux
}

func (s *Server) handlerOf(rt route) http.HandlerFunc {
	observe := s.metrics.observer(rt.path)
	return func(w http.ResponseWriter, r *http.Request) {
		began, status := time.Now(), http.StatusOK
		if body, err := s.answer(rt, w, r); err == nil {
			writeJSON(w, status, body)
		} else {
			refusal := s.refusalOf(r, err)
			status = refusal.status
			refusal.write(w)
		}
		observe(status, time.Since(began))
	}
}

func (s *Server) answer(rt route, w http.ResponseWriter, r *http.Request) ([]byte, error) {
	who, known := s.tokens.Load().authenticate(r)
	if !known {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return nil, refuse(http.StatusUnauthorized, "missing or unknown bearer token")
	}
	// The upload counts, so that no write commits after it is too late to answer.
	ctx, cancel := context.WithTimeout(r.Context(), rt.timeout)
	defer cancel()
	body, err := readBody(w, r, rt.maxBody)
	if err != nil {
		return nil, err
	}
	c := call{Request: r, ctx: ctx, who: who, body: body}
	for {
		// A stale statement has changed nothing, so it is safe to ask again.
		answer, err := s.answerOnce(rt, &c)
		if !errors.Is(err, store.ErrStale) || !s.awaitReplacement(ctx, c.revision) {
			return answer, err
		}
	}
}

func (s *Server) answerOnce(rt route, c *call) ([]byte, error) {
	if c.revision = s.hold(); c.revision == nil {
		return nil, refuse(http.StatusServiceUnavailable, "the server is stopping")
	}
	defer c.revision.release()
	answer, err := rt.answer(s, c)
	if err != nil && c.ctx.Err() != nil {
		err = refuse(http.StatusGatewayTimeout, "the request was cancelled, or ran for more than %s", rt.timeout)
	}
	return answer, err
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64) (body []byte, err error) {
	switch {
	case limit == 0:
		return nil, nil
	case r.ContentLength > limit:
		err = &http.MaxBytesError{Limit: limit}
	case r.ContentLength >= 0 && r.ContentLength <= 4<<10: // the usual case, read without growing
		body = make([]byte, r.ContentLength)
		_, err = io.ReadFull(r.Body, body)
	default:
		body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "the body is larger than %d MiB; load large files with `kedge cluster load`", limit>>20)
	}
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the body could not be read: %v", err)
	}
	return body, nil
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	header := w.Header()
	header["Content-Type"] = []string{"application/json"}
	header["Content-Length"] = []string{strconv.Itoa(len(body))}
	w.WriteHeader(status)
	_, _ = w.Write(body) // the client has gone, and there is no one to tell
}

func writeValue[T any](w http.ResponseWriter, status int, value T) {
	body, _ := json.Marshal(value) // only plain structs come here
	writeJSON(w, status, body)
}
