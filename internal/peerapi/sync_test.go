package peerapi

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

var east = federation.Config{Name: "east", Submitters: []string{"*"}}

// newServer has a real log and no workflows, so its jobs stay as they arrive.
func newServer(t *testing.T, jobs int) *Server {
	ctx := t.Context()
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	s := &Server{Launch: func(context.Context, *job.Run) error { return nil }}
	s.WAL, err = wal.Open(ctx, conn)
	require.NoError(t, err)
	s.Logs, err = tasklog.Open(ctx, conn)
	require.NoError(t, err)
	bundles, err := source.Open(ctx, conn, 0)
	require.NoError(t, err)
	s.Jobs, err = jobstore.Open(ctx, s.WAL, bundles)
	require.NoError(t, err)
	s.Register(http.NewServeMux())
	for i := range jobs {
		ref := schemas.HandoffRef{JobID: fmt.Sprint("/ops/job", i), Nonce: fmt.Sprint(i)}
		_, err := s.handoff(ctx, east, schemas.HandoffRequest{HandoffRef: ref, Submitter: "ops", Spec: job.NewSpec("true")})
		require.NoError(t, err)
	}
	return s
}

func pull(t *testing.T, s *Server, cursor string) schemas.SyncResponse {
	page, err := s.sync(t.Context(), east, schemas.SyncRequest{Cursor: cursor})
	require.NoError(t, err)
	return page
}

func TestSyncIsPaged(t *testing.T) {
	s := newServer(t, pageJobs+3)
	first := pull(t, s, "")
	require.True(t, first.More)
	require.Len(t, first.Jobs, pageJobs)
	second := pull(t, s, first.Cursor)
	require.False(t, second.More || second.Stale)
	require.Len(t, second.Jobs, 3)
	require.Equal(t, fmt.Sprint("/ops/job", pageJobs), second.Jobs[0].Status.JobID)
	require.Empty(t, pull(t, s, second.Cursor).Jobs)
}

func TestACursorThatIsNotOfThisLogGivesAFullResync(t *testing.T) {
	s := newServer(t, 2)
	own := federation.ParseCursor(pull(t, s, "").Cursor)
	ahead, forked := own, own
	ahead.Seq += 100
	forked.Event++
	for name, cursor := range map[string]string{
		"another epoch": pull(t, newServer(t, 0), "").Cursor, "ahead": ahead.String(), "forked": forked.String(), "unreadable": "17",
	} {
		page := pull(t, s, cursor)
		require.True(t, page.Stale, name)
		require.Len(t, page.Jobs, 2, name)
	}
}
