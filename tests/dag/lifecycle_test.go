package dag_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func workflowID(id schemas.ID) string { return schemas.WorkflowID(schemas.WorkflowWorkspaceRun, id) }

// history is the newest run's history as text, with its payloads.
func history(t testing.TB, s *stack.Stack, id schemas.ID) string {
	var text strings.Builder
	for events := s.Temporal.GetWorkflowHistory(t.Context(), workflowID(id), "", false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
		event, err := events.Next()
		require.NoError(t, err)
		text.WriteString(event.String())
	}
	return text.String()
}

// reset takes a workflow back to before its first task, as the web UI can.
func reset(t testing.TB, s *stack.Stack, workflow string) {
	_, err := s.Temporal.ResetWorkflowExecution(t.Context(), &workflowservice.ResetWorkflowExecutionRequest{
		Namespace: s.Namespace, WorkflowExecution: &common.WorkflowExecution{WorkflowId: workflow}, WorkflowTaskFinishEventId: 4,
	})
	require.NoError(t, err)
}

func testAttach(t *testing.T, f *fixture) {
	f.file("say.sh", "echo old >> @OUT/trace")
	f.nodes(`{id: a, run: `+hold("a")+`}`, `{id: b, run: sh say.sh, depends_on: [a]}`)
	first := f.Start("dag", "run", f.dir, "--json")
	f.awaitTrace("a")
	first.AwaitLog("f::a")
	first.Signal(syscall.SIGINT)
	id := first.Wait().Exits(130).Envelope().ID

	f.file("say.sh", "echo new >> @OUT/trace")
	f.file("infra/dev/dag.yaml", "half an edit: [")
	second := f.Start("dag", "run", f.dir, "--json")
	second.AwaitLog("attached to execution " + id.String())
	f.release()
	require.Equal(t, id, second.Wait().Exits(0).Envelope().ID)
	require.Equal(t, []string{"a", "old"}, f.trace())
}

func testUnreportedEnd(t *testing.T, f *fixture) {
	f.nodes(`{id: a, run: ` + hold("a") + `}`)
	killed := f.Start("dag", "run", f.dir)
	killed.AwaitLog("f::a")
	id, err := schemas.ParseID(strings.Fields(killed.Stderr())[2])
	require.NoError(t, err)
	killed.Kill()
	f.release()
	_, err = f.Attach().Executions.Await(t.Context(), id, nil)
	require.NoError(t, err)

	again := f.run(0)
	require.Equal(t, id, again.ID)
	require.Equal(t, []string{"already_ended"}, again.Codes())
	require.Equal(t, []string{"a"}, f.trace())
	require.NotEqual(t, id, f.run(0).ID)
}

func testKey(t *testing.T, f *fixture) {
	f.nodes(`{id: a, run: 'echo a >> @OUT/trace'}`)
	id := f.run(0, "--key", "build-17").ID
	require.Equal(t, id, f.run(0, "--key", "build-17").ID)
	require.Equal(t, schemas.StatusSucceeded, f.run(0, "--key", "build-17", "--no-wait").Status)
	require.Equal(t, []string{"a"}, f.trace())
	require.NotEqual(t, id, f.run(0).ID)
	require.Equal(t, []string{"a", "a"}, f.trace())
}

func (f *fixture) pid(name string) int {
	content, err := os.ReadFile(filepath.Join(f.out, name))
	require.NoError(f.t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(content)))
	require.NoError(f.t, err)
	return pid
}

func testCancel(t *testing.T, f *fixture) {
	f.nodes(
		`{id: a, run: 'trap "echo stopped >> @OUT/trace; exit 1" TERM; echo a >> @OUT/trace; sleep 600 & wait'}`,
		`{id: ask, approval: "May it?"}`,
		`{id: b, run: 'echo b >> @OUT/trace', depends_on: [{node_id: a, kind: Always}]}`,
	)
	id := f.run(0, "--no-wait").ID
	f.awaitTrace("a")
	f.OK("cancel", id.String())
	require.Equal(t, []string{"a", "stopped"}, f.trace())
	ended := f.follow(1, id)
	require.Equal(t, schemas.StatusCancelled, ended.Status)
	require.Equal(t, map[string]string{"a": "cancelled", "ask": "cancelled", "b": "cancelled"}, ended.statuses())
	require.Equal(t, []string{"approval_not_waiting"}, f.json(1, "dag", "approve", id.String()).Codes())
}

func testDoubt(t *testing.T, f *fixture) {
	f.nodes(
		`{id: a, run: '[ -e @OUT/go ] && exit; echo $PPID > @OUT/supervisor; echo $$ > @OUT/command; echo a >> @OUT/trace; exec sleep 600'}`,
		`{id: b, run: 'echo b >> @OUT/trace', depends_on: [a]}`,
	)
	running := f.Start("dag", "run", f.dir, "--json")
	f.awaitTrace("a")
	require.NoError(t, syscall.Kill(f.pid("supervisor"), syscall.SIGKILL))
	require.NoError(t, syscall.Kill(f.pid("command"), syscall.SIGKILL))
	doubted := harness.Decode[report](running.Wait().Exits(3))
	require.Equal(t, map[string]string{"a": "in_doubt", "b": "pending"}, doubted.statuses())
	require.Equal(t, doubted.ID, f.run(3).ID)

	f.release()
	f.OK("resolve", doubted.task("a").URN.String(), "--as", "retry")
	require.EqualValues(t, 2, f.follow(0, doubted.ID).task("a").URN.Attempt)
	require.Equal(t, []string{"a", "b"}, f.trace())
}

