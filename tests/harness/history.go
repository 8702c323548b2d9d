package harness

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/history/v1"
	"go.temporal.io/api/temporalproto"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
)

const (
	maxRecordedEvents   = 400
	recordedForEachKind = 4
)

// recordHistories saves what a server ran as fixtures for tests/replay, if
// KEDGE_RECORD_HISTORIES names a directory: a few for each workflow and ending.
func (d *Dev) recordHistories(t testing.TB) {
	dir := os.Getenv("KEDGE_RECORD_HISTORIES")
	if dir == "" || d.Exited() || t.Failed() {
		return
	}
	ctx := context.Background()
	temporal, err := client.DialContext(ctx, client.Options{HostPort: d.Temporal, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	defer temporal.Close()
	listed, err := temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{})
	require.NoError(t, err)
	for _, run := range listed.GetExecutions() {
		kind := filepath.Join(dir, run.GetType().GetName()+"-"+strings.ToLower(run.GetStatus().String()))
		if have, _ := filepath.Glob(kind + "-*"); len(have) >= recordedForEachKind {
			continue
		}
		var recorded history.History
		events := temporal.GetWorkflowHistory(ctx, run.GetExecution().GetWorkflowId(), run.GetExecution().GetRunId(), false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT)
		for events.HasNext() {
			event, err := events.Next()
			require.NoError(t, err)
			recorded.Events = append(recorded.Events, event)
		}
		if len(recorded.Events) > 3 && len(recorded.Events) <= maxRecordedEvents {
			require.NoError(t, os.WriteFile(fmt.Sprintf("%s-%.4x.json.gz", kind, shapeOf(&recorded)), compress(t, &recorded), 0o644))
		}
	}
}

// shapeOf is the same for histories that have the same kinds of events and activities.
func shapeOf(recorded *history.History) [sha256.Size]byte {
	var kinds []string
	for _, event := range recorded.GetEvents() {
		kinds = append(kinds, event.GetEventType().String()+event.GetActivityTaskScheduledEventAttributes().GetActivityType().GetName())
	}
	slices.Sort(kinds)
	return sha256.Sum256([]byte(strings.Join(slices.Compact(kinds), " ")))
}

func compress(t testing.TB, recorded *history.History) []byte {
	text, err := temporalproto.CustomJSONMarshalOptions{}.Marshal(recorded)
	require.NoError(t, err)
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	_, err = writer.Write(text)
	require.NoError(t, err)
	require.NoError(t, writer.Close())
	return compressed.Bytes()
}
