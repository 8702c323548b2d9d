package cluster_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// output is what the cluster commands print with --json.
type output struct {
	harness.Envelope
	schemas.ClusterApplyResult
	Changes   []cluster.Change `json:"changes"`
	Unapplied []cluster.Change `json:"unapplied_changes"`
}

func arguments(d *clustertest.Dir, args ...string) []string {
	return append(append([]string{"cluster"}, args...), "--config", d.Path, "--json")
}

// run runs `kedge cluster ARGS` on a directory, and requires the exit code.
func run(k *harness.Kedge, d *clustertest.Dir, exit int, args ...string) output {
	return harness.Decode[output](k.Run(arguments(d, args...)...).Exits(exit))
}

func startRaw(t *testing.T, s *stack.Stack, input string) client.WorkflowRun {
	t.Helper()
	options := client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}
	workflow, err := s.Temporal.ExecuteWorkflow(t.Context(), options, schemas.WorkflowClusterApply, json.RawMessage(input))
	require.NoError(t, err)
	return workflow
}

// moveUnder moves a directory into the worker's allowed root.
func moveUnder(t *testing.T, k *harness.Kedge, d *clustertest.Dir, name string) {
	require.NoError(t, os.Rename(d.Path, filepath.Join(k.Dir, name)))
	d.Path = filepath.Join(k.Dir, name)
}

func TestTheDemo(t *testing.T) {
	t.Parallel()
	printed := harness.Demo(t, "catalogue")
	require.Regexp(t, `web +critical +orders-db +#storefront-oncall`, printed)
	require.Contains(t, printed, "execution.succeeded")
}

func TestValidateAndPlanStartNothingAndWriteNothing(t *testing.T) {
	t.Parallel()
	k, d := harness.New(t), clustertest.New(t)
	run(k, d, 0, "validate")
	require.Len(t, run(k, d, 2, "plan", "--detailed-exitcode").Changes, 7)
	require.Equal(t, []string{"state_missing"}, run(k, d, 1, "status").Codes())
	require.NoDirExists(t, d.File("__cluster"))

	d.Apply()
	run(k, d, 0, "plan", "--detailed-exitcode")
	d.Replace("books.gq", "order { $b.isbn }", "order { $b.title }")
	require.Regexp(t, `^~ update query.books.titles\n +- +order { \$b.isbn }\n +\+ +order { \$b.title }\nPlan: 1 to update`, k.OK("cluster", "plan", "--config", d.Path).Stdout)
	d.Replace("books.pg", "I32?", "String?")
	require.Equal(t, []string{"schema_migration_unsupported"}, run(k, d, 1, "plan", "--detailed-exitcode").Codes())

	state, err := os.ReadDir(k.DataDir)
	require.NoError(t, err)
	require.Empty(t, state)
}

