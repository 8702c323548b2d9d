package dag_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

func testApproval(t *testing.T, f *fixture) {
	f.nodes(
		`{id: ask, approval: "Ship it?"}`,
		`{id: ship, depends_on: [ask], env_from: {WHO: 'result("ask").actor'}, run: 'echo $WHO >> @OUT/trace'}`,
		`{id: later, approval: {}, depends_on: [ship], when: 'false'}`,
	)
	waiting := f.run(3)
	id := waiting.ID.String()
	require.Equal(t, "waiting", waiting.task("ask").Status)
	require.Contains(t, f.OK("status", id).Stdout, "Ship it?")
	require.Equal(t, []string{"approval_not_waiting"}, f.json(1, "dag", "approve", id, "later").Codes())
	require.Equal(t, []string{"unknown_task"}, f.json(1, "dag", "approve", id, "f::ship").Codes())

	f.OK("dag", "approve", id, "--as", "ops")
	f.follow(0, waiting.ID)
	require.Equal(t, []string{"ops"}, f.trace())
	f.OK("dag", "approve", id, "f::ask")
	require.Equal(t, []string{"approval_answered"}, f.json(1, "dag", "reject", id, "ask").Codes())
}

func testRejection(t *testing.T, f *fixture) {
	f.nodes(
		`{id: one, approval: {}}`,
		`{id: two, approval: {}}`,
		`{id: brief, approval: {}, timeout: 1s, depends_on: [two]}`,
		`{id: undo, run: 'true', depends_on: [{node_id: one, kind: OnFailure}]}`,
	)
	id := f.run(3).ID
	require.Equal(t, []string{"ambiguous_approval"}, f.json(1, "dag", "approve", id.String()).Codes())
	f.OK("dag", "reject", id.String(), "one", "--as", "ops", "--comment", "not today")
	f.OK("dag", "approve", id.String(), "two")
	testkit.Eventually(t, "the run has ended", func() bool { return f.Status(id).Status.IsFinal() })
	ended := f.follow(1, id)
	require.Equal(t, map[string]string{"one": "failed", "two": "succeeded", "brief": "failed", "undo": "succeeded"}, ended.statuses())
	require.Equal(t, "rejected by ops: not today", ended.task("one").Reason)
	require.Equal(t, "nobody answered in time", ended.task("brief").Reason)
}
