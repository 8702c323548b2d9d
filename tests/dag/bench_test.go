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
	var small, large cost
	testkit.Compare(b, testkit.Comparison{
		Work: "a graph of 5,000 commands", Beside: "one of 500", Unit: "s", Rounds: 1, AtMost: 12,
		Ours: func() float64 { large = runGraph(b, 5000); return large.seconds },
		Peer: func() float64 { small = runGraph(b, 500); return small.seconds },
	})
	if small.peakMiB == 0 {
		return // this system does not tell
	}
	testkit.Compare(b, testkit.Comparison{
		Work: "peak memory of `kedge dev` with that graph", Beside: "with one of 500", Unit: "MiB", Rounds: 1, AtMost: 10,
		Ours: func() float64 { return large.peakMiB },
		Peer: func() float64 { return small.peakMiB },
	})
}

type cost struct{ seconds, peakMiB float64 }

// runGraph has a `kedge dev` of its own, since a peak never falls.
func runGraph(b *testing.B, tasks int) cost {
	f := newFixture(b, harness.New(b))
	dev := f.Dev()
	defer dev.Stop()
	wideGraph(f, tasks)
	seconds := testkit.Seconds(func() {
		output, err := f.Command("dag", "run", f.dir).CombinedOutput()
		require.NoError(b, err, "%s", output[max(0, len(output)-2000):])
	})
	require.Len(b, f.trace(), tasks)
	return cost{seconds, float64(dev.PeakMemory()) / (1 << 20)}
}
