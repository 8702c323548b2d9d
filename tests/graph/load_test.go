package graph_test

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

const loadSchema = `
node Service {
  slug: String @key
  tier: enum(gold, silver, tin) @index
  replicas: I32
  about: String @index
  since: DateTime
}
edge Calls: Service -> Service { rate: F64 }
`

// BenchmarkLoad times `kedge cluster load` into an empty SQLite graph. The time
// of loading nothing is taken off, because starting up would flatter the ratio.
func BenchmarkLoad(b *testing.B) {
	none := load(b, 0)
	small, large := load(b, 100_000), load(b, 1_000_000)
	small.Seconds, large.Seconds = small.Seconds-none.Seconds, large.Seconds-none.Seconds
	testkit.CompareSizes(b, "a load of 1,000,000 rows", "100,000 rows", large.Cost, small.Cost)
	testkit.Compare(b, testkit.Comparison{
		Work: "Peak memory of that load", Beside: "the limit", Unit: "MiB", Rounds: 1, AtMost: 1,
		Ours: func() float64 { return float64(large.PeakBytes) / (1 << 20) },
		Peer: func() float64 { return 256 },
	})
	b.ReportMetric(large.cpu-none.cpu, "cpu-s/1M")
	b.ReportMetric(small.cpu-none.cpu, "cpu-s/100k")
}

type cost struct {
	testkit.Cost
	cpu float64
}

func load(b *testing.B, rows int) cost {
	k := harness.New(b)
	k.Write("services.pg", loadSchema)
	dir := filepath.Dir(k.Write("cluster.yaml", "version: 1\ngraphs:\n  services: {schema: services.pg}\n"))
	k.OK("cluster", "apply", "--config", dir)
	file := filepath.Join(dir, "rows.jsonl")
	writeRows(b, file, rows)

	cmd, start := k.Command("cluster", "load", "--config", dir, "--graph", "services", file), time.Now()
	output, err := cmd.CombinedOutput()
	wall, state := time.Since(start), cmd.ProcessState
	require.NoError(b, err, "%s", output)
	peak := state.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" { // which alone counts in bytes
		peak <<= 10
	}
	return cost{testkit.Cost{Seconds: wall.Seconds(), PeakBytes: peak}, (state.UserTime() + state.SystemTime()).Seconds()}
}

// writeRows writes as many edges as nodes. Keys and ends are in no order, which
// is the hard case for an index.
func writeRows(b *testing.B, path string, rows int) {
	file, err := os.Create(path)
	require.NoError(b, err)
	out, random, nodes := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 0)), rows/2
	slug := func(i int) string { return fmt.Sprintf("svc-%08x", uint32(i)*2654435761) }
	for i := range nodes {
		_, _ = fmt.Fprintf(out, `{"type":"Service","data":{"slug":%q,"tier":%q,"replicas":%d,"about":"Routes requests for team t%d","since":"2026-01-31T09:30:00Z"}}`+"\n",
			slug(i), []string{"gold", "silver", "tin"}[i%3], i%9, random.IntN(5000))
	}
	for range rows - nodes {
		_, _ = fmt.Fprintf(out, `{"edge":"Calls","from":%q,"to":%q,"data":{"rate":%.2f}}`+"\n",
			slug(random.IntN(nodes)), slug(random.IntN(nodes)), random.Float64())
	}
	require.NoError(b, out.Flush())
	require.NoError(b, file.Close())
}
