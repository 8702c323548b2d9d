// Package deploy_test tests what operators run, against servers in processes of their own.
package deploy_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

type finding struct{ Name, Status, Detail string }

type examination struct {
	harness.Envelope
	Checks []finding
}

func (e examination) of(name string) finding {
	if i := slices.IndexFunc(e.Checks, func(f finding) bool { return f.Name == name }); i >= 0 {
		return e.Checks[i]
	}
	return finding{}
}

// examine runs `kedge doctor`, and checks that each problem has a remedy.
func examine(t *testing.T, k *harness.Kedge, args ...string) examination {
	t.Helper()
	result := k.Run(append([]string{"doctor", "--json"}, args...)...)
	found := harness.Decode[examination](result)
	require.Equal(t, found.OK, result.Code == 0)
	for _, problem := range found.Diagnostics {
		require.NotEmpty(t, problem.Remedy, problem.Message)
	}
	return found
}

func TestDoctorAndInitWithNothingSetUp(t *testing.T) {
	t.Parallel()
	nats := harness.StartNATS(t, 1, "", "max_payload: 256KB")
	k := harness.New(t).With("NATS_URL="+nats.URL(), "TEMPORAL_ADDRESS="+harness.StartTemporal(t).Temporal, "TEMPORAL_NAMESPACE=fresh")
	require.Subset(t, examine(t, k, "--nats-monitor", nats[0].Monitor).Codes(), []string{"nats_payload_too_small", "jetstream_unsynced", "namespace_missing", "no_bridge"})

	k = k.With("KEDGE_GC_SCHEDULE=24h")
	declared := k.OK("init").Stdout
	require.Contains(t, declared, "namespace fresh")
	require.Contains(t, declared, "stream "+wal.StreamName)
	require.Equal(t, declared, k.OK("init").Stdout)
	schedule := must(k.Attach().Temporal.ScheduleClient().GetHandle(t.Context(), schemas.CollectScheduleID).Describe(t.Context()))
	require.Equal(t, 24*time.Hour, schedule.Schedule.Spec.Intervals[0].Every)
	found := examine(t, k)
	require.Equal(t, "ok", found.of("temporal").Status)
	require.Subset(t, found.Codes(), []string{"jetstream_sync_unknown", "queue_without_worker"})

	k.Role("worker")
	k.Formula("", harness.Node{ID: "a", Run: "true"}).Start().Wait().Exits(0)
}

func TestDoctorFindsNothingWrongWithAnEmbeddedStack(t *testing.T) {
	t.Parallel()
	require.Empty(t, examine(t, harness.New(t)).Diagnostics)
}

func TestADeploymentThroughItsFaults(t *testing.T) {
	t.Parallel()
	o := harness.StartOutside(t, harness.Production)
	var monitors []string
	for _, node := range o.NATS {
		monitors = append(monitors, node.Monitor)
	}
	k := o.With("KEDGE_NATS_MONITOR=" + strings.Join(monitors, ","))
	awaitFinding := func(code string) {
		t.Helper()
		testkit.Eventually(t, "doctor finds "+code, func() bool { return slices.Contains(examine(t, k).Codes(), code) })
	}

	// Someone has changed the log's stream, and init puts it right.
	conn := must(streams.New(testkit.ConnectNATS(t, o.NATS.URL())))
	config := must(conn.JetStream.Stream(t.Context(), wal.StreamName)).CachedInfo().Config
	require.Equal(t, 3, config.Replicas)
	config.Replicas, config.MaxAge = 1, time.Hour
	must(streams.Retry(t.Context(), func(ctx context.Context) (jetstream.Stream, error) { return conn.JetStream.UpdateStream(ctx, config) }))
	o.Replica("bridge")
	o.Replica("worker")
	require.Subset(t, examine(t, k).Codes(), []string{"stream_not_replicated", "log_expires"})
	o.OK("init")
	testkit.Eventually(t, "doctor finds nothing", func() bool { return len(examine(t, k).Diagnostics) == 0 })

	f := o.Formula("pool: gpu",
		harness.Node{ID: "a", Run: `echo a >>"$OUT/ran"; ` + harness.Hold},
		harness.Node{ID: "b", Run: `echo b >>"$OUT/ran"`, With: "depends_on: [a]"})
	run := f.Start()
	run.Kill() // or it would recover the execution itself
	awaitFinding("queue_without_worker")
	o.Replica("worker", "--pool", "gpu")
	f.Await("ran")

	o.NATS.Leader(wal.StreamName).Kill()
	o.Temporal.Lose()
	o.LoseProjection()
	awaitFinding("replica_down")
	awaitFinding("execution_lost")
	o.OK("recover")
	f.Release()
	o.OK("wait", run.ID)
	require.Equal(t, "a\nb\n", f.Read("ran"))
	o.OK("wal", "verify")
}
