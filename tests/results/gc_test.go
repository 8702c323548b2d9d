package results_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// everything makes a collection remove every execution that has ended.
var everything = []string{"--delete", "--retention", "0s", "--grace", "0s"}

func testCollection(t *testing.T, r *rig) {
	s := r.Attach()
	messages := func(name string) uint64 {
		stream, err := s.Streams.JetStream.Stream(t.Context(), name)
		require.NoError(t, err)
		return stream.CachedInfo().State.Msgs
	}

	r.run("removes nothing by default, in grace or in a dry run", func(t *testing.T, r *rig) {
		keys, executions := r.keys(), len(r.Executions())
		require.Equal(t, executions, r.collect("--delete").SkippedRetention)
		require.Equal(t, executions, r.collect("--delete", "--retention", "0s").SkippedGrace)
		dry := r.collect(everything[1:]...)
		require.True(t, dry.DryRun)
		require.Len(t, dry.Candidates, executions)
		require.Equal(t, len(keys), dry.Objects)
		r.Run("result", "gc", "--delete", "--grace", "-1h").Exits(2)
		require.Equal(t, keys, r.keys())
		require.Len(t, r.Executions(), executions)
	})

	r.run("racing live executions removes nothing of theirs", func(t *testing.T, r *rig) {
		var formulas []*harness.Formula
		var runs []harness.FormulaRun
		for range 3 {
			formula := r.Formula("", r.node(hosts), harness.Node{
				ID: "use", Run: `cp "$HOSTS" "$OUT/copy"; echo > "$OUT/used"; ` + harness.Hold, With: "depends_on: [hosts], inputs: {HOSTS: hosts}",
			})
			formulas, runs = append(formulas, formula), append(runs, formula.Start())
			r.collect(everything...)
		}
		for _, formula := range formulas {
			testkit.Eventually(t, "a result has been used", func() bool { return r.collect(everything...).SkippedLive == 3 && formula.Read("used") != "" })
		}
		for i, run := range runs {
			id, err := schemas.ParseID(run.ID)
			require.NoError(t, err)
			r.awaitObject(urnOf(id, "hosts"))
			r.reads(id, hosts, results.FromObject)
			require.Contains(t, r.OK("logs", run.ID).Stdout, "web-2999")
			require.True(t, hosts.text == formulas[i].Read("copy"))
			formulas[i].Release()
			run.Wait().Exits(0)
		}
		r.OK("wal", "verify")
	})

	r.run("on a schedule removes objects, sources, logs and chains", func(t *testing.T, r *rig) {
		schedule := s.Temporal.ScheduleClient().GetHandle(t.Context(), schemas.CollectScheduleID)
		_, err := schedule.Describe(t.Context())
		require.Error(t, err, "there is none by default")
		r.OK("result", "gc", "--schedule", "24h")
		r.OK(append([]string{"result", "gc", "--schedule", "1s"}, everything...)...)
		testkit.Eventually(t, "a scheduled collection has run", func() bool { return len(r.keys()) == 0 })
		r.OK("result", "gc", "--schedule", "off")
		r.OK("result", "gc", "--schedule", "off")
		_, err = schedule.Describe(t.Context())
		require.Error(t, err)

		testkit.Eventually(t, "the collections themselves are collected", func() bool { return r.collect(everything...).Scanned == 0 })
		require.NoError(t, s.WAL.Scan(t.Context(), wal.Everything, 0, func(event schemas.Event) error {
			require.Zero(t, event.Execution, "only owners' chains are left, but here is %s of %s", event.Type, event.Chain)
			return nil
		}))
		require.Zero(t, messages(tasklog.StreamName))
		inventory, err := s.Source.Inventory(t.Context())
		require.NoError(t, err)
		require.Empty(t, inventory.Results)
		require.Equal(t, uint64(2*len(inventory.Bundles)), messages("OBJ_"+source.BucketName), "only young bundles are left")
	})
}
