package rollout

import (
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

func startedByName(f *fixture) {
	s, ctx := f.Attach(), f.t.Context()
	start := func(input any) client.WorkflowRun {
		run, err := s.Temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, "HostRollout", input)
		require.NoError(f.t, err)
		return run
	}
	awaitWait := func(run client.WorkflowRun) (status schemas.WorkflowStatus) {
		testkit.Eventually(f.t, "the workflow says what it waits for", func() bool {
			answer, err := s.Temporal.QueryWorkflow(ctx, run.GetID(), "", schemas.QueryStatus)
			return err == nil && answer.Get(&status) == nil && len(status.Waits) > 0
		})
		return status
	}
	require.ErrorContains(f.t, start(map[string]string{}).Get(ctx, nil), "names no channel")
	require.ErrorContains(f.t, start(map[string]string{"channel": "lab"}).Get(ctx, nil), `nothing is published for channel "lab"`)

	f.hosts["a"].Touch("hold")
	described, err := fleetstore.StartFromFile(ctx, s.Source, f.sign("v7"), "prod", "ops")
	require.NoError(f.t, err)
	driver := start(described.Input)
	f.awaitActivation("a", "v7")
	driven := awaitWait(driver)
	require.Contains(f.t, driven.Details, "wave 1 of 2")

	// Given a channel alone, a second one joins the first.
	joiner := start(map[string]string{"channel": "prod"})
	require.Contains(f.t, awaitWait(joiner).Waits[0].Reason, "waits for a")
	f.remove("a", "hold")
	for _, run := range []client.WorkflowRun{driver, joiner} {
		var summary schemas.RolloutSummary
		require.NoError(f.t, run.Get(ctx, &summary))
		require.Equal(f.t, driven.Execution, summary.Execution)
		require.Equal(f.t, schemas.HostCounts{Total: 3, Converged: 3}, summary.Counts)
	}
	f.requireOnceEach("v7")
}

func terminated(f *fixture) {
	id := f.begin("v8")
	require.NoError(f.t, f.Attach().Temporal.TerminateWorkflow(f.t.Context(), schemas.WorkflowID(schemas.WorkflowHostRollout, id), "", "test"))
	f.remove("a", "hold")
	status := f.awaitRollout("prod", "has closed", func(r schemas.RolloutStatus) bool { return r.Closed() })
	require.Equal(f.t, schemas.RolloutAborted, status.State)
	f.requireActivations("v8", map[string]int{"a": 1})
}
