package fleetstore

import (
	"crypto"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const twoChannels = `
version: 1
hosts:
  a: {channel: east}
  b: {channel: west}
channels:
  east: {rolloutPolicy: main}
  west: {rolloutPolicy: main}
rolloutPolicies:
  main: {onOffline: skip, offlineAfter: 1m}
disruptionBudgets:
  - {selector: {all: true}, maxInFlight: 1}
`

// cluster is one JetStream, on which each Store stands for a process.
type cluster struct {
	t    testing.TB
	conn *streams.Conn
	key  crypto.Signer
}

func newCluster(t testing.TB) *cluster {
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	key, err := manifest.GenerateKey(manifest.Ed25519)
	require.NoError(t, err)
	return &cluster{t, conn, key}
}

func (c *cluster) store() *Store {
	log, err := wal.Open(c.t.Context(), c.conn)
	require.NoError(c.t, err)
	bundles, err := source.Open(c.t.Context(), c.conn, source.DefaultInlineLimit)
	require.NoError(c.t, err)
	return New(log, bundles)
}

func (c *cluster) sign(fleetYAML, release string, at time.Time) *manifest.Signed {
	content, _, err := manifest.Resolve("fleet.yaml", []byte(fleetYAML), manifest.Overrides{Release: release})
	require.NoError(c.t, err)
	signed, err := manifest.Sign("fleet.json", schemas.MustJSON(content), c.key, "", at)
	require.NoError(c.t, err)
	return signed
}

func (c *cluster) publish(release string) (east, west schemas.ID) {
	report, err := c.store().Publish(c.t.Context(), c.sign(twoChannels, release, time.Now()), "ops")
	require.NoError(c.t, err)
	return report.Rollouts[0].Execution, report.Rollouts[1].Execution
}

func (c *cluster) offer(host string) (schemas.Dispatch, bool) {
	dispatch, found, err := c.store().AwaitDispatch(c.t.Context(), host, 0)
	require.NoError(c.t, err)
	return dispatch, found
}

// healthy returns the events from first to last, counted from 1, of a host that converges.
func healthy(d schemas.Dispatch, first, last int) schemas.EventBatch {
	return schemas.EventBatch{Hostname: d.Hostname, DispatchID: d.ID, Events: []schemas.HostEvent{
		{Kind: schemas.DispatchAck, Seq: 1, At: d.EnqueuedAt},
		{Kind: schemas.ActivationCompleted, Seq: 2, At: d.EnqueuedAt, Closure: d.TargetClosure},
		{Kind: schemas.ProbeTopologyDeclared, Seq: 3, At: d.EnqueuedAt},
		{Kind: schemas.SoakConverged, Seq: 4, At: d.EnqueuedAt, Closure: d.TargetClosure},
	}[first-1 : last]}
}

func race(actions ...func()) {
	var running sync.WaitGroup
	for _, action := range actions {
		running.Go(action)
	}
	running.Wait()
}

func TestProcessesShareOneBudget(t *testing.T) {
	c := newCluster(t)
	one, other := c.store(), c.store()
	for round := range 10 {
		east, west := c.publish(fmt.Sprint("v", round))
		race(
			func() { assert.NoError(t, one.Dispatch(t.Context(), east, 1)) },
			func() { assert.NoError(t, other.Dispatch(t.Context(), west, 1)) },
			func() { assert.NoError(t, other.Dispatch(t.Context(), east, 1)) },
		)
		_, toA := c.offer("a")
		_, toB := c.offer("b")
		require.NotEqual(t, toA, toB, "exactly one host has the budget's place")
		survey, err := one.Survey(t.Context(), east, time.Now())
		require.NoError(t, err)
		require.Equal(t, 1, survey.Batches, "a batch goes out once")
	}
}

func TestAnAcknowledgementAndAPauseAgreeOnWhichCameFirst(t *testing.T) {
	c := newCluster(t)
	api, operator := c.store(), c.store()
	for round := range 10 {
		east, _ := c.publish(fmt.Sprint("v", round))
		require.NoError(t, api.Dispatch(t.Context(), east, 1))
		dispatch, _ := c.offer("a")
		var refusal error
		race(
			func() { refusal = api.Report(t.Context(), healthy(dispatch, 1, 1)) },
			func() {
				_, err := operator.Steer(t.Context(), "east", schemas.SteerPause, "ops", "")
				assert.NoError(t, err)
			},
		)
		summary, err := c.store().Summary(t.Context(), "east")
		require.NoError(t, err)
		if refusal != nil {
			require.True(t, diag.HasCode(refusal, schemas.CodeDispatchWithdrawn), refusal)
			require.Equal(t, 1, summary.Counts.Pending)
		} else {
			require.Equal(t, 1, summary.Counts.Activating)
			require.NoError(t, api.Report(t.Context(), healthy(dispatch, 2, 4)))
		}
	}
}

func TestEventsAreStoredOnceAndInOrder(t *testing.T) {
	c, ctx := newCluster(t), t.Context()
	east, _ := c.publish("v1")
	one, other := c.store(), c.store()
	require.NoError(t, one.Dispatch(ctx, east, 1))
	dispatch, _ := c.offer("a")

	require.NoError(t, one.Report(ctx, healthy(dispatch, 1, 1)))
	require.NoError(t, other.Report(ctx, healthy(dispatch, 1, 1)))
	require.True(t, diag.HasCode(other.Report(ctx, healthy(dispatch, 3, 4)), schemas.CodeEventRefused), "a gap")
	require.True(t, diag.HasCode(other.Report(ctx, healthy(dispatch, 1, 0)), schemas.CodeEventRefused), "no events")
	require.NoError(t, one.Report(ctx, healthy(dispatch, 2, 3)))
	require.NoError(t, other.Report(ctx, healthy(dispatch, 2, 4)))

	replay, err := c.store().Replay(ctx, "east", nil)
	require.NoError(t, err)
	require.Len(t, replay.Hosts[0].Steps, 4)
	require.Equal(t, schemas.HostConverged, replay.Hosts[0].State)
}

func TestTheStateOutlivesItsExecutions(t *testing.T) {
	c, ctx := newCluster(t), t.Context()
	east, _ := c.publish("v1")
	store := c.store()
	require.NoError(t, store.Dispatch(ctx, east, 1))
	dispatch, _ := c.offer("a")
	require.NoError(t, store.Report(ctx, healthy(dispatch, 1, 4)))
	survey, err := store.Survey(ctx, east, time.Now())
	require.NoError(t, err)
	require.Equal(t, schemas.RolloutConverged, survey.Summary.State)
	before, err := store.Status(ctx, "")
	require.NoError(t, err)

	require.NoError(t, store.log.Purge(ctx, wal.OfExecution(east)))
	restarted := c.store()
	after, err := restarted.Status(ctx, "")
	require.NoError(t, err)
	require.Equal(t, before, after)
	_, err = restarted.Publish(ctx, c.sign(twoChannels, "v0", time.Now().Add(-time.Minute)), "ops")
	require.True(t, diag.HasCode(err, fleet.CodeDowngrade), err)
}

func TestARollbackCountsAfterItsRolloutHasEnded(t *testing.T) {
	c, ctx := newCluster(t), t.Context()
	east, _ := c.publish("v1")
	api := c.store()
	require.NoError(t, api.Dispatch(ctx, east, 1))
	dispatch, _ := c.offer("a")
	require.NoError(t, api.Report(ctx, healthy(dispatch, 1, 1)))
	require.NoError(t, api.Update(ctx, func(*fleet.State) (schemas.FleetEvent, error) {
		return schemas.HostsExpired{Execution: east, Hosts: []schemas.SilentHost{{Host: "a", LastSeq: 1}}}, nil
	}))
	survey, err := api.Survey(ctx, east, time.Now())
	require.NoError(t, err)
	require.Equal(t, schemas.RolloutFailed, survey.Summary.State)
	c.publish("v2")

	quarantinedAfterRollbackOf := func(host string) []schemas.Quarantine {
		require.NoError(t, api.Report(ctx, schemas.EventBatch{Hostname: host, DispatchID: dispatch.ID, Events: []schemas.HostEvent{
			{Kind: schemas.ActivationFailed, Seq: 2}, {Kind: schemas.RollbackComplete, Seq: 3},
		}}))
		status, err := c.store().Status(ctx, "")
		require.NoError(t, err)
		return status.Quarantine
	}
	require.Empty(t, quarantinedAfterRollbackOf("b"), "a host of another channel has no say")
	quarantined := quarantinedAfterRollbackOf("a")
	require.Len(t, quarantined, 1)
	require.Equal(t, "v1", quarantined[0].Closure)
	require.Equal(t, quarantined, quarantinedAfterRollbackOf("a"), "a repeat changes nothing")
}

func TestSilenceCountsOnlyWhileAnAPIRuns(t *testing.T) {
	c, ctx := newCluster(t), t.Context()
	began := time.Now()
	since, runs := HeardSince(ctx, c.conn.NATS)
	require.False(t, runs)
	require.False(t, since.Before(began))

	stop, err := Announce(c.conn.NATS, "")
	require.NoError(t, err)
	defer stop()
	api, runs := AskAPI(ctx, c.conn.NATS)
	require.True(t, runs)
	require.Positive(t, api.Uptime)

	east, _ := c.publish("v1")
	require.NoError(t, c.store().Dispatch(ctx, east, 1))
	survey, err := c.store().Survey(ctx, east, time.Now().Add(time.Hour))
	require.NoError(t, err)
	require.Greater(t, survey.Patience, time.Hour, "the host gets its minute from when it could be heard")
}
