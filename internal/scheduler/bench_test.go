package scheduler

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// BenchmarkPlan measures one pass over 1,000 and over 10,000 pending tasks, each
// a job of its own, on 100 workers. In "roomy" every task is placed; in
// "crowded" 400 are, and the rest are told why they wait.
func BenchmarkPlan(b *testing.B) {
	for name, cores := range map[string]func(tasks int) int64{
		"roomy":   func(tasks int) int64 { return int64(tasks) / 100 },
		"crowded": func(int) int64 { return 4 },
	} {
		b.Run(name, func(b *testing.B) {
			small, large := backlog(b, 1000, cores(1000)), backlog(b, 10_000, cores(10_000))
			millis := func(s *sim, passes int) func() float64 {
				return func() float64 {
					runtime.GC()
					return 1000 / float64(passes) * testkit.Seconds(func() {
						for range passes {
							require.Len(b, s.Plan(s.now), len(s.Jobs))
						}
					})
				}
			}
			testkit.Compare(b, testkit.Comparison{
				Work: "schedule 10,000 pending tasks, " + name, Beside: "1,000 tasks", Unit: "ms", Rounds: 9, AtMost: 12,
				Ours: millis(large, 4), Peer: millis(small, 40),
			})
			testkit.Compare(b, testkit.Comparison{
				Work: "memory to hold and schedule them, " + name, Beside: "1,000 tasks", Unit: "MiB", Rounds: 3, AtMost: 10,
				Ours: func() float64 { return mebibytes(b, 10_000, cores(10_000)) },
				Peer: func() float64 { return mebibytes(b, 1000, cores(1000)) },
			})
		})
	}
}

// mebibytes is what a backlog's state keeps, and all that one pass over it allocates.
func mebibytes(b *testing.B, tasks int, cores int64) float64 {
	settled := func() (stats runtime.MemStats) {
		runtime.GC()
		runtime.GC() // the first only moves pooled buffers aside
		runtime.ReadMemStats(&stats)
		return stats
	}
	empty := settled()
	s := backlog(b, tasks, cores)
	loaded := settled()
	require.Len(b, s.Plan(s.now), tasks)
	return float64(loaded.HeapAlloc-empty.HeapAlloc+settled().TotalAlloc-loaded.TotalAlloc) / (1 << 20)
}

func backlog(b *testing.B, tasks int, cores int64) *sim {
	s := newSim(b)
	for i := range 100 {
		s.join(fmt.Sprintf("w%03d", i), cores)
	}
	for i := range tasks {
		l := s.local(user(fmt.Sprint("user", i%20)), band(job.Bands[i%3]))
		l.Demand.Resources.MemoryBytes = int64(i%8) << 20
		s.Apply(Change{Admit: &l})
	}
	return s
}
