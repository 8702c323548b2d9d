package dag_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

// wideGraph defines tasks in 20 chains, each appending its name to the trace.
func wideGraph(f *fixture, tasks int) {
	const chains = 20
	nodes := make([]string, tasks)
	for i := range nodes {
		after := ""
		if i >= chains {
			after = fmt.Sprint("t", i-chains)
		}
		nodes[i] = fmt.Sprintf(`{id: t%d, run: 'echo t%[1]d >> @OUT/trace', depends_on: [%s]}`, i, after)
	}
	f.nodes(nodes...)
}

func BenchmarkLargeGraph(b *testing.B) {
	small, large := runGraph(b, 500), runGraph(b, 5000)
	testkit.CompareSizes(b, "a graph of 5,000 commands", "500 commands", large, small)
}

// runGraph has a `kedge dev` of its own, since a peak never falls.
func runGraph(b *testing.B, tasks int) testkit.Cost {
	f := newFixture(b, harness.New(b))
	dev := f.Dev()
	defer dev.Stop()
	wideGraph(f, tasks)
	seconds := testkit.Seconds(func() {
		output, err := f.Command("dag", "run", f.dir).CombinedOutput()
		require.NoError(b, err, "%s", output[max(0, len(output)-2000):])
	})
	require.Len(b, f.trace(), tasks)
	return testkit.Cost{Seconds: seconds, PeakBytes: dev.PeakMemory()}
}
