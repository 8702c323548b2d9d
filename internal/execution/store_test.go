package execution_test

import (
	"encoding/json"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func newStore(t *testing.T) (*execution.Store, *wal.Log) {
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	log, err := wal.Open(t.Context(), conn)
	require.NoError(t, err)
	store, err := execution.NewStore(t.Context(), conn, log)
	require.NoError(t, err)
	return store, log
}

func open(t *testing.T, store *execution.Store, start schemas.Start) schemas.ID {
	start.Workflow, start.Input = "Test", json.RawMessage(`{}`)
	root, _, err := store.Open(t.Context(), schemas.ExecutionStarted{Start: start})
	assert.NoError(t, err)
	return root.ID
}

func end(t *testing.T, store *execution.Store, id schemas.ID, status schemas.Status) schemas.ExecutionEnded {
	ended, err := store.Close(t.Context(), id, schemas.ExecutionEnded{Status: status})
	require.NoError(t, err)
	return ended
}

func TestANameHasOneOpenExecution(t *testing.T) {
	store, _ := newStore(t)
	ids := make([]schemas.ID, 8)
	var starters sync.WaitGroup
	for i := range ids {
		starters.Go(func() { ids[i] = open(t, store, schemas.Start{Name: "nightly"}) })
	}
	starters.Wait()
	opened, err := store.OpenIDs(t.Context())
	require.NoError(t, err)
	require.Len(t, opened, 1)
	assert.Subset(t, opened, ids)

	end(t, store, ids[0], schemas.StatusSucceeded)
	assert.Equal(t, ids[0], open(t, store, schemas.Start{Name: "nightly", Once: true}))
	assert.NotEqual(t, ids[0], open(t, store, schemas.Start{Name: "nightly"}))
}

func TestOpenRefuses(t *testing.T) {
	store, _ := newStore(t)
	for code, start := range map[string]schemas.Start{
		"invalid_input":      {Workflow: "Test", Input: json.RawMessage(`[1]`)},
		"execution_id_taken": {Workflow: "Other", Input: json.RawMessage(`{}`), ID: open(t, store, schemas.Start{})},
	} {
		_, _, err := store.Open(t.Context(), schemas.ExecutionStarted{Start: start})
		assert.True(t, diag.HasCode(err, code), "%s: %v", code, err)
	}
}

func TestTheFirstEndingStands(t *testing.T) {
	store, _ := newStore(t)
	id := open(t, store, schemas.Start{})
	end(t, store, id, schemas.StatusCancelled)
	assert.Equal(t, schemas.StatusCancelled, end(t, store, id, schemas.StatusSucceeded).Status)
	require.ErrorIs(t, store.RequestCancel(t.Context(), id, "ops"), wal.ErrClosed)
}

func TestAnExecutionEndsEvenIfItsResultIsTooLarge(t *testing.T) {
	store, _ := newStore(t)
	ended, err := store.Close(t.Context(), open(t, store, schemas.Start{}), schemas.ExecutionEnded{
		Status: schemas.StatusSucceeded, Result: schemas.MustJSON(strings.Repeat("x", 2<<20)),
	})
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusSucceeded, ended.Status)
	assert.Equal(t, "result_too_large", ended.Diagnostics[0].Code)
}

func TestOnlyEndedExecutionsCanBeRemoved(t *testing.T) {
	store, _ := newStore(t)
	live, ended := open(t, store, schemas.Start{}), open(t, store, schemas.Start{})
	end(t, store, ended, schemas.StatusFailed)
	require.Error(t, store.Remove(t.Context(), live))
	require.NoError(t, store.Remove(t.Context(), ended))
	listed, err := store.List(t.Context(), execution.Query{})
	require.NoError(t, err)
	require.Len(t, listed, 1)
	assert.Equal(t, live, listed[0].ID)
}

func TestAParentWaitsForAnOperatorOnlyWhileItsChildDoes(t *testing.T) {
	store, log := newStore(t)
	record := func(id schemas.ID, kind schemas.EventType, data any) schemas.Event {
		event, _, err := log.Append(t.Context(), schemas.MainChain(id), schemas.Draft{Type: kind, URN: schemas.NewURN(id, "step"), Data: schemas.MustJSON(data)})
		require.NoError(t, err)
		return event
	}
	parent := open(t, store, schemas.Start{})
	child := open(t, store, schemas.Start{ID: record(parent, schemas.EventStepClaimed, schemas.Claim{Number: 1, Child: true}).ID, Parent: parent})
	record(child, schemas.EventStepInDoubt, schemas.Wait{Reason: "cut short", Operator: true})
	for _, id := range []schemas.ID{child, parent} {
		require.NoError(t, store.Blocked(t.Context(), schemas.BlockedInput{Execution: id}))
	}
	state, err := store.Await(t.Context(), parent, nil)
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusWaiting, state.Status)
	assert.Equal(t, []schemas.Wait{{Reason: "cut short", Operator: true}}, state.Waits)

	record(child, schemas.EventStepSucceeded, schemas.Outcome{Status: schemas.StatusSucceeded})
	state, err = store.Status(t.Context(), parent)
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusRunning, state.Status)
}
