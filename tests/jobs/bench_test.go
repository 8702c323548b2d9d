package jobs

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/starter"
	"github.com/kedgeworks/kedge/tests/harness"
)

func BenchmarkFederation(b *testing.B) {
	east, west := harness.StartCluster(b, "east", "--cpu", "64"), harness.StartCluster(b, "west", "--cpu", "64")
	harness.Pair(east.Kedge, west.Kedge, "west", west.Server.API)
	ctx := b.Context()
	client := must(starter.Dial(ctx, starter.Options{DataDir: east.DataDir}))
	defer client.Close()
	jobs := must(client.Jobs(ctx))
	run := func(cluster string) (schemas.JobStatus, error) {
		status, err := jobs.Run(ctx, starter.NewJobSpec("true"), schemas.JobInput{Cluster: cluster})
		if err != nil {
			return status, err
		}
		return jobs.Wait(ctx, status)
	}

	testkit.Compare(b, testkit.Comparison{
		Work: "a job's end on the peer shows at the parent", Beside: "a 3 s polling tick (a fixed figure)", Unit: "ms", Rounds: 31, AtMost: 0.1,
		Peer: func() float64 { return 3000 },
		Ours: func() float64 { // both clusters read one clock, and EndedAt is the peer's
			status := must(run("west"))
			require.Equal(b, schemas.JobSucceeded, status.Status)
			return time.Since(status.EndedAt).Seconds() * 1000
		},
	})

	const count, atOnce = 64, 16
	throughput := func(cluster string) func() float64 {
		return func() float64 {
			return count / testkit.Seconds(func() {
				var group errgroup.Group
				group.SetLimit(atOnce)
				ended := make([]schemas.JobStatus, count)
				for i := range ended {
					group.Go(func() (err error) {
						ended[i], err = run(cluster)
						return err
					})
				}
				require.NoError(b, group.Wait())
				for _, status := range ended { // the workflows' last work counts too
					require.Equal(b, schemas.StatusSucceeded, must(client.Wait(ctx, status.Execution)).Status)
				}
			})
		}
	}
	testkit.Compare(b, testkit.Comparison{
		Work: "64 jobs handed off, 16 at once", Beside: "the same jobs run locally", Unit: "jobs/s", Rounds: 3, AtLeast: 0.5,
		Ours: throughput("west"), Peer: throughput(schemas.LocalCluster),
	})
}

// BenchmarkBacklog submits every job at once to a pool with room for a few, so that most of them wait.
func BenchmarkBacklog(b *testing.B) {
	small, large := drainBacklog(b, 100), drainBacklog(b, 1000)
	testkit.CompareSizes(b, "a backlog of 1,000 jobs", "100 jobs", large, small)
}

func drainBacklog(b *testing.B, count int) (cost testkit.Cost) {
	cluster, ctx := harness.StartCluster(b, "east", "--cpu", "8"), b.Context()
	defer cluster.Server.Stop()
	client := must(starter.Dial(ctx, starter.Options{DataDir: cluster.DataDir}))
	defer client.Close()
	jobs := must(client.Jobs(ctx))
	cost.Seconds = testkit.Seconds(func() {
		var submitting errgroup.Group
		submitting.SetLimit(16)
		submitted := make([]schemas.JobStatus, count)
		for i := range submitted {
			submitting.Go(func() (err error) {
				submitted[i], err = jobs.Run(ctx, starter.NewJobSpec("true"), schemas.JobInput{Cluster: schemas.LocalCluster})
				return err
			})
		}
		require.NoError(b, submitting.Wait())
		for _, status := range submitted {
			require.Equal(b, schemas.StatusSucceeded, must(client.Wait(ctx, status.Execution)).Status)
		}
	})
	cost.PeakBytes = cluster.Server.PeakMemory()
	return cost
}
