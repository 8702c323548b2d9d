// Package serve answers queries over HTTP from a cluster's applied revision.
// It reads only the ledger, its blobs and the graphs: it takes no lock, writes
// no ledger, and never sees an edit that has not been applied.
package serve

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

const (
	headerTimeout = 10 * time.Second
	queryTimeout  = 30 * time.Second
	// bodyTimeout covers a whole load, from its first byte to its answer.
	bodyTimeout  = 2 * time.Minute
	idleTimeout  = 2 * time.Minute
	drainTimeout = 20 * time.Second
	maxHeader    = 64 << 10
)

// Options say how a Server runs.
type Options struct {
	Tokens TokenSources
	// Unauthenticated lets a server with no tokens and no policies start.
	Unauthenticated bool
	// Watch is how often to look for a new revision and new tokens; 0 is never.
	Watch   time.Duration
	Version string
	Log     *slog.Logger // nil discards
}

// Server serves one storage root.
type Server struct {
	root    *reconcile.Root
	options Options
	handler http.Handler
	metrics *metrics
	writers writers

	revision atomic.Pointer[revision]
	tokens   atomic.Pointer[tokens]
	// rejected is why the last reload left something as it was, if it did.
	rejected atomic.Pointer[rejection]
	draining atomic.Bool
	closed   atomic.Bool
}

// Boot loads the applied revision, or says why it cannot be served. The root
// must stay open until the Server is closed.
func Boot(ctx context.Context, root *reconcile.Root, options Options) (*Server, error) {
	options.Log = cmp.Or(options.Log, slog.New(slog.DiscardHandler))
	s := &Server{root: root, options: options, writers: writers{inFlight: map[string]int{}}}
	if err := root.CheckSettled(ctx); err != nil {
		return nil, err
	}
	state, err := root.Published(ctx)
	if err != nil {
		return nil, err
	}
	loaded, err := load(ctx, root, state)
	if err != nil {
		return nil, err
	}
	known, err := options.Tokens.read()
	if err == nil {
		known.open = len(known.actors) == 0
		err = s.checkAccess(loaded, known)
	}
	if err != nil {
		loaded.release()
		return nil, err
	}
	s.revision.Store(loaded)
	s.tokens.Store(known)
	s.metrics = newMetrics(s)
	s.handler = s.routes()
	return s, nil
}

// checkAccess refuses to serve without tokens unless that was asked for, and
// always where a policy would go unenforced.
func (s *Server) checkAccess(r *revision, known *tokens) error {
	const setTokens = "set KEDGE_TOKENS_FILE or KEDGE_TOKENS_JSON to an object of actors and their tokens"
	switch {
	case !known.open:
		return nil
	case r.hasPolicy():
		return diag.Errorf("policy_without_tokens", "revision %d has policies, and without tokens no actor can be told from another", r.number).
			WithRemedy(setTokens)
	case !s.options.Unauthenticated:
		return diag.Errorf("authentication_required", "there are no tokens, so anyone could read and change every graph").
			WithRemedy(setTokens + ", or pass --unauthenticated")
	}
	return nil
}

// Revision is the number of the revision being served.
func (s *Server) Revision() int64 { return s.revision.Load().number }

// ServeHTTP answers one request.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.handler.ServeHTTP(w, r) }

// Serve answers on the listener until ctx ends, and then lets requests finish.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	ctx, stop := context.WithCancel(ctx)
	server := &http.Server{
		Handler: s, MaxHeaderBytes: maxHeader,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, WriteTimeout: bodyTimeout + queryTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(s.options.Log.Handler(), slog.LevelWarn),
	}
	var background sync.WaitGroup
	defer background.Wait()
	defer stop()
	if s.options.Watch > 0 {
		background.Go(func() { s.watch(ctx) })
	}
	background.Go(func() {
		<-ctx.Done()
		s.draining.Store(true)
		drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer cancel()
		if server.Shutdown(drain) != nil {
			_ = server.Close()
		}
	})
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Close closes the graphs once their last request has finished.
func (s *Server) Close() {
	s.closed.Store(true)
	s.revision.Load().release()
}
