package kernel_test

import (
	"encoding/json"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/starter"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestExecutions(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	run := func(name string, test func(*testing.T, *harness.Kedge)) {
		t.Run(name, func(t *testing.T) { test(t, r.For(t)) })
	}

	run("a chain runs from its root to its end", func(t *testing.T, k *harness.Kedge) {
		id := r.play("a", "b")
		followed := harness.Decode[struct{ Events []schemas.Event }](k.OK("events", id.String(), "--follow", "--json")).Events
		assert.Equal(t, k.Events(id), followed)
		var kinds []schemas.EventType
		var previous schemas.ID
		for _, event := range followed {
			assert.Equal(t, previous, event.PrevID)
			kinds, previous = append(kinds, event.Type), event.ID
		}
		assert.Equal(t, []schemas.EventType{"execution.started", "step.claimed", "step.succeeded", "step.claimed", "step.succeeded", "execution.succeeded"}, kinds)
		assert.Equal(t, id, k.Executions()[0].ID)
	})
	run("only a recorded failure raises the attempt", func(t *testing.T, k *harness.Kedge) {
		id := r.play("a", "fail", "b")
		assert.Equal(t, []string{"step_failed"}, k.Run("wait", id.String(), "--json").Exits(1).Envelope().Codes())
		assert.ElementsMatch(t, []string{"a/0/1×1", "fail/1/1×1", "fail/1/2×1"}, r.firings(id))
	})
	run("a doubt in a child stops the tree until it is resolved", func(t *testing.T, k *harness.Kedge) {
		id := r.play("child", "doubt", "b")
		doubt := k.Run("wait", id.String(), "--json").Exits(3).Envelope().Waits[0]
		assert.Contains(t, k.OK("status", id.String()).Stdout, "kedge resolve "+doubt.URN.String())
		k.OK("resolve", doubt.URN.String(), "--as", "done")
		k.OK("wait", id.String())
		assert.ElementsMatch(t, []string{"doubt/0/1×1", "b/1/1×1"}, r.firings(doubt.URN.Execution))
	})
	run("a cancellation reaches down", func(t *testing.T, k *harness.Kedge) {
		id := r.play("child", "hold", "b")
		child := r.awaitHeld(id).Children[0].ID
		k.OK("cancel", id.String())
		assert.Equal(t, schemas.StatusCancelled, k.Run("wait", id.String(), "--json").Exits(1).Envelope().Status)
		assert.Equal(t, schemas.StatusCancelled, k.Status(child).Status)
		assert.Equal(t, []string{"hold/0/1×1"}, r.firings(child))
	})
	run("a terminated workflow's chain is closed", func(t *testing.T, k *harness.Kedge) {
		id := r.play("hold")
		require.NoError(t, r.Temporal.TerminateWorkflow(t.Context(), r.awaitHeld(id).WorkflowID, "", "by hand"))
		assert.Equal(t, []string{"workflow_ended"}, k.Run("wait", id.String(), "--json").Exits(1).Envelope().Codes())
	})
	run("a raw start mints an id, and a reset fires nothing twice", func(t *testing.T, k *harness.Kedge) {
		raw, err := r.Temporal.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{ID: "mine", TaskQueue: schemas.TaskQueue}, "Play", json.RawMessage(`{"words":["a","b"]}`))
		require.NoError(t, err)
		require.NoError(t, raw.Get(t.Context(), nil))
		reset, err := r.Temporal.ResetWorkflowExecution(t.Context(), &workflowservice.ResetWorkflowExecutionRequest{
			Namespace: r.Namespace, WorkflowExecution: &common.WorkflowExecution{WorkflowId: "mine", RunId: raw.GetRunID()}, WorkflowTaskFinishEventId: 4,
		})
		require.NoError(t, err)
		var played int
		require.NoError(t, r.Temporal.GetWorkflow(t.Context(), "mine", reset.GetRunId()).Get(t.Context(), &played))
		assert.Equal(t, 2, played)

		answer, err := r.Temporal.QueryWorkflow(t.Context(), "mine", "", schemas.QueryStatus)
		require.NoError(t, err)
		var status schemas.WorkflowStatus
		require.NoError(t, answer.Get(&status))
		assert.Equal(t, k.Executions()[0].ID, status.Execution)
		assert.ElementsMatch(t, []string{"a/0/1×1", "b/1/1×1"}, r.firings(status.Execution))
	})
	run("a Go program starts and follows work", func(t *testing.T, k *harness.Kedge) {
		kedge, err := starter.Dial(t.Context(), starter.Options{DataDir: k.DataDir})
		require.NoError(t, err)
		defer kedge.Close()
		id, err := kedge.Start(t.Context(), startOf("a"))
		require.NoError(t, err)
		state, err := kedge.Wait(t.Context(), id)
		require.NoError(t, err)
		assert.Equal(t, "1", string(state.Result))
	})
	run("verify exits 1 on a breach", func(t *testing.T, k *harness.Kedge) {
		k.OK("wal", "verify")
		_, err := r.Streams.JetStream.Publish(t.Context(), wal.OfChain(schemas.OwnerChain("stray")).Subject(), []byte("{}"))
		require.NoError(t, err)
		assert.Equal(t, []string{"wal_unreadable_event"}, k.Run("wal", "verify", "--json").Exits(1).Envelope().Codes())
	})
}

func TestRecoverAdoptsWhatWasDoneBeforeTemporalWasLost(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	id := r.play("a", "child", "b", "hold", "c")
	child := r.awaitHeld(id).Children[0].ID
	r.dev.Kill()
	r.LoseTemporal()
	r.startServers()
	close(r.effects.release)

	assert.Equal(t, 2, harness.Decode[struct{ Recovered int }](r.OK("recover", "--json")).Recovered)
	r.OK("wait", id.String())
	assert.Equal(t, []string{"a/0/1×1"}, r.firings(id))
	assert.ElementsMatch(t, []string{"b/0/1×1", "hold/1/1×1", "c/2/1×1"}, r.firings(child))
	r.OK("wal", "verify")
}

func TestTheProjectionCatchesUpAfterAnOutageAndCanBeRebuilt(t *testing.T) {
	t.Parallel()
	postgres := testkit.StartPostgres(t)
	r := newRig(t, "KEDGE_POSTGRES_URL="+postgres.URL)
	r.OK("wait", r.play("a").String())
	postgres.Crash()
	r.OK("wait", r.play("a", "b").String())
	postgres.Start()

	db, err := pgx.Connect(t.Context(), postgres.URL)
	require.NoError(t, err)
	defer func() { _ = db.Close(t.Context()) }()
	rows := func() []string {
		found, _ := db.Query(t.Context(), "SELECT e::text FROM kedge_events e ORDER BY sequence")
		texts, _ := pgx.CollectRows(found, pgx.RowTo[string]) // none while the table is missing
		return texts
	}
	testkit.Eventually(t, "the projection holds every event", func() bool { return len(rows()) == 4+6 })
	before := rows()
	_, err = db.Exec(t.Context(), "DROP TABLE kedge_events")
	require.NoError(t, err)
	r.OK("projection", "rebuild")
	assert.Equal(t, before, rows())
}
