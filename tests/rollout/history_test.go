package rollout

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// A budget of one is the worst case for a workflow's history: every host is a batch.
func TestALongRolloutContinuesAsNew(t *testing.T) {
	if !testkit.Long() {
		t.Skip("it takes hundreds of batches; set KEDGE_TEST_LONG=1")
	}
	k := harness.New(t)
	f := &fixture{Kedge: k, t: t, site: k.Site(k.Dev().API)}
	var names []string
	for i := range 600 {
		names = append(names, fmt.Sprintf("h%03d", i))
	}
	f.hosts = byName(f.site.Swarm(names...))
	id := f.publish(f.site.Sign(f.budgeted(1), f.pack("v1"))).Exits(0).Envelope().ID
	for _, name := range names {
		f.awaitActivation(name, "v1")
	}
	require.Len(t, f.awaitExecution(id, schemas.StatusSucceeded).Steps, len(names))
	f.requireOnceEach("v1")

	described, err := k.Attach().Temporal.DescribeWorkflowExecution(t.Context(), schemas.WorkflowID(schemas.WorkflowHostRollout, id), "")
	require.NoError(t, err)
	last := described.GetWorkflowExecutionInfo()
	require.NotEqual(t, last.GetFirstRunId(), last.GetExecution().GetRunId(), "one history holds all %d events", last.GetHistoryLength())
}
