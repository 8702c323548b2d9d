package dag_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

func testResume(t *testing.T, f *fixture) {
	f.file("changed.sh", "echo v1 >> @OUT/trace")
	f.file("broken.sh", "false")
	f.nodes(
		`{id: kept, run: 'echo kept >> @OUT/trace; echo built > artefact; echo 5', output: json}`,
		`{id: changed, run: sh changed.sh, depends_on: [kept]}`,
		`{id: spared, run: 'echo spared >> @OUT/trace', depends_on: [changed]}`,
		`{id: broken, run: sh broken.sh, depends_on: [spared]}`,
		`{id: last, run: 'cat artefact "$IN" >> @OUT/trace', inputs: {IN: kept}, when: 'result("kept") == 5', depends_on: [broken]}`,
	)
	failed := f.run(1)
	f.file("changed.sh", "false")
	again := f.json(1, "resume", failed.ID.String())
	require.Equal(t, "skipped", again.task("spared").Status)
	require.Equal(t, []string{"kept", "v1", "spared"}, f.trace())

	f.file("changed.sh", "echo v2 >> @OUT/trace")
	f.file("broken.sh", "true")
	mended := f.json(0, "resume", failed.ID.String())
	require.Equal(t, []string{"kept", "v1", "spared", "v2", "built", "5"}, f.trace())
	require.Equal(t, failed.task("kept").URN, mended.task("kept").AdoptedFrom)
	require.Equal(t, failed.task("spared").URN, mended.task("spared").AdoptedFrom, "though the run between never reached it")
	require.Equal(t, again.ID, f.Status(mended.ID).Parent)

	require.Equal(t, mended.ID, f.json(0, "resume", failed.ID.String()).ID, "resuming again repeats nothing")
	require.Equal(t, []string{"nothing_to_resume"}, f.json(1, "resume", mended.ID.String()).Codes())
	require.Equal(t, []string{"unknown_task"}, f.json(1, "resume", mended.ID.String(), "--rerun", "f::chnaged").Codes())
	f.json(0, "resume", mended.ID.String(), "--rerun", "f::changed")
	require.Equal(t, []string{"kept", "v1", "spared", "v2", "built", "5", "v2"}, f.trace())
}

func testResumeItems(t *testing.T, f *fixture) {
	f.nodes(
		`{id: first, run: '[ ! -e @OUT/trace ] || [ -e @OUT/go ]'}`,
		`{id: each, depends_on: [first], for_each: 'keys({c: 0, b: 0, a: 0})', run: 'echo $KEDGE_ITEM >> @OUT/trace; [ $KEDGE_ITEM != b ] || [ -e @OUT/go ] && printf $KEDGE_ITEM'}`,
	)
	failed := f.run(1)
	require.Equal(t, schemas.TaskCounts{"succeeded": 2, "failed": 1}, failed.task("each").Items)
	require.Equal(t, "skipped", f.json(1, "resume", failed.ID.String(), "--rerun", "f::first").task("each").Status)
	f.release()
	resumed := f.json(0, "resume", failed.ID.String())
	require.ElementsMatch(t, []string{"a", "b", "c", "b"}, f.trace())
	require.JSONEq(t, `["a", "b", "c"]`, f.result(resumed.task("each").URN))
}
