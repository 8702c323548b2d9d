package dag_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

func testFailure(t *testing.T, f *fixture) {
	f.nodes(
		`{id: bad, run: 'echo disk is full >&2; exit 7'}`,
		`{id: after, run: 'true', depends_on: [bad]}`,
		`{id: mend, run: 'true', depends_on: [{node_id: bad, kind: onfailure}]}`,
		`{id: tidy, run: 'true', depends_on: [{node_id: after, kind: ALWAYS}]}`,
		`{id: optional, run: 'false', on_error: Continue}`,
		`{id: other, run: [echo, '$HOME'], depends_on: [optional]}`,
		`{id: slow, run: sleep 600, timeout: 200ms}`,
	)
	ran := f.run(1)
	require.Equal(t, map[string]string{
		"bad": "failed", "after": "skipped", "mend": "succeeded", "tidy": "succeeded", "optional": "failed", "other": "succeeded", "slow": "failed",
	}, ran.statuses())
	require.Equal(t, []string{"task_failed", "task_failed"}, ran.Codes())
	require.Equal(t, 7, *ran.task("bad").ExitCode)
	require.JSONEq(t, `"$HOME\n"`, f.result(ran.task("other").URN))
	require.Contains(t, ran.task("slow").Reason, "timeout")
	require.Contains(t, f.OK("dag", "show", "--execution", ran.ID.String()).Stdout, "disk is full")
}

func testFailFast(t *testing.T, f *fixture) {
	f.define(`
formulas:
- {id: a, nodes: [{id: bad, run: 'until [ -e @OUT/trace ]; do sleep 0.05; done; false'}]}
- {id: b, nodes: [{id: long, run: `+hold("long")+`}, {id: next, run: 'true', depends_on: [long]}]}
- {id: undo, nodes: [{id: it, run: 'true'}]}
`, `composition: {fail_fast: true, formulas: [{formula_id: a}, {formula_id: b}, {formula_id: undo, depends_on: [{formula_id: a, condition: failed}]}]}`)
	ran := f.run(1)
	require.Equal(t, map[string]string{"a::bad": "failed", "b::long": "cancelled", "b::next": "skipped", "undo::it": "succeeded"}, ran.statuses())
	require.Equal(t, schemas.StatusFailed, ran.Status)
}

func testRetries(t *testing.T, f *fixture) {
	f.nodes(
		`{id: flaky, run: 'echo $KEDGE_IDEMPOTENCY_KEY >> @OUT/trace; [ $(wc -l < @OUT/trace) = 2 ]', on_error: Retry}`,
		`{id: hopeless, run: 'false', on_error: Retry, max_retries: 1}`,
	)
	ran := f.run(1)
	second := ran.task("flaky").URN
	first := second
	first.Attempt = 1
	require.Equal(t, []string{first.IdempotencyKey(), second.IdempotencyKey()}, f.trace())
	require.Equal(t, map[string]string{"flaky": "succeeded", "hopeless": "failed"}, ran.statuses())
	require.EqualValues(t, 2, ran.task("hopeless").URN.Attempt)
}

func testOverlap(t *testing.T, f *fixture) {
	f.define(`
formulas:
- {id: a, nodes: [{id: n, run: `+hold("a")+`}]}
- {id: b, nodes: [{id: n, run: `+hold("b")+`}]}
- {id: c, nodes: [{id: n, run: 'test -e @OUT/go'}]}
`, `composition: {max_parallel_tasks: 2, formulas: [{formula_id: a}, {formula_id: b}, {formula_id: c}]}`)
	id := f.run(0, "--no-wait").ID
	f.awaitTrace("a")
	f.awaitTrace("b")
	require.Equal(t, map[string]string{"a::n": "running", "b::n": "running", "c::n": "pending"}, f.json(0, "dag", "show", "--execution", id.String()).statuses())
	f.release()
	f.follow(0, id)
}

func testGates(t *testing.T, f *fixture) {
	f.define(`
formulas:
- {id: db, nodes: [{id: n, run: 'true'}]}
- {id: app, nodes: [{id: n, run: 'true'}]}
- {id: edge, nodes: [{id: n, run: 'true'}]}
- {id: last, nodes: [{id: n, run: 'true'}]}
`, `
composition:
  formulas:
  - formula_id: db
  - {formula_id: app, depends_on: [db], health_gate: {command: 'echo poll >> @OUT/trace; wc -l < @OUT/trace', expect: "3", interval_seconds: 0.05}}
  - {formula_id: edge, depends_on: [app], health_gate: {command: echo no, expect: "yes", timeout_seconds: 0.5}}
  - {formula_id: last, depends_on: [edge]}
`)
	conn := f.Attach().Streams.NATS
	notices, err := conn.SubscribeSync("provisioning.dag.>")
	require.NoError(t, err)
	require.NoError(t, conn.Flush())

	ran := f.run(1)
	require.Len(t, f.trace(), 3)
	require.Equal(t, map[string]string{
		"db::n": "succeeded", "app::health-gate": "succeeded", "app::n": "succeeded", "edge::health-gate": "failed", "edge::n": "skipped", "last::n": "skipped",
	}, ran.statuses())

	want := []string{
		"formula.started db", "formula.completed db",
		"formula.started app", "healthgate.checking app", "healthgate.passed app", "formula.completed app",
		"formula.started edge", "healthgate.checking edge", "healthgate.failed edge", "formula.failed edge",
	}
	var got []string
	for seen := map[string]bool{}; len(got) < len(want); {
		message, err := notices.NextMsg(testkit.Patience)
		require.NoError(t, err)
		var notice schemas.DAGNotification
		require.NoError(t, json.Unmarshal(message.Data, &notice))
		if notice.Execution == ran.ID && !seen[notice.ID] {
			seen[notice.ID], got = true, append(got, strings.TrimPrefix(message.Subject, "provisioning.dag.")+" "+notice.Formula)
		}
	}
	require.Equal(t, want, got)
}
