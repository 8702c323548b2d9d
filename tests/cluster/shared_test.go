package cluster_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// applyEightAtOnce gives each process its own config. Unless env says otherwise
// each also has its own Temporal and log, so that only storage keeps them apart.
func applyEightAtOnce(t *testing.T, storage, database string, env ...string) *clustertest.Dir {
	const processes = 8
	var dirs []*clustertest.Dir
	var applies []*harness.Process
	for i := range processes {
		d := clustertest.New(t).StoredAt(storage, database).Replace("books.gq", "query titles", fmt.Sprint("query titles", i))
		dirs = append(dirs, d.Append("books.pg", fmt.Sprintln("// edition", i)))
		applies = append(applies, harness.New(t).With(env...).Start(arguments(d, "apply")...))
	}
	var last *clustertest.Dir
	for i, apply := range applies {
		result := harness.Decode[output](apply.Wait().Exits(0))
		revision, err := dirs[i].Root().Ledger.Revision(t.Context(), result.Revision)
		require.NoError(t, err)
		require.Equal(t, result.ID, revision.Commit.Execution)
		require.Contains(t, revision.Applied.Resources, cluster.Address(fmt.Sprint("query.books.titles", i)))
		if result.Revision == processes {
			last = dirs[i]
		}
	}
	require.NotNil(t, last)
	last.RequireConverged(processes)
	return last
}

// These are not parallel, since each takes eight processes.

func TestEightProcessesOnADirectory(t *testing.T) { applyEightAtOnce(t, t.TempDir(), "") }

func TestEightProcessesOnADirectoryWithOneDataDir(t *testing.T) {
	applyEightAtOnce(t, t.TempDir(), "", "KEDGE_DATA_DIR="+harness.TempDir(t))
}

func TestEightProcessesOnS3(t *testing.T) {
	storage, database := s3test.Start(t).URLOf(s3test.Bucket+"/library"), testkit.Postgres(t)
	env := append(s3test.Env(), "KEDGE_GRAPH_POSTGRES_URL="+database)
	d := applyEightAtOnce(t, storage, database, env...)

	k := harness.New(t).With(env...)
	run(k, d, 0, "load", "--graph", "books", d.File("books.jsonl"))
	status, answer := k.Serve(storage, "--unauthenticated").Ask("", "POST /graphs/books/queries/book", `{"params": {"isbn": "2"}}`)
	require.Equal(t, 200, status, answer)
	require.Contains(t, answer, "Knots")
	require.NoDirExists(t, d.File("graphs"))
	require.Equal(t, []string{"graph_database_missing"}, run(harness.New(t).With(s3test.Env()...), d, 1, "plan").Codes())
}

func TestAnApplyWaitsOutAnOutageOfItsGraphsDatabase(t *testing.T) {
	t.Parallel()
	database := testkit.StartPostgres(t)
	d := clustertest.New(t).StoredAt(s3test.Start(t).URL(), database.URL)
	k := harness.New(t).With(append(s3test.Env(), "KEDGE_GRAPH_POSTGRES_URL="+database.URL)...)
	database.Crash()
	apply := k.Start(arguments(d, "apply")...)
	apply.AwaitLog("storage is unavailable")
	k.OK("cancel", k.Executions()[0].ID.String())
	require.Equal(t, schemas.StatusCancelled, apply.Wait().Exits(1).Envelope().Status)

	apply = k.Start(arguments(d, "apply")...)
	apply.AwaitLog("storage is unavailable")
	database.Start()
	apply.Wait().Exits(0)
	d.RequireConverged(1)
}

func TestAnApplyToADirectoryDoesNotNeedTheProjection(t *testing.T) {
	t.Parallel()
	database := testkit.StartPostgres(t)
	database.Crash()
	k, d := harness.New(t).With("KEDGE_POSTGRES_URL="+database.URL), clustertest.New(t)
	run(k, d, 0, "apply")
	d.RequireConverged(1)
}
