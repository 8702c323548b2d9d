package serve

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// rejection is what /healthz tells anyone of a failed reload. The cause can
// name files and queries, so it goes only to the log.
type rejection struct {
	Code     string `json:"code"`
	Revision int64  `json:"revision,omitempty"`
	Message  string `json:"message"`

	cause string
}

func (s *Server) watch(ctx context.Context) {
	ticker := time.NewTicker(s.options.Watch)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.reload(ctx)
		}
	}
}

// reload takes up new tokens and a new revision. Whichever is bad is left as
// it was, and tried again next time.
func (s *Server) reload(ctx context.Context) {
	tokensErr := s.reloadTokens()
	number, revisionErr := s.reloadRevision(ctx)
	err := errors.Join(revisionErr, tokensErr)
	if err == nil || ctx.Err() != nil {
		s.rejected.Store(nil)
		return
	}
	now := &rejection{Code: diag.From(err)[0].Code, Message: "the new tokens were rejected, and the old ones hold; see the server's log", cause: err.Error()}
	if revisionErr != nil {
		now.Revision, now.Message = number, "the published revision cannot be served, and the old one still is; see the server's log"
	}
	if before := s.rejected.Swap(now); before == nil || *before != *now {
		s.metrics.reloads.WithLabelValues("rejected").Inc()
		s.options.Log.Error("reload rejected", "serving", s.Revision(), "code", now.Code, "error", err)
	}
}

func (s *Server) reloadTokens() error {
	old := s.tokens.Load()
	fresh, err := s.options.Tokens.read()
	if err != nil || maps.Equal(old.actors, fresh.actors) {
		return err
	}
	s.tokens.Store(fresh) // never open: an emptied file locks everyone out
	s.metrics.reloads.WithLabelValues("tokens").Inc()
	s.options.Log.Info("tokens reloaded", "actors", len(fresh.actors))
	return nil
}

func (s *Server) reloadRevision(ctx context.Context) (int64, error) {
	old := s.revision.Load()
	state, err := s.root.Published(ctx)
	if err != nil || state.CAS() == old.cas {
		return state.Revision, err
	}
	fresh, err := load(ctx, s.root, state)
	if err != nil {
		return state.Revision, err
	}
	if err := s.checkAccess(fresh, s.tokens.Load()); err != nil {
		fresh.release()
		return state.Revision, err
	}
	s.revision.Store(fresh)
	close(old.replaced)
	old.release()
	s.metrics.reloads.WithLabelValues("revision").Inc()
	s.options.Log.Info("serving a new revision", "revision", fresh.number)
	return state.Revision, nil
}

// awaitReplacement holds a request that a migration overtook until the revision
// which goes with that migration is served. It reports whether that happened.
func (s *Server) awaitReplacement(ctx context.Context, stale *revision) bool {
	if s.options.Watch == 0 {
		return false
	}
	select {
	case <-stale.replaced:
		return true
	case <-ctx.Done():
		return false
	}
}
