package fleetstore

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// BenchmarkHosts is the log's share of a rollout, without agents, TLS or
// Temporal: each host takes its dispatch and reports twice.
func BenchmarkHosts(b *testing.B) {
	for _, hosts := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(hosts), func(b *testing.B) {
			var text strings.Builder
			text.WriteString("version: 1\nchannels: {prod: {rolloutPolicy: main}}\nrolloutPolicies: {main: {}}\nhosts:\n")
			for i := range hosts {
				fmt.Fprintf(&text, "  h%d: {channel: prod}\n", i)
			}
			c := newCluster(b)
			store := c.store()
			ctx, stop := context.WithCancel(b.Context())
			var following errgroup.Group
			following.Go(func() error { return store.Follow(ctx) })
			for round := 0; b.Loop(); round++ {
				report, err := store.Publish(ctx, c.sign(text.String(), fmt.Sprint("v", round), time.Now()), "ops")
				require.NoError(b, err)
				var agents errgroup.Group
				for i := range hosts {
					agents.Go(func() error { return converge(ctx, store, fmt.Sprint("h", i)) })
				}
				for run := report.Rollouts[0].Execution; ; {
					survey, err := store.Survey(ctx, run, time.Now())
					require.NoError(b, err)
					if !survey.Ready {
						break
					}
					require.NoError(b, store.Dispatch(ctx, run, survey.Batches+1))
				}
				require.NoError(b, agents.Wait())
			}
			b.ReportMetric(float64(hosts*b.N)/b.Elapsed().Seconds(), "hosts/s")
			stop()
			require.ErrorIs(b, following.Wait(), context.Canceled)
		})
	}
}

func converge(ctx context.Context, store *Store, host string) error {
	dispatch, _, err := store.AwaitDispatch(ctx, host, time.Hour)
	if err != nil {
		return err
	}
	if err := store.Report(ctx, healthy(dispatch, 1, 1)); err != nil {
		return err
	}
	return store.Report(ctx, healthy(dispatch, 2, 4))
}