func TestApply(t *testing.T) {
	t.Parallel()
	kedge := harness.New(t)
	kedge.Dev("--inline-limit", "64")
	s := kedge.Attach()
	scenario := func(name string, test func(*testing.T, *harness.Kedge, *clustertest.Dir)) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kedge.For(t), clustertest.New(t))
		})
	}

	scenario("a new directory goes from files to answers, and back to a file", func(t *testing.T, k *harness.Kedge, _ *clustertest.Dir) {
		k.OK("cluster", "new", "fresh")
		require.Equal(t, []string{"file_exists"}, k.Run("cluster", "new", "fresh", "--json").Exits(1).Envelope().Codes())
		k.OK("cluster", "apply", "--config", "fresh")
		require.Contains(t, k.OK("cluster", "apply", "--config", "fresh").Stdout, "No changes")
		k.OK("cluster", "load", "--config", "fresh", "fresh/seed.jsonl")
		require.Equal(t, 1, k.Run("cluster", "load", "--config", "fresh", "fresh/seed.jsonl", "--json").Exits(1).Envelope().Diagnostics[0].Line)
		k.OK("cluster", "query", "--config", "fresh", "add_service", "--param", "name=007", "--param", "summary= a=b, c")
		require.Contains(t, k.OK("cluster", "query", "--config", "fresh", "services", "--json").Stdout, `{"s.name":"007","s.summary":" a=b, c"}`)
		require.Contains(t, k.Run("cluster", "query", "--config", "fresh", "callers", "--param", "nmae=api").Exits(2).Stderr, `did you mean "name"`)

		k.OK("cluster", "export", "--config", "fresh", "rows.jsonl")
		before := k.OK("cluster", "export", "--config", "fresh").Stdout
		k.OK("cluster", "load", "--config", "fresh", "rows.jsonl", "--mode", "overwrite")
		require.Equal(t, before, k.OK("cluster", "export", "--config", "fresh").Stdout)
	})
	scenario("a raw start with plain JSON applies", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		moveUnder(t, k, d, "raw")
		var result schemas.ClusterApplyResult
		require.NoError(t, startRaw(t, s, `{"config_dir": "raw"}`).Get(t.Context(), &result))
		require.True(t, result.Converged)
		d.RequireConverged(1)
		var steps []string
		for _, step := range k.Status(d.Head().Commit.Execution).Steps {
			steps = append(steps, step.Name)
		}
		require.Equal(t, []string{"read", "plan", "publish", "create.archive", "create.books", "commit"}, steps)
	})
	scenario("a raw start stays inside the allowed roots", func(t *testing.T, _ *harness.Kedge, d *clustertest.Dir) {
		for input, want := range map[string]string{
			`{}`:                               "one of config_dir and bundle",
			`{"configdir": "x"}`:               "configdir",
			`{"config_dir": 1}`:                "malformed",
			`{"bundle": "absent"}`:             "no bundle",
			`{"config_dir": "` + d.Path + `"}`: "may read only under",
			`{"config_dir": "raw", "storage": "` + d.Path + `"}`: "only a DAG's node",
		} {
			require.ErrorContains(t, startRaw(t, s, input).Get(t.Context(), nil), want)
		}
	})
	scenario("a delete waits for the printed command", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		d.Seeded().Replace(cluster.FileName, clustertest.ArchiveGraph, "")
		waiting := run(k, d, 3, "apply")
		require.Empty(t, waiting.Changes)
		require.Equal(t, []string{"delete graph.archive", "delete schema.archive"}, clustertest.Lines(waiting.Unapplied))
		require.Equal(t, waiting.ID, run(k, d, 3, "apply").ID)
		run(k, d, 2, "approve", "graph.archive")
		run(k, d, 1, "approve", "graph.books", "--as", "reviewer")

		k.OK(strings.Fields(strings.Replace(waiting.Waits[0].Remedy, "ACTOR", "reviewer", 1))[1:]...)
		k.OK("wait", waiting.ID.String())
		d.RequireConverged(2)
		dropped := harness.Decode[struct{ Dropped []struct{ Name string } }](k.OK(arguments(d, "dropped", "--graph", "archive")...)).Dropped
		require.Contains(t, k.OK("cluster", "export", "--config", d.Path, "--graph", "archive", "--dropped", dropped[0].Name).Stdout, `"old"`)
	})
	scenario("approvals come as an update and as a signal", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		d.Seeded().Replace(cluster.FileName, clustertest.ArchiveGraph, "").Replace("books.pg", clustertest.PagesLine, "")
		id := run(k, d, 3, "apply").ID
		workflowID := schemas.WorkflowID(schemas.WorkflowClusterApply, id)
		update := func(approval string) error {
			handle, err := s.Temporal.UpdateWorkflow(t.Context(), client.UpdateWorkflowOptions{
				WorkflowID: workflowID, UpdateName: "approve", Args: []any{json.RawMessage(approval)}, WaitForStage: client.WorkflowUpdateStageCompleted,
			})
			if err != nil {
				return err
			}
			return handle.Get(t.Context(), nil)
		}
		require.ErrorContains(t, update(`{"address": "graph.archive"}`), "actor")
		require.ErrorContains(t, update(`{"address": "graph.books", "actor": "a"}`), "no change")
		require.NoError(t, update(`{"address": "graph.archive", "actor": "by-update"}`))
		require.Contains(t, k.Run("wait", id.String()).Exits(3).Stderr, "schema.books")

		require.NoError(t, s.Temporal.SignalWorkflow(t.Context(), workflowID, "", "approve", json.RawMessage(`{"address": "schema.books", "actor": "by-signal"}`)))
		require.NoError(t, s.Temporal.GetWorkflow(t.Context(), workflowID, "").Get(t.Context(), nil))
		tombstones := d.Head().Observations
		require.Equal(t, "by-update", tombstones["graph.archive"].Actor)
		require.Equal(t, "by-signal", tombstones["schema.books.Book.pages"].Actor)
	})
	scenario("a signal that comes early is held", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		moveUnder(t, k, d.Seeded().Replace(cluster.FileName, clustertest.ArchiveGraph, ""), "early")
		workflow, err := s.Temporal.SignalWithStartWorkflow(t.Context(), "early", "approve", json.RawMessage(`{"address": "graph.archive", "actor": "a"}`),
			client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, schemas.WorkflowClusterApply, json.RawMessage(`{"config_dir": "early"}`))
		require.NoError(t, err)
		require.NoError(t, workflow.Get(t.Context(), nil))
		d.RequireConverged(2)
	})
	scenario("a wait ends with a cancellation, or with an apply of other content", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		original := d.Seeded().Read(cluster.FileName)
		d.Replace(cluster.FileName, clustertest.ArchiveGraph, "")
		k.OK("cancel", run(k, d, 3, "apply").ID.String())
		d.RequireLinear(1)

		waiting := run(k, d, 3, "apply").ID
		run(k, d.Write(cluster.FileName, original), 0, "apply")
		require.Equal(t, "apply_superseded", k.Status(waiting).Diagnostics[0].Code)
		d.RequireConverged(1)
	})
	scenario("a saved plan, the history and a rollback", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		d.Seeded().Append("books.pg", "node Author { name: String @key }\n")
		run(k, d, 0, "plan", "--out", d.File("saved"))
		d.Write("books.pg", "not reviewed")
		require.Equal(t, []string{"saved_plan_other_cluster"}, run(k, clustertest.New(t), 1, "apply", "--plan", d.File("saved")).Codes())
		require.Equal(t, []string{"update schema.books"}, clustertest.Lines(run(k, d, 0, "apply", "--plan", d.File("saved"), "--as", "team-a").Changes))
		require.Equal(t, []string{"saved_plan_stale"}, run(k, d, 1, "apply", "--plan", d.File("saved")).Codes())

		waiting := run(k, d, 3, "rollback", "1", "--as", "team-b")
		run(k, d, 0, "approve", "schema.books", "--as", "reviewer")
		k.OK("wait", waiting.ID.String())
		require.Regexp(t, `\n3 .* team-b +rollback to 1 .*\n2 .* team-a +apply .*\n1 .* ops `, k.OK("cluster", "history", "--config", d.Path).Stdout)
	})
	scenario("drift is reported, recorded and healed", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		d.Seeded().Write(d.Blob("query.books.book"), "altered")
		require.Equal(t, []string{"catalog_payload_mismatch"}, run(k, d, 0, "status").Codes())
		require.EqualValues(t, 2, run(k, d, 0, "refresh").Revision)
		run(k, d, 0, "apply")
		require.EqualValues(t, 3, run(k, d, 0, "import").Revision)
		require.Equal(t, []string{"state_lock_missing"}, run(k, d, 1, "force-unlock", "1").Codes())
		d.RequireConverged(3)
	})
	scenario("a failed apply reports what is stored, and lists what is not", func(t *testing.T, k *harness.Kedge, d *clustertest.Dir) {
		d.Seeded().Replace("books.gq", "query titles", "query names").Write("__cluster/resources/query/books/names", "a file in a directory's place")
		failed := run(k, d, 1, "apply")
		require.Equal(t, []string{"storage_unusable"}, failed.Codes())
		require.Empty(t, failed.Changes)
		require.Len(t, failed.Unapplied, 2)
		require.False(t, failed.Converged || failed.Changed)

		d.RequireLinear(1)

		d.Remove("__cluster/resources/query/books/names")
		run(k, d, 0, "apply")
		d.RequireConverged(2)
	})
}
