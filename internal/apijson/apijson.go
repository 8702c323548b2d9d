// Package apijson is what the agents' and operators' routes have in common:
// JSON in, JSON out, and a schemas.APIError for every refusal.
package apijson

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes that any route may answer with.
const (
	CodeBadRequest  = "bad_request"
	CodeTooLarge    = "body_too_large"
	CodeForbidden   = "forbidden"
	codeProtocol    = "protocol_unsupported"
	codeUnavailable = "unavailable"
)

// Statuses gives the HTTP status of each diagnostic code that is a verdict on a request.
type Statuses map[string]int

var common = Statuses{
	CodeBadRequest: http.StatusBadRequest, CodeTooLarge: http.StatusRequestEntityTooLarge,
	CodeForbidden: http.StatusForbidden, codeProtocol: http.StatusUpgradeRequired,
}

// ErrNoContent is returned by a handler to answer 204.
var ErrNoContent = errors.New("no content")

// Handle answers with what serve returns, after checking the protocol's version.
func Handle[T any](statuses Statuses, serve func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if version := request.Header.Get(schemas.AgentProtocolHeader); version != "" && version != schemas.AgentProtocolVersion {
			statuses.Refuse(w, request, diag.Errorf(codeProtocol, "this API speaks protocol %s", schemas.AgentProtocolVersion))
			return
		}
		switch body, err := serve(request); {
		case err == nil:
			answer(w, http.StatusOK, body)
		case errors.Is(err, ErrNoContent):
			w.WriteHeader(http.StatusNoContent)
		default:
			statuses.Refuse(w, request, err)
		}
	})
}

// Decode reads a request's body.
func Decode[T any](request *http.Request, limit int64) (body T, err error) {
	err = json.NewDecoder(http.MaxBytesReader(nil, request.Body, limit)).Decode(&body)
	switch {
	case err == nil:
		return body, nil
	case errors.As(err, new(*http.MaxBytesError)):
		return body, diag.Errorf(CodeTooLarge, "the body is larger than %d bytes", limit)
	}
	return body, diag.Errorf(CodeBadRequest, "the body is not the JSON that this route takes: %v", err)
}

// Refuse answers 503 to whatever is not a verdict, so that the caller tries again.
func (s Statuses) Refuse(w http.ResponseWriter, request *http.Request, err error) {
	problem := diag.From(err)[0]
	status, judged := s[problem.Code]
	if !judged {
		status, judged = common[problem.Code]
	}
	if !judged {
		if request.Context().Err() == nil {
			slog.WarnContext(request.Context(), "a request failed", "path", request.URL.Path, "error", err)
		}
		status, problem = http.StatusServiceUnavailable, diag.Errorf(codeUnavailable, "the log cannot be read or written just now")
		w.Header().Set("Retry-After", "5")
	}
	answer(w, status, schemas.APIError{Code: problem.Code, Message: problem.Error()})
}

func answer[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the caller has gone
}