func testSecrets(t *testing.T, f *fixture) {
	f.nodes(`{id: a, secrets: [DEPLOY_TOKEN], run: 'echo $DEPLOY_TOKEN | tee @OUT/trace; echo $DEPLOY_TOKEN >&2; false'}`)
	shown := f.Run("dag", "run", f.dir, "--json").Exits(1)
	id := shown.Envelope().ID
	require.Equal(t, []string{secretValue}, f.trace())
	recorded := history(t, f.Attach(), id)
	require.Contains(t, recorded, "f::a")
	require.NotContains(t, recorded, "DEPLOY_TOKEN", "no command passes through Temporal")
	require.NotContains(t, shown.Stdout+shown.Stderr+recorded+f.OK("events", id.String(), "--json").Stdout+f.OK("logs", id.String()).Stdout, secretValue)
}

func testRawStart(t *testing.T, f *fixture) {
	f.nodes(`{id: a, run: 'echo a >> @OUT/trace'}`, `{id: ask, approval: {}, depends_on: [a]}`)
	temporal := f.Attach().Temporal
	start := func(input string) client.WorkflowRun {
		run, err := temporal.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, "WorkspaceRun", json.RawMessage(input))
		require.NoError(t, err)
		return run
	}
	run := start(`{"config_dir": "` + filepath.Base(f.dir) + `"}`)
	testkit.Eventually(t, "the status query shows the approval", func() bool {
		var status schemas.WorkflowStatus
		answer, err := temporal.QueryWorkflow(t.Context(), run.GetID(), "", schemas.QueryStatus)
		return err == nil && answer.Get(&status) == nil && status.Status == schemas.StatusWaiting
	})
	require.NoError(t, temporal.SignalWorkflow(t.Context(), run.GetID(), "", "answer", json.RawMessage(`{"approved": true, "actor": "ops"}`)))
	var result schemas.WorkspaceRunResult
	require.NoError(t, run.Get(t.Context(), &result))
	require.Equal(t, schemas.TaskCounts{"succeeded": 2}, result.Counts)
	require.Equal(t, []string{"a"}, f.trace())

	require.ErrorContains(t, start(`{"config_dir": "`+f.out+`"}`).Get(t.Context(), nil), "--allow-root")
	require.ErrorContains(t, start(`{}`).Get(t.Context(), nil), "names no workspace")
}

// The first run records its tasks in one order, and the run after the reset finds them done in another.
func testReset(t *testing.T, f *fixture) {
	f.nodes(
		`{id: late, run: 'until grep -q third @OUT/trace; do sleep 0.05; done; echo late >> @OUT/trace'}`,
		`{id: first, run: 'echo first >> @OUT/trace'}`,
		`{id: second, run: 'echo second >> @OUT/trace', depends_on: [first]}`,
		`{id: third, run: 'echo third >> @OUT/trace', depends_on: [second]}`,
		`{id: held, run: `+hold("held")+`, depends_on: [late]}`,
		`{id: last, run: 'echo last >> @OUT/trace', depends_on: [held]}`,
	)
	s, id := f.Attach(), f.run(0, "--no-wait").ID
	f.awaitTrace("held")
	reset(t, s, workflowID(id))
	f.release()
	f.follow(0, id)

	reset(t, s, workflowID(id))
	require.NoError(t, s.Temporal.GetWorkflow(t.Context(), workflowID(id), "").Get(t.Context(), nil))
	require.Equal(t, []string{"first", "second", "third", "late", "held", "last"}, f.trace())
}

func testTerminated(t *testing.T, f *fixture) {
	f.nodes(`{id: a, run: 'echo a >> @OUT/trace'}`, `{id: b, run: `+hold("b")+`, depends_on: [a]}`)
	id := f.run(0, "--no-wait").ID
	f.awaitTrace("b")
	require.NoError(t, f.Attach().Temporal.TerminateWorkflow(t.Context(), workflowID(id), "", "by hand"))
	require.Equal(t, map[string]string{"a": "succeeded", "b": "in_doubt"}, f.follow(1, id).statuses())
	f.release()
	require.Equal(t, []string{"step_in_doubt"}, f.json(1, "resume", id.String()).Codes())

	// A resumption that was refused is no way round the refusal.
	temporal := f.Attach().Temporal
	raw, err := temporal.ExecuteWorkflow(t.Context(), client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, "WorkspaceRun", schemas.WorkspaceRunInput{Resumes: id})
	require.NoError(t, err)
	require.ErrorContains(t, raw.Get(t.Context(), nil), "nobody can tell")
	answer, err := temporal.QueryWorkflow(t.Context(), raw.GetID(), "", schemas.QueryStatus)
	require.NoError(t, err)
	var refused schemas.WorkflowStatus
	require.NoError(t, answer.Get(&refused))
	require.Equal(t, []string{"step_in_doubt"}, f.json(1, "resume", refused.Execution.String()).Codes())

	f.json(0, "resume", id.String(), "--rerun-in-doubt")
	require.Equal(t, []string{"a", "b", "b"}, f.trace())
}

func testPool(t *testing.T, f *fixture, dev *harness.Dev) {
	f.define(`{servers: [{name: builder, pool: arm}], formulas: [{id: f, server: builder, nodes: [{id: a, secrets: [ONLY_THERE], run: 'cat note'}]}]}`,
		`composition: {formulas: [{formula_id: f}]}`)
	f.file("note", "from the snapshot")
	running := f.Start("dag", "run", f.dir, "--json")
	running.AwaitLog("kedge worker --pool arm")
	require.Contains(t, f.OK("status", harness.StartedExecution(running)).Stdout, "no worker of pool arm")
	f.Beside(dev).With("ONLY_THERE=present").Role("worker", "--pool", "arm")
	require.JSONEq(t, `"from the snapshot"`, f.result(harness.Decode[report](running.Wait().Exits(0)).task("a").URN))
}
