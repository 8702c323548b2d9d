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
	k := harness.New(b)
	k.Dev()
	measure := func(tasks int) func() float64 {
		return func() float64 {
			f := newFixture(b, k)
			wideGraph(f, tasks)
			seconds := testkit.Seconds(func() {
				output, err := f.Command("dag", "run", f.dir).CombinedOutput()
				require.NoError(b, err, "%s", output[max(0, len(output)-2000):])
			})
			require.Len(b, f.trace(), tasks)
			return seconds
		}
	}
	testkit.Compare(b, testkit.Comparison{
		Work: "a graph of 5,000 commands", Beside: "one of 500", Unit: "s", Ours: measure(5000), Peer: measure(500), Rounds: 1, AtMost: 12,
	})
}
