package reconcile_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
)

const stateFile = "__cluster/state.json"

func TestASecondApplyLeavesTheLedgerAlone(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books")
	require.Equal(t, []cluster.Address{"graph.books"}, d.Apply().Applied.Resources["policy.staff"].AppliesTo)
	before := d.Read(stateFile)
	d.Append(cluster.FileName, "# a comment\n").Append("books.gq", "// and another\n").Apply()
	require.Equal(t, before, d.Read(stateFile))
}

func TestOneEditIsOneChange(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books")
	d.Apply()
	d.Replace("books.gq", "order { $b.isbn }", "order { $b.title }")
	require.Equal(t, []string{"update query.books.titles"}, clustertest.Lines(d.Plan().Changes))
	d.Apply()
	d.RequireConverged(2)

	d.Replace(cluster.FileName, "[books]", "[books, archive]")
	require.Equal(t, []string{"update policy.staff (now applies to [graph.archive graph.books])"}, clustertest.Lines(d.Plan().Changes))
	d.Apply()
	d.RequireConverged(3)
}

func TestAnUnsupportedMigrationFailsThePlanAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	d.Replace("books.pg", "pages: I32?", "pages: String?").Append("archive.pg", "node Shelf { name: String @key }\n")
	_, _, err := d.Root().Plan(t.Context(), d.Request().Request)
	require.Equal(t, []string{"schema_migration_unsupported"}, clustertest.Codes(err))
	for range 2 {
		require.Equal(t, []string{"schema_migration_unsupported"}, clustertest.Codes(d.Run(d.Request(), -1)))
	}
	require.NoError(t, d.Root().CheckSettled(t.Context()))
	d.RequireLinear(1)
}

// reshape makes edits that need every kind of step: a create, a migration with a rename and a drop, and a delete.
func reshape(d *clustertest.Dir) *clustertest.Dir {
	d.Replace("books.pg", "title: String", `name: String @rename_from("title")`).Replace("books.pg", clustertest.PagesLine, "    year: I32?\n")
	d.Replace("books.gq", "$b.title", "$b.name").Replace("books.gq", "title: $title", "name: $title")
	return d.Replace(cluster.FileName, clustertest.ArchiveGraph, "  annex: {schema: archive.pg}\n")
}

func TestAnApplyThatStopsAfterAnyCallIsFinishedByTheNext(t *testing.T) {
	t.Parallel()
	for calls := 1; calls <= 6; calls++ {
		t.Run(fmt.Sprint(calls), func(t *testing.T) {
			t.Parallel()
			d := clustertest.New(t).Seeded()
			killed := reshape(d).ApproveAll().Request()
			require.NoError(t, d.Run(killed, calls))
			if calls < 6 {
				require.Equal(t, []string{reconcile.CodeRecoveryPending}, clustertest.Codes(d.Root().CheckSettled(t.Context())))
			}
			head := d.Apply()
			require.Equal(t, killed.Origin.Execution, head.Commit.Execution)
			require.Len(t, head.Approvals, 2)

			require.NoError(t, d.Run(killed, -1), "the killed execution resumes")
			d.RequireConverged(2)
			require.Equal(t, 3, strings.Count(d.Rows("books"), `"name":`))
			require.Equal(t, 2, strings.Count(d.DroppedRows("books"), `"pages":`))
			require.Contains(t, d.DroppedRows("archive"), `"old"`)
		})
	}
}

func TestARevisionThatWasCommittedButNotPublishedIsPublished(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	first := d.Read(stateFile)
	d.Append("books.gq", "query none() { match { $b: Book } return { $b.isbn } limit 1 }\n").Apply()
	second := d.Read(stateFile)
	d.Write(stateFile, first).Apply()
	require.Equal(t, second, d.Read(stateFile))
}

