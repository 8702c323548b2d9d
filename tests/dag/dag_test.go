package dag_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

const secretValue = "correct-horse-battery"

// TestRuns holds the cases that can share one `kedge dev`.
func TestRuns(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	dev := k.With("DEPLOY_TOKEN=" + secretValue).Dev()
	for name, test := range map[string]func(*testing.T, *fixture){
		"a failure stops only what depends on it":        testFailure,
		"fail_fast stops the rest and spares clean-ups":  testFailFast,
		"each retry is a new attempt":                    testRetries,
		"independent formulas overlap within the limit":  testOverlap,
		"gates pass, fail and are announced":             testGates,
		"running again attaches and edits stay out":      testAttach,
		"an end that nobody saw is reported, not redone": testUnreportedEnd,
		"a key names one run for good":                   testKey,
		"cancel ends commands":                           testCancel,
		"a dead supervisor leaves its step in doubt":     testDoubt,
		"secrets reach commands and nothing else":        testSecrets,
		"a raw start reads config_dir":                   testRawStart,
		"a reset fires nothing twice":                    testReset,
		"a terminated run is resumed only with consent":  testTerminated,
		"guards, items and inputs use results":           testResults,
		"large results are fetched":                      testLargeResults,
		"a faulty expression fails its task":             testFaultyExpressions,
		"requests carry their key":                       testRequests,
		"an unanswered request is in doubt":              testUnansweredRequest,
		"resume adopts what is unchanged":                testResume,
		"resume adopts the items that succeeded":         testResumeItems,
		"an approval waits for its answer":               testApproval,
		"a rejection and a timeout fail their approvals": testRejection,
		"a release applies, rolls out and runs a job":    func(t *testing.T, f *fixture) { testRelease(t, f, dev) },
		"a failure rolls the cluster back":               testRollback,
		"cancel reaches a child":                         testCancelChild,
		"a pool's tasks wait for its worker":             func(t *testing.T, f *fixture) { testPool(t, f, dev) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newFixture(t, k))
		})
	}
}

func TestTheExampleRunsWithNothingConfigured(t *testing.T) {
	t.Parallel()
	f := newFixture(t, harness.New(t))
	f.dir = filepath.Join(testkit.RepoRoot(t), "examples", "workspace")
	before, err := os.ReadDir(f.dir)
	require.NoError(t, err)

	ran := f.run(0)
	require.JSONEq(t, `"headings on each page: [1,1,1]\n"`, f.result(ran.task("check::report").URN))
	for _, task := range ran.Tasks {
		require.Equal(t, "succeeded", task.Status, task.Name)
	}
	require.Contains(t, f.OK("dag", "export", "--execution", ran.ID.String(), "--format", "mermaid").Stdout, "check::health-gate (succeeded)")
	after, err := os.ReadDir(f.dir)
	require.NoError(t, err)
	require.Len(t, after, len(before), "commands work in a copy")
}
