// Package peerapi serves the routes by which other clusters hand jobs to this
// one. It denies by default: a caller must be a configured peer that is
// allowed some submitter, and it can name only the jobs that it sent.
package peerapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/peer"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// maxRequest holds the largest job, with every byte of its command escaped.
	maxRequest   = 4 << 20
	maxMessage   = 500
	cachedOwners = 10_000
)

// Server answers peers.
type Server struct {
	Streams    *streams.Conn
	WAL        *wal.Log
	Executions *execution.Store
	Jobs       *jobstore.Store
	Logs       *tasklog.Store
	Results    *results.Tier
	Key        *peer.Key
	Logger     *slog.Logger
	// Launch starts the workflow of a received job.
	Launch func(context.Context, *job.Run) error

	owners *lru.Cache[schemas.ID, owner]
}

// Register adds the routes to a mux that is served over TLS.
func (s *Server) Register(mux *http.ServeMux) {
	s.owners, _ = lru.New[schemas.ID, owner](cachedOwners) // fails only on a size below 1
	mux.Handle("POST "+schemas.RouteHandoff, route(s, inJSON(s.handoff)))
	mux.Handle("POST "+schemas.RouteCancel, route(s, inJSON(s.cancel)))
	mux.Handle("POST "+schemas.RouteSync, route(s, inJSON(s.sync)))
	mux.Handle("POST "+schemas.RouteTask, route(s, inJSON(s.task)))
	mux.Handle("POST "+schemas.RouteResult, route(s, s.result))
}

// A handler returns an error only before it has written anything.
type handler[Request any] func(context.Context, federation.Config, Request, http.ResponseWriter) error

func inJSON[Request, Answer any](serve func(context.Context, federation.Config, Request) (Answer, error)) handler[Request] {
	return func(ctx context.Context, caller federation.Config, request Request, w http.ResponseWriter) error {
		answer, err := serve(ctx, caller, request)
		if err == nil {
			writeJSON(w, http.StatusOK, answer)
		}
		return err
	}
}

func route[Request any](s *Server, serve handler[Request]) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := s.authenticate(r)
		if err == nil {
			var request Request
			if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request); err != nil {
				// Not final: the request may only have been cut short.
				writeJSON(w, http.StatusBadRequest, schemas.APIError{Code: "bad_request", Message: "the request cannot be read: " + err.Error()})
				return
			}
			err = serve(r.Context(), caller, request, w)
		}
		if err != nil {
			s.refuse(w, r, err)
		}
	}
}

const codeUntrusted = "peer_untrusted"

func (s *Server) authenticate(r *http.Request) (federation.Config, error) {
	trusted, keys := map[string]federation.Config{}, map[string]string{}
	err := s.Jobs.ReadFederation(r.Context(), func(state *federation.State) {
		for name, p := range state.Peers {
			if len(p.Submitters) > 0 {
				trusted[name], keys[name] = p.Config, p.Card.PublicKey
			}
		}
	})
	if err != nil {
		return federation.Config{}, err
	}
	if len(trusted) == 0 {
		return federation.Config{}, diag.Errorf(codeUntrusted, "%v", peer.ErrUntrusted)
	}
	identity, err := s.Key.Load(r.Context())
	if err != nil {
		return federation.Config{}, err
	}
	name, err := identity.Verify(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), keys, time.Now())
	if err != nil {
		return federation.Config{}, diag.Errorf(codeUntrusted, "%v", err)
	}
	return trusted[name], nil
}

func (s *Server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if !diag.Holds(err) {
		if !errors.Is(err, context.Canceled) {
			s.Logger.Warn("could not answer a peer", "route", r.URL.Path, "error", err)
		}
		writeJSON(w, http.StatusServiceUnavailable, schemas.APIError{Code: "unavailable", Message: "it cannot answer now; its own log says why"})
		return
	}
	refusal, status := refusalOf(err), http.StatusUnprocessableEntity
	switch refusal.Code {
	case codeUntrusted:
		status = http.StatusUnauthorized
	case job.CodeDenied:
		status = http.StatusForbidden
	case job.CodeNotFound:
		status = http.StatusNotFound
	case job.CodeExists:
		status = http.StatusConflict
	}
	writeJSON(w, status, refusal)
}

func refusalOf(err error) *schemas.APIError {
	problem := diag.From(err)[0]
	return &schemas.APIError{Code: problem.Code, Message: fmt.Sprintf("%.*s", maxMessage, problem.Message)}
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(schemas.MustJSON(value)) // a caller that has gone asks again
}