func TestAFailedStepKeepsThatGraphsOldMetadataAndRecordsTheRest(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books").Seeded()
	before := d.Head().Applied.Resources
	d.Append("archive.pg", "node Shelf { name: String @key }\n").Append("books.pg", "node Author { name: String @key }\n")
	d.Replace(cluster.FileName, "queries: books.gq}", "queries: books.gq, external_blobs: {allow: [{base: 's3://any/', scope: server_safe}]}}")
	d.Replace("staff.yaml", "writers: [writer]", "writers: [writer, reader]")
	apply, root := d.Request(), d.Root()
	require.NoError(t, d.Run(apply, 3)) // archive is migrated, and books is next

	outside, err := schema.Parse("outside", []byte(strings.Replace(d.Read("books.pg"), "Author", "Other", 1)))
	require.NoError(t, err)
	require.NoError(t, root.Graphs.Migrate(t.Context(), "books", before["schema.books"].Digest, outside))
	require.ErrorIs(t, root.RunStep(t.Context(), apply.Origin.Execution, "books"), store.ErrConflict)
	own, _, err := root.Finish(t.Context(), apply.Origin.Execution, apply.Since, "books failed")
	require.NoError(t, err)

	require.Equal(t, []string{"update schema.archive"}, clustertest.Lines(own.Commit.Changes))
	require.Equal(t, "books failed", own.Commit.Failure)
	for _, address := range []cluster.Address{"graph.books", "schema.books", "policy.staff"} {
		require.Equal(t, before[address], own.Applied.Resources[address], address)
	}
	require.NoError(t, own.Check())
}

func TestAnInterruptedApplyDoesNotBringBackOldContent(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t)
	old := d.Request()
	old.Origin.RequestedAt = time.Now().Add(-time.Hour)
	d.Replace("books.gq", "query titles", "query names").Apply()
	require.Equal(t, []string{reconcile.CodeSuperseded}, clustertest.Codes(d.Run(old, -1)))
	d.RequireConverged(1)

	d.Remove(d.Blob("query.books.book"))
	refreshed, err := d.Root().Refresh(t.Context(), "ops")
	require.NoError(t, err)
	require.True(t, refreshed.Written)
	require.Equal(t, []string{reconcile.CodeSuperseded}, clustertest.Codes(d.Run(old, -1)), "a refresh does not hide the later apply")
}

func TestASavedPlanAppliesExactlyOrNotAtAll(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	save := func() reconcile.Apply {
		apply := d.Request()
		apply.Reviewed = d.Plan()
		return apply
	}
	d.Replace("books.gq", "query titles", "query reviewed")
	reviewed, twice := save(), save()
	d.Replace("books.gq", "query reviewed", "query later")
	require.NoError(t, d.Run(reviewed, -1))
	require.Contains(t, d.Head().Applied.Resources, cluster.Address("query.books.reviewed"))
	require.Equal(t, []string{"saved_plan_stale"}, clustertest.Codes(d.Run(twice, -1)))

	drifted := save()
	d.Remove(d.Blob("query.books.book"))
	require.Equal(t, []string{"saved_plan_stale"}, clustertest.Codes(d.Run(drifted, -1)))
}

func TestRollbackIsAnOrdinaryApplyOfOldContent(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	first := d.Head()
	d.Replace("books.gq", "query titles", "query names").Apply()
	rollback := func(target string) error {
		apply := d.Request()
		apply.Config, apply.Rollback = nil, target
		return d.Run(apply, -1)
	}
	require.NoError(t, rollback("previous"))
	require.Equal(t, first.Applied, d.Head().Applied)
	require.EqualValues(t, 1, d.Head().Commit.RollbackTo)
	d.RequireLinear(3)

	require.Equal(t, []string{"revision_not_found"}, clustertest.Codes(rollback("9")))
	d.Append("books.pg", "node Author { name: String @key }\n").Apply()
	require.Equal(t, []string{"approval_required"}, clustertest.Codes(rollback("1")), "going back drops the new type")
}

func TestCancellingBeforeAnyGraphChangedCommitsNothing(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	apply := reshape(d).ApproveAll().Request()
	require.NoError(t, d.Run(apply, 2))
	own, _, err := d.Root().Finish(t.Context(), apply.Origin.Execution, apply.Since, "cancelled")
	require.NoError(t, err)
	require.Zero(t, own.Revision)
	require.NoError(t, d.Root().RunStep(t.Context(), apply.Origin.Execution, "archive"), "a late step does nothing")
	d.RequireLinear(1)
}

func TestABlobLostAfterAGraphChangedDoesNotKeepTheChangeFromTheLedger(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	apply := reshape(d).ApproveAll().Request()
	require.NoError(t, d.Run(apply, 5))
	d.Remove("__cluster/resources")
	_, _, err := d.Root().Finish(t.Context(), apply.Origin.Execution, apply.Since, "")
	require.NoError(t, err)
	d.RequireConverged(2)
}
