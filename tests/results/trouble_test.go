package results_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/resultgc"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// breakBucket makes the bucket fail until mend is called. A directory has one way to: a file takes its place.
func (r *rig) breakBucket(fault s3test.Fault) (mend func()) {
	if r.s3 != nil {
		r.s3.SetFault(fault)
		return func() { r.s3.SetFault(s3test.Healthy) }
	}
	dir := filepath.Join(r.DataDir, "bucket")
	require.NoError(r.t, os.MkdirAll(dir, 0o755))
	require.NoError(r.t, os.Rename(dir, dir+".away"))
	require.NoError(r.t, os.WriteFile(dir, nil, 0o600))
	return func() {
		require.NoError(r.t, os.Remove(dir))
		require.NoError(r.t, os.Rename(dir+".away", dir))
	}
}

func testTrouble(t *testing.T, r *rig) {
	faults := map[string]s3test.Fault{"errors": s3test.Failing}
	if r.s3 != nil {
		faults["answers 403"], faults["hangs"] = s3test.Forbidden, s3test.Hanging
	}
	earlier, _ := r.produce(hosts)
	r.awaitObject(urnOf(earlier, "hosts"))
	for name, fault := range faults {
		r.run(name, func(t *testing.T, r *rig) {
			r.Kedge = r.With("KEDGE_BUCKET_TIMEOUT=200ms")
			mend := r.breakBucket(fault)
			formula := r.Formula("", r.node(hosts), harness.Node{ID: "use", Run: `cp "$HOSTS" "$OUT/copy"`, With: "depends_on: [hosts], inputs: {HOSTS: hosts}"})
			id := formula.Start().Wait().Exits(0).Envelope().ID
			require.True(t, hosts.text == formula.Read("copy"))
			r.reads(id, hosts, results.FromSource)
			r.reads(earlier, hosts, results.FromSource)
			require.Equal(t, results.RepairReport{Errors: 1}, r.repair(1, earlier.String()))
			refused := r.Run(append([]string{"result", "gc", "--json"}, everything...)...).Exits(1)
			require.Equal(t, []string{resultgc.CodeIncomplete}, refused.Envelope().Codes())

			mend()
			r.awaitObject(urnOf(id, "hosts"))
			require.Equal(t, "hosts\n", formula.Read("fired"))
		})
	}
	r.reads(earlier, hosts, results.FromObject)

	r.run("doctor", func(t *testing.T, r *rig) {
		require.Contains(t, r.OK("doctor").Stdout, "honors conditional writes")
		mend, want := r.breakBucket(s3test.IgnoreConditions), "bucket_no_conditional_writes"
		defer mend()
		if r.s3 == nil {
			want = "bucket_unusable"
		}
		require.Contains(t, r.Run("doctor", "--json").Exits(1).Envelope().Codes(), want)
	})
}

// The recovered run must adopt a step whose object is out of reach, and the
// bridge must find a result whose event it had acknowledged to the old Temporal.
func TestLosingTemporalWhileTheBucketRefusesFiresNothingTwice(t *testing.T) {
	onEachBucket(t, func(t *testing.T, r *rig) {
		mend, dev := r.breakBucket(s3test.Forbidden), r.Dev()
		formula := r.Formula("", r.node(hosts), harness.Node{ID: "hold", Run: `echo > "$OUT/held"; ` + harness.Hold, With: "depends_on: [hosts]"})
		id := r.OK("dag", "run", formula.Dir, "--no-wait", "--json").Envelope().ID
		formula.Await("held")
		dev.AwaitLog("a result is not in its bucket yet")
		dev.Kill()
		r.LoseTemporal()

		r.Dev()
		r.OK("recover")
		formula.Release()
		r.OK("wait", id.String())
		require.Equal(t, "hosts\n", formula.Read("fired"))
		mend()
		r.awaitObject(urnOf(id, "hosts"))
		r.reads(id, hosts, results.FromObject)
	})
}

func TestTheConsumerOutlastsPoisonAndItsOwnLoss(t *testing.T) {
	r := newRig(t, "file")
	r.Dev()
	s := r.Attach()
	_, _, err := s.Executions.Open(t.Context(), schemas.ExecutionStarted{Start: schemas.Start{ID: 7, Workflow: "Other", Input: []byte("{}")}})
	require.NoError(t, err)
	_, _, err = s.WAL.Append(t.Context(), schemas.MainChain(7), schemas.Draft{Type: schemas.EventStepSucceeded, Data: []byte(`{"result":1}`)})
	require.NoError(t, err)
	parked, err := bridge.Parked(t.Context(), s.Streams)
	require.NoError(t, err)
	testkit.Eventually(t, "the event is parked", func() bool {
		info, err := parked.Info(t.Context(), jetstream.WithSubjectFilter("*.*.*.materializer.*"))
		return err == nil && len(info.State.Subjects) == 1
	})

	require.NoError(t, s.Streams.JetStream.DeleteConsumer(t.Context(), wal.StreamName, "materializer"))
	id, _ := r.produce(hosts)
	r.awaitObject(urnOf(id, "hosts"))
}
