package dag_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

func testResults(t *testing.T, f *fixture) {
	f.file("hosts.json", `{"hosts": [{"name": "a b"}, {"name": "$(echo no)"}], "id": 9007199254740993}`)
	f.nodes(
		`{id: scan, run: cat hosts.json, output: json}`,
		`{id: exact, depends_on: [scan], when: 'result("scan").id == 9007199254740993', env_from: {ID: 'result("scan").id'}, run: 'printf %s "$ID"'}`,
		`{id: never, depends_on: [scan], when: 'len(result("scan").hosts) > 2', run: 'false'}`,
		`{id: each, depends_on: [scan], for_each: 'result("scan").hosts', env_from: {NAME: item.name}, run: 'printf %s "$KEDGE_ITEM_INDEX $NAME $KEDGE_RESULT_URN"'}`,
		`{id: none, for_each: [], run: 'false'}`,
		`{id: whole, depends_on: [scan, {node_id: never, kind: Always}], inputs: {IN: scan, NOTHING: never}, run: 'cat "$NOTHING" "$IN"', output: json}`,
	)
	ran := f.run(0)
	require.Equal(t, "skipped", ran.task("never").Status)
	require.JSONEq(t, `"9007199254740993"`, f.result(ran.task("exact").URN))
	items := "noetl://default/default/results/" + ran.ID.String() + "/f::each/1/"
	require.JSONEq(t, `["0 a b `+items+`0/1", "1 $(echo no) `+items+`1/1"]`, f.result(ran.task("each").URN))
	require.Equal(t, schemas.TaskCounts{"succeeded": 2}, ran.task("each").Items)
	require.JSONEq(t, `[]`, f.result(ran.task("none").URN))
	require.Equal(t, f.result(ran.task("scan").URN), f.result(ran.task("whole").URN))
}

func testLargeResults(t *testing.T, f *fixture) {
	f.nodes(
		`{id: rows, run: 'seq 30000 | sed "s/.*/{\"n\": &}/"', output: jsonl}`,
		`{id: deep, depends_on: [rows], when: 'len(result("rows")) == 30000 && result("rows")[20000].n == 20001', inputs: {ROWS: rows}, run: 'wc -l < "$ROWS"', output: json}`,
		`{id: some, depends_on: [rows], for_each: 'filter(result("rows"), .n % 15000 == 0)', inputs: {ROWS: rows}, run: 'cat "$ROWS"', output: jsonl}`,
		`{id: both, depends_on: [some], env_from: {N: 'map(result("some"), len(#))'}, run: 'echo "$N"', output: json}`,
	)
	ran := f.run(0)
	require.JSONEq(t, `30000`, f.result(ran.task("deep").URN))
	require.JSONEq(t, `[30000, 30000]`, f.result(ran.task("both").URN))
	require.Less(t, len(history(t, f.Attach(), ran.ID)), 128<<10, "results stay out of Temporal")
}

func testFaultyExpressions(t *testing.T, f *fixture) {
	f.nodes(
		`{id: text, run: echo hello}`,
		`{id: guard, depends_on: [text], when: 'result("text").ok', run: 'true'}`,
		`{id: list, depends_on: [text], for_each: 'result("text")', run: 'true'}`,
		`{id: variable, depends_on: [text], env_from: {N: 'result("text") + 1'}, run: 'true'}`,
		`{id: malformed, run: echo hello, output: json}`,
	)
	ran := f.run(1)
	for task, cause := range map[string]string{"guard": "not true or false", "list": "not a list", "variable": "env_from.N", "malformed": "not json"} {
		require.Equal(t, "failed", ran.task(task).Status, task)
		require.Contains(t, ran.task(task).Reason, cause)
	}
}
