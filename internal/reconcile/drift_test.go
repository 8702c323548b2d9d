package reconcile_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/testkit"
)

func TestDamagedBlobsAreFoundAndHealed(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books").Seeded()
	d.Remove(d.Blob("query.books.book"))
	d.Write(d.Blob("policy.staff"), "version: 1\n")
	for _, writes := range []bool{true, false} {
		survey, err := d.Root().Refresh(t.Context(), "ops")
		require.NoError(t, err)
		require.Equal(t, []string{"catalog_payload_mismatch", "catalog_payload_missing"}, clustertest.Codes(survey.Warnings))
		require.Equal(t, writes, survey.Written)
	}
	require.Equal(t, []string{"update policy.staff (payload_mismatch)", "update query.books.book (payload_missing)"}, clustertest.Lines(d.Apply().Commit.Changes))
	require.Equal(t, d.Read("staff.yaml"), d.Read(d.Blob("policy.staff")))
	d.RequireConverged(3)
}

func TestALostGraphIsNeverQuietlyReplaced(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	d.Remove("graphs/books.omni")
	require.Equal(t, []string{"approval_required"}, clustertest.Codes(d.Run(d.Request(), -1)))
	survey, err := d.Root().Refresh(t.Context(), "ops")
	require.NoError(t, err)
	require.Equal(t, []string{"graph_missing"}, clustertest.Codes(survey.Warnings))
	require.Equal(t, []string{"approval_required"}, clustertest.Codes(d.Run(d.Request(), -1)))
	require.NoDirExists(t, d.File("graphs/books.omni"))

	d.ApproveAll().Apply()
	require.Empty(t, d.Rows("books"))
	d.RequireConverged(3)
}

func TestADamagedStateFileIsRestoredFromTheHistory(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	whole := d.Read(stateFile)
	for _, damage := range []func(){
		func() { d.Remove(stateFile) },
		func() { d.Write(stateFile, whole[:100]) },
		func() { d.Replace(stateFile, "query.books.titles", "query.books.edited") },
	} {
		damage()
		d.Apply()
		require.Equal(t, whole, d.Read(stateFile))
	}
}

func TestImportAdoptsOnlyWhatExistsAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t)
	importAll := func() reconcile.Survey {
		survey, err := d.Root().Import(t.Context(), d.Request().Config, "ops")
		require.NoError(t, err)
		return survey
	}
	require.False(t, importAll().Written)
	rows := d.Seeded().Rows("books")
	d.Remove("__cluster")

	adopted := importAll().Head.Applied
	require.Equal(t, []cluster.Address{"graph.archive", "graph.books", "schema.archive", "schema.books"}, adopted.Resources.Addresses())
	require.NotEqual(t, d.Plan().ConfigDigest, adopted.ConfigDigest, "the queries have not been applied")
	require.False(t, importAll().Written)
	d.Apply()
	d.RequireConverged(2)
	require.Equal(t, rows, d.Rows("books"))
}

func TestForceUnlockGivesUpAnApplyWhoseGraphDoesNotOpen(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Seeded()
	stuck := d.Append("archive.pg", "node Shelf { name: String @key }\n").Request()
	require.NoError(t, d.Run(stuck, 2))
	d.Remove("graphs/archive.omni")
	d.Write("graphs/archive.omni/other", "not a database")

	root := d.Root()
	require.Equal(t, []string{"state_lock_id_mismatch"}, clustertest.Codes(root.ForceUnlock(t.Context(), "1", "ops")))
	require.NoError(t, root.ForceUnlock(t.Context(), stuck.Origin.Execution.String(), "ops"))
	require.NoError(t, root.CheckSettled(t.Context()))
	require.Equal(t, []string{"state_lock_missing"}, clustertest.Codes(root.ForceUnlock(t.Context(), "1", "ops")))
	require.EqualValues(t, 1, d.Head().Revision)
}

func TestOnSharedStorageAnOutageIsNeverReadAsAbsence(t *testing.T) {
	t.Parallel()
	bucket, database := s3test.Start(t), testkit.StartPostgres(t)
	sharedWithProjection := database.URL + "&pool_max_conns=4"
	d := clustertest.New(t).StoredAt(bucket.URLOf(s3test.Bucket+"/library"), sharedWithProjection).Seeded()
	apply, root := reshape(d).ApproveAll().Request(), d.Root()

	bucket.SetFault(s3test.Forbidden)
	plan, _, err := root.Plan(t.Context(), apply.Request)
	require.Nil(t, plan)
	require.Equal(t, []string{"storage_unusable"}, clustertest.Codes(reconcile.Classify(err)))
	bucket.SetFault(s3test.Healthy)

	require.NoError(t, d.Run(apply, 4))
	database.Crash()
	_, _, err = root.Plan(t.Context(), apply.Request)
	require.ErrorContains(t, err, "does not open")
	require.Error(t, root.RunStep(t.Context(), apply.Origin.Execution, "archive"))
	database.Start()

	d.Apply()
	d.RequireConverged(2)
	require.Contains(t, d.Rows("books"), `"name":"Tides"`)
	require.Contains(t, d.DroppedRows("archive"), `"old"`)
}
