// Package resultstest gives tests a result tier on a JetStream server of its own, with no Temporal.
package resultstest

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Rig is a tier and what it stands on.
type Rig struct {
	Settings   settings.Settings
	Conn       *streams.Conn
	Log        *wal.Log
	Executions *execution.Store
	Source     *source.Store
	Tier       *results.Tier

	t       testing.TB
	barrier *barrier.Barrier
}

// New returns a rig that keeps only empty results inline. An empty bucket means that of its data dir.
func New(t testing.TB, bucket string) *Rig {
	t.Helper()
	r := &Rig{t: t}
	var err error
	r.Settings, err = settings.Load(map[string][]string{"data-dir": {t.TempDir()}, "bucket": {bucket}}, func(string) string { return "" })
	require.NoError(t, err)
	r.Conn, err = streams.New(testkit.NATS(t))
	require.NoError(t, err)
	r.Log, err = wal.Open(t.Context(), r.Conn)
	require.NoError(t, err)
	r.Executions, err = execution.NewStore(t.Context(), r.Conn, r.Log)
	require.NoError(t, err)
	r.SetInlineLimit(0)
	r.Tier = r.NewTier(r.Settings)
	return r
}

// SetInlineLimit applies to the results that follow.
func (r *Rig) SetInlineLimit(limit int) {
	var err error
	r.Source, err = source.Open(r.t.Context(), r.Conn, limit)
	require.NoError(r.t, err)
	r.barrier, err = barrier.New(r.Log, r.Source, r.Conn.NATS, "test")
	require.NoError(r.t, err)
	r.t.Cleanup(r.barrier.Close)
}

// NewTier returns the tier of another process.
func (r *Rig) NewTier(config settings.Settings) *results.Tier {
	tier, err := results.New(r.Log, r.Source, &config)
	require.NoError(r.t, err)
	r.t.Cleanup(tier.Close)
	return tier
}

// Begin opens an execution.
func (r *Rig) Begin(start schemas.Start) (schemas.ID, error) {
	start.Workflow, start.Input = "Test", []byte("{}")
	root, _, err := r.Executions.Open(r.t.Context(), schemas.ExecutionStarted{Start: start})
	return root.ID, err
}

// Open is Begin that must succeed.
func (r *Rig) Open(start schemas.Start) schemas.ID {
	id, err := r.Begin(start)
	require.NoError(r.t, err)
	return id
}

// Emit runs a step that prints text.
func (r *Rig) Emit(id schemas.ID, step string, format schemas.Format, text string) schemas.URN {
	outcome, err := r.barrier.Run(r.t.Context(), schemas.Step{URN: schemas.NewURN(id, step)}, barrier.Effect{
		Run: func(context.Context, barrier.Call) (barrier.Output, error) {
			return barrier.Output{Format: format, Body: strings.NewReader(text)}, nil
		},
	})
	require.NoError(r.t, err)
	require.Nil(r.t, outcome.Failure)
	return outcome.URN
}

// End closes an execution.
func (r *Rig) End(id schemas.ID) {
	_, err := r.Executions.Close(r.t.Context(), id, schemas.ExecutionEnded{Status: schemas.StatusSucceeded})
	require.NoError(r.t, err)
}
