package cluster_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// moment is a point in an apply: the command has printed a line, or a file has appeared.
type moment struct {
	name, printed, file string
	short               string // the way of resuming that a short run tries here, if any
}

// killAt starts an apply and kills it at the moment. It looks often, since a step takes milliseconds.
func (m moment) killAt(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
	apply := k.Start(arguments(d, "apply")...)
	for deadline := time.Now().Add(testkit.Patience); ; time.Sleep(200 * time.Microsecond) {
		exited := apply.Exited()
		files, _ := filepath.Glob(d.File(m.file))
		if m.file != "" && len(files) > 0 || m.printed != "" && strings.Contains(apply.Stderr(), m.printed) {
			apply.Kill()
			return
		}
		require.False(t, exited || time.Now().After(deadline), "the moment never came:\n%s", apply.Stderr())
	}
}

// eachMoment kills an apply at each moment, and resumes it in both ways.
func eachMoment(t *testing.T, moments []moment, prepare func(*clustertest.Dir), check func(*testing.T, *clustertest.Dir)) {
	for _, m := range moments {
		for _, way := range []string{"apply again", "lose Temporal and recover"} {
			if m.short != way && !testkit.Long() {
				continue
			}
			t.Run(m.name+", "+way, func(t *testing.T) {
				t.Parallel()
				k, d := harness.New(t), clustertest.New(t)
				prepare(d)
				m.killAt(t, k, d)
				if way == "apply again" {
					run(k, d, 0, "apply")
				} else {
					k.LoseTemporal()
					k.OK("recover")
				}
				check(t, d)
				k.OK("wal", "verify")
				for _, execution := range k.Executions() {
					require.Equal(t, schemas.StatusSucceeded, execution.Status)
				}
			})
		}
	}
}

func TestSIGKILLDuringAFirstApply(t *testing.T) {
	t.Parallel()
	eachMoment(t, []moment{
		{name: "started", printed: "started execution"},
		{name: "read", printed: "succeeded read"},
		{name: "planning", file: "__cluster/recoveries/*.json"},
		{name: "planned", printed: "succeeded plan"},
		{name: "publishing", file: "__cluster/resources/query"},
		{name: "published", printed: "succeeded publish"},
		{name: "building a graph", file: "graphs", short: "lose Temporal and recover"},
		{name: "one graph in place", file: "graphs/archive.omni"},
		{name: "graphs created", printed: "succeeded create.books"},
		{name: "committing", file: "__cluster/revisions/*1.json"},
		{name: "publishing the revision", file: "__cluster/state.json"},
		{name: "committed", printed: "succeeded commit"},
	}, func(d *clustertest.Dir) { d.Bind("staff", "books") }, func(_ *testing.T, d *clustertest.Dir) { d.RequireConverged(1) })
}

func TestSIGKILLDuringAMigrationAndAnApprovedDelete(t *testing.T) {
	t.Parallel()
	eachMoment(t, []moment{
		{name: "read", printed: "succeeded read"},
		{name: "planning", file: "__cluster/recoveries/*.json"},
		{name: "published", printed: "succeeded publish"},
		{name: "migrated", printed: "succeeded migrate.books"},
		{name: "deleting", file: "graphs/.dropped", short: "apply again"},
		{name: "deleted", printed: "succeeded delete.archive"},
		{name: "committing", file: "__cluster/revisions/*2.json"},
		{name: "committed", printed: "succeeded commit"},
	}, func(d *clustertest.Dir) {
		d.Seeded().Replace("books.pg", clustertest.PagesLine, "    year: I32?\n").Replace("books.pg", "edge Cites: Book -> Book", `edge Quotes: Book -> Book @rename_from("Cites")`)
		d.Replace(cluster.FileName, clustertest.ArchiveGraph, "").ApproveAll()
	}, func(t *testing.T, d *clustertest.Dir) {
		d.RequireConverged(2)
		rows := d.Rows("books")
		require.Equal(t, 3, strings.Count(rows, `"Book"`))
		require.Equal(t, 1, strings.Count(rows, `"Quotes"`))
		require.Equal(t, 2, strings.Count(d.DroppedRows("books"), `"pages"`))
		require.Equal(t, 1, strings.Count(d.DroppedRows("archive"), `"Box"`))
	})
}

func TestAKilledApplyNeverOvertakesALaterOne(t *testing.T) {
	t.Parallel()
	k, d := harness.New(t), clustertest.New(t)
	moment{printed: "started execution"}.killAt(t, k, d)
	k.LoseTemporal()
	run(k, d.Replace("books.gq", "query titles", "query names"), 0, "apply")
	k.OK("recover")
	d.RequireConverged(2)
}

func TestAWaitForApprovalOutlivesTemporal(t *testing.T) {
	t.Parallel()
	k, d := harness.New(t), clustertest.New(t).Seeded().Replace(cluster.FileName, clustertest.ArchiveGraph, "")
	waiting := run(k, d, 3, "apply")
	k.LoseTemporal()
	run(k, d, 0, "approve", "graph.archive", "--as", "reviewer")
	require.Equal(t, waiting.ID, run(k, d, 0, "apply").ID)
	d.RequireConverged(2)
}
