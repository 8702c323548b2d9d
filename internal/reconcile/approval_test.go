package reconcile_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
)

func TestAGraphsPolicyStaysUntilTheGraphIsGone(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t)
	unbound := d.Read(cluster.FileName)
	before := d.Bind("staff", "archive").Seeded().Head()
	d.Write(cluster.FileName, unbound).Replace(cluster.FileName, clustertest.ArchiveGraph, "")
	require.Equal(t, []string{"approval_required"}, clustertest.Codes(d.Run(d.Request(), -1)))
	require.Equal(t, before, d.Head())

	head := d.ApproveAll().Apply()
	require.Equal(t, []string{"delete graph.archive", "delete policy.staff", "delete schema.archive"}, clustertest.Lines(head.Commit.Changes))
	tombstone := head.Observations["graph.archive"]
	require.Equal(t, "reviewer", tombstone.Actor)
	require.Equal(t, store.Retention, tombstone.KeptUntil.Sub(tombstone.DeletedAt))
	d.RequireConverged(2)
}

func TestAnApprovalIsBoundToItsChangeAndUsedOnce(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	withPages := d.Read("books.pg")
	plan := d.Replace("books.pg", clustertest.PagesLine, "").Plan()
	require.Equal(t, "drop_property Book.pages (2 rows)", plan.Changes[0].Migration.Steps[0].String())
	require.Empty(t, d.ApproveAll().Plan().Unapproved())

	d.Replace("books.pg", "edge Cites: Book -> Book\n", "")
	plan, warnings, err := d.Root().Plan(t.Context(), d.Request().Request)
	require.NoError(t, err)
	require.Len(t, plan.Unapproved(), 1)
	require.Equal(t, []string{"approval_stale"}, clustertest.Codes(warnings))

	d.Write("books.pg", withPages).Replace("books.pg", clustertest.PagesLine, "").Apply()
	d.Write("books.pg", withPages).Apply()
	require.Len(t, d.Replace("books.pg", clustertest.PagesLine, "").Plan().Unapproved(), 1, "the same drop again")

	_, err = d.Root().Approve(t.Context(), d.Plan().Gates, "graph.books", "reviewer")
	require.Equal(t, []string{"approval_not_required"}, clustertest.Codes(err))
}

func TestAnApplyOfOtherContentEndsAWait(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	original := d.Read(cluster.FileName)
	waiting := d.Replace(cluster.FileName, clustertest.ArchiveGraph, "").Request()
	require.Error(t, d.Run(waiting, -1))
	d.ApproveAll().Write(cluster.FileName, original).Apply()

	waiting.Waited = true
	require.Equal(t, []string{reconcile.CodeSuperseded}, clustertest.Codes(d.Run(waiting, -1)))
	d.RequireConverged(1)
}
