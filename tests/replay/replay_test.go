// Package replay_test checks that today's workflows can carry on runs that earlier releases began.
package replay_test

import (
	"compress/gzip"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workers"
)

func histories(t *testing.T, pattern string) []string {
	paths, err := filepath.Glob(filepath.Join("testdata", "*", pattern+".json.gz"))
	require.NoError(t, err)
	return paths
}

func TestRecordedHistoriesReplay(t *testing.T) {
	replayer := worker.NewWorkflowReplayer()
	for name, function := range workers.Workflows() {
		replayer.RegisterWorkflowWithOptions(function, workflow.RegisterOptions{Name: name})
	}
	for _, path := range histories(t, "*") {
		file, err := os.Open(path)
		require.NoError(t, err)
		text, err := gzip.NewReader(file)
		require.NoError(t, err)
		history, err := client.HistoryFromJSON(text, client.HistoryJSONOptions{})
		require.NoError(t, err)
		require.NoError(t, file.Close())
		assert.NoError(t, replayer.ReplayWorkflowHistory(slog.New(slog.DiscardHandler), history), path)
	}
}

func TestEveryWorkflowHasHistories(t *testing.T) {
	for name := range workers.Workflows() {
		assert.NotEmpty(t, histories(t, name+"-completed-*"), "%s has none: run `make histories`", name)
	}
	for _, name := range []string{schemas.WorkflowClusterApply, schemas.WorkflowWorkspaceRun, schemas.WorkflowHostRollout, schemas.WorkflowJob} {
		for _, ending := range []string{"failed", "canceled"} {
			assert.NotEmpty(t, histories(t, name+"-"+ending+"-*"), "no %s that %s", name, ending)
		}
	}
}
