package testkit

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Comparison is one row of `make bench`: some work, measured beside its peer.
type Comparison struct {
	Work, Beside string
	// Unit is that of both figures, such as "steps/s" or "ms".
	Unit string
	// Ours and Peer each measure once. They take turns, so that noise meets both alike.
	Ours, Peer func() float64
	// Rounds is how often. Zero means 5.
	Rounds int
	// AtLeast or AtMost is the target for ours over the peer's. With neither, the ratio is only reported.
	AtLeast, AtMost float64
}

// Compare reports the medians and their ratio, also to the file that KEDGE_BENCH_REPORT
// names. A missed target fails nothing. Run the benchmark with -benchtime=1x.
func Compare(b *testing.B, c Comparison) {
	b.Helper()
	var ours, peers []float64
	for range cmp.Or(c.Rounds, 5) {
		peers, ours = append(peers, c.Peer()), append(ours, c.Ours())
	}
	ratio, target := Median(ours)/Median(peers), "reported"
	verdict := map[bool]string{true: "met", false: "MISSED"}
	switch {
	case c.AtLeast > 0:
		target = fmt.Sprintf("≥ %g×: %s", c.AtLeast, verdict[ratio >= c.AtLeast])
	case c.AtMost > 0:
		target = fmt.Sprintf("≤ %g×: %s", c.AtMost, verdict[ratio <= c.AtMost])
	}
	row := fmt.Sprintf("| %s | %s %s | %s | %s %s | %.2f× | %s |\n", c.Work, figure(Median(ours)), c.Unit, c.Beside, figure(Median(peers)), c.Unit, ratio, target)
	fmt.Print(row)
	if path := os.Getenv("KEDGE_BENCH_REPORT"); path != "" {
		report, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644)
		require.NoError(b, err)
		_, err = report.WriteString(row)
		require.NoError(b, cmp.Or(err, report.Close()))
	}
}

// Cost is what one run of some work took.
type Cost struct {
	Seconds   float64
	PeakBytes int64
}

// CompareSizes reports whether ten times the work takes at most 12 times the time and 10 times the memory.
func CompareSizes(b *testing.B, work, beside string, large, small Cost) {
	b.Helper()
	row := func(work, unit string, limit float64, of func(Cost) float64) {
		Compare(b, Comparison{
			Work: work, Beside: beside, Unit: unit, Rounds: 1, AtMost: limit,
			Ours: func() float64 { return of(large) }, Peer: func() float64 { return of(small) },
		})
	}
	row(work, "s", 12, func(c Cost) float64 { return c.Seconds })
	if small.PeakBytes > 0 { // not every system tells
		row("peak memory with "+work, "MiB", 10, func(c Cost) float64 { return float64(c.PeakBytes) / (1 << 20) })
	}
}

// Median is the middle value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Seconds is how long work takes.
func Seconds(work func()) float64 {
	began := time.Now()
	work()
	return time.Since(began).Seconds()
}

// LiveKiB is the size of what is reachable on Go's heap.
func LiveKiB() float64 {
	runtime.GC()
	runtime.GC() // a sync.Pool lets go only at the second
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1024
}

func figure(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
