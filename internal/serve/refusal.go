package serve

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

// refusal is an error answer.
type refusal struct {
	Message string `json:"error"`
	Code    string `json:"code"`
	status  int
}

var codes = map[int]string{
	http.StatusBadRequest:            "bad_request",
	http.StatusUnauthorized:          "unauthorized",
	http.StatusForbidden:             "forbidden",
	http.StatusNotFound:              "not_found",
	http.StatusMethodNotAllowed:      "method_not_allowed",
	http.StatusConflict:              "conflict",
	http.StatusRequestEntityTooLarge: "bad_request",
	http.StatusTooManyRequests:       "too_many_requests",
	http.StatusInternalServerError:   "internal",
	http.StatusBadGateway:            "embedding_failed",
	http.StatusServiceUnavailable:    "unavailable",
	http.StatusGatewayTimeout:        "timeout",
}

func refuse(status int, format string, args ...any) refusal {
	return refusal{Message: fmt.Sprintf(format, args...), Code: codes[status], status: status}
}

func (r refusal) Error() string { return r.Message }

func (r refusal) write(w http.ResponseWriter) { writeValue(w, r.status, r) }

// refusalOf classifies an error. What is not the caller's doing goes to the
// log, and not to the caller.
func (s *Server) refusalOf(r *http.Request, err error) refusal {
	if known, ok := errors.AsType[refusal](err); ok {
		return known
	}
	switch {
	case errors.Is(err, store.ErrStale):
		return refuse(http.StatusServiceUnavailable, "a later revision has removed what this request uses; restart the server, or run it with --watch")
	case errors.Is(err, store.ErrConflict):
		return refuse(http.StatusConflict, "%v", err)
	case errors.Is(err, store.ErrEmbedding):
		s.options.Log.Error("the embedding provider failed", "path", r.URL.Path, "error", err)
		return refuse(http.StatusBadGateway, "the embedding provider failed; see the server's log")
	case errors.Is(err, store.ErrInvalid), errors.Is(err, store.ErrUnsupported), errors.Is(err, store.ErrNoEmbedder), diag.Holds(err):
		return refuse(http.StatusBadRequest, "%v", err)
	}
	s.options.Log.Error("request failed", "path", r.URL.Path, "error", err)
	return refuse(http.StatusInternalServerError, "the request failed; see the server's log")
}
