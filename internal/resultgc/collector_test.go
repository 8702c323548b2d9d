package resultgc

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/results/resultstest"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

var everything = Policy{delete: true}

type rig struct {
	*resultstest.Rig
	t         *testing.T
	collector *Collector
}

func newRig(t *testing.T, bucket string) rig {
	r := resultstest.New(t, bucket)
	logs, err := tasklog.Open(t.Context(), r.Conn)
	require.NoError(t, err)
	return rig{r, t, &Collector{Log: r.Log, Executions: r.Executions, Source: r.Source, Logs: logs, Tier: r.Tier}}
}

// finished returns the one result of a new execution that has ended.
func (r rig) finished(start schemas.Start) schemas.URN {
	urn := r.Emit(r.Open(start), "load", schemas.FormatJSONL, `{"a":1}`)
	_, err := r.Tier.Materialize(r.t.Context(), urn)
	require.NoError(r.t, err)
	r.End(urn.Execution)
	return urn
}

func (r rig) collect(policy Policy, after time.Duration) schemas.CollectReport {
	report, err := r.collector.Collect(r.t.Context(), policy, time.Now().Add(after))
	require.NoError(r.t, err)
	return report
}

func (r rig) requireEmptyLog() {
	state, err := r.Log.State(r.t.Context())
	require.NoError(r.t, err)
	require.Zero(r.t, state.Events)
}

func TestJudge(t *testing.T) {
	now := time.Now()
	old := now.Add(-3 * time.Hour) // exactly the retention and the grace
	records := map[schemas.ID]record{
		1: {uses: []schemas.ID{2, 99}, parent: 4}, 2: {endedAt: old, uses: []schemas.ID{3}}, 3: {endedAt: old, uses: []schemas.ID{2}},
		4: {endedAt: old}, 5: {endedAt: old, parent: 4},
		6: {endedAt: old, uses: []schemas.ID{7, 1}}, 7: {endedAt: old, parent: 6},
		8: {endedAt: old.Add(time.Nanosecond)}, 9: {endedAt: now.Add(-time.Hour)}, 10: {endedAt: now.Add(time.Hour)},
	}
	require.Equal(t, map[schemas.ID]verdict{
		1: live, 2: referenced, 3: referenced, 4: referenced, 5: referenced, 6: dead, 7: dead, 8: inGrace, 9: retained, 10: retained,
	}, Policy{retention: 2 * time.Hour, grace: time.Hour}.judge(records, now))
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, "0s": 0, "90m": 90 * time.Minute, "30d": 720 * time.Hour} {
		got, err := ParseDuration("grace", text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, text := range []string{"", "7", "-1s", "-1d", "1.5d", "40000d", "9999999999d", "2562047h", "soon"} {
		_, err := ParseDuration("grace", text)
		require.Error(t, err, text)
	}
}

func TestAStartThatRacesACollection(t *testing.T) {
	r := newRig(t, "")
	used, unused := r.finished(schemas.Start{}), r.finished(schemas.Start{})
	run := r.collector.newCollection(everything, time.Now())
	require.NoError(t, run.survey(t.Context()))
	require.Len(t, run.doomed, 2)

	r.Open(schemas.Start{Uses: []schemas.ID{used.Execution}})
	require.NoError(t, run.confirm(t.Context()))
	late, err := r.Begin(schemas.Start{Uses: []schemas.ID{unused.Execution}})
	require.True(t, diag.HasCode(err, "execution_collected"), "a start after the condemnation gives way: %v", err)
	ended, err := r.Executions.Ended(t.Context(), late)
	require.NoError(t, err)
	require.Equal(t, schemas.StatusFailed, ended.Status)

	require.NoError(t, run.sweep(t.Context()))
	require.Equal(t, 1, run.report.Deleted)
	require.NoError(t, r.Tier.Verify(t.Context(), used), "a start before it is spared")
	r.Open(schemas.Start{Uses: []schemas.ID{used.Execution}})
	_, err = r.Begin(schemas.Start{Uses: []schemas.ID{unused.Execution}})
	require.True(t, diag.HasCode(err, "execution_collected"))
}

func TestCollectionsThatOverlapOrAreCutShortLeaveNothing(t *testing.T) {
	r := newRig(t, "")
	for range 5 {
		r.finished(schemas.Start{})
	}
	killed := r.collector.newCollection(everything, time.Now())
	require.NoError(t, killed.survey(t.Context()))
	require.NoError(t, killed.confirm(t.Context()))
	require.NoError(t, killed.doomed[0].footprint.Remove(t.Context()))

	var collections errgroup.Group
	for range 3 {
		collections.Go(func() error {
			_, err := r.collector.Collect(t.Context(), everything, time.Now())
			return err
		})
	}
	require.NoError(t, collections.Wait())
	r.requireEmptyLog()
	require.NoDirExists(t, filepath.Join(r.Settings.Bucket, "noetl"))
}

func TestIncompleteEvidenceDeletesNothing(t *testing.T) {
	for name, spoil := range map[string]func(rig){
		"a live execution has lost its root": func(r rig) {
			id := r.Open(schemas.Start{})
			r.Emit(id, "load", schemas.FormatText, "x")
			root, _, err := r.Log.First(t.Context(), schemas.MainChain(id))
			require.NoError(t, err)
			stream, err := r.Conn.JetStream.Stream(t.Context(), wal.StreamName)
			require.NoError(t, err)
			require.NoError(t, stream.DeleteMsg(t.Context(), root.Sequence))
		},
		"a later release wrote an event": func(r rig) {
			_, err := r.Conn.JetStream.Publish(t.Context(), wal.OfChain(schemas.MainChain(7)).Subject(), []byte(`{"format_version":2}`))
			require.NoError(t, err)
		},
		"the bucket is not mounted": func(r rig) { require.NoError(t, os.RemoveAll(r.Settings.Bucket)) },
	} {
		r := newRig(t, "")
		urn := r.finished(schemas.Start{})
		spoil(r)
		_, err := r.collector.Collect(t.Context(), everything, time.Now())
		require.True(t, diag.HasCode(err, CodeIncomplete), "%s: %v", name, err)
		_, err = r.Tier.Value(t.Context(), urn, 100)
		require.NoError(t, err, name)
	}
}

func TestItPagesThroughKeysAndLeavesThoseOfUnknownExecutions(t *testing.T) {
	location := s3test.Start(t).URL()
	r := newRig(t, location)
	bucket, err := blobstore.Open(t.Context(), location)
	require.NoError(t, err)
	urn := r.finished(schemas.Start{})
	for urn.Row = 1; urn.Row <= 1100; urn.Row++ {
		require.NoError(t, bucket.Write(t.Context(), results.Derive(r.Tier.Cells, urn).Key, strings.NewReader("x")))
	}
	foreign := results.Derive(r.Tier.Cells, schemas.NewURN(7, "load")).Key
	require.NoError(t, bucket.Write(t.Context(), foreign, strings.NewReader("x")))

	require.Equal(t, 1101, r.collect(everything, 0).Objects)
	var left []string
	for object, err := range bucket.List(t.Context(), "") {
		require.NoError(t, err)
		left = append(left, object.Key)
	}
	require.Equal(t, []string{foreign}, left)
}

func TestABundleStaysWhileItIsYoungOrAnyEventNamesIt(t *testing.T) {
	r := newRig(t, "")
	var digests []schemas.Digest
	for i := range 4 {
		digest, err := r.Source.PutBundleBytes(t.Context(), fmt.Append(nil, i))
		require.NoError(t, err)
		digests = append(digests, digest)
	}
	r.finished(schemas.Start{Bundles: digests})
	r.Emit(r.Open(schemas.Start{Bundles: digests[:1]}), "load", schemas.FormatJSON, `{"plan":"`+digests[1]+`"}`)
	_, _, err := r.Log.Append(t.Context(), schemas.OwnerChain("fleet"), schemas.Draft{Type: "published", Data: schemas.MustJSON("sha256:" + digests[2])})
	require.NoError(t, err)

	require.Zero(t, r.collect(Policy{}, 0).Bundles)
	require.Equal(t, 1, r.collect(Policy{}, minBundleAge).Bundles)
	require.Equal(t, 1, r.collect(everything, minBundleAge).Bundles)
	for i, digest := range digests {
		_, err := r.Source.ReadBundle(t.Context(), digest)
		require.Equal(t, i < 3, err == nil, "bundle %d", i)
	}
}

func TestASourceIsDroppedOnlyIfItsObjectIsSound(t *testing.T) {
	r := newRig(t, "")
	sound, damaged := r.finished(schemas.Start{}), r.finished(schemas.Start{})
	place, err := r.Tier.Locate(t.Context(), damaged)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(place.Bucket, place.Key), []byte("x"), 0o600))

	require.Zero(t, r.collect(Policy{delete: true, retention: day}, time.Hour).Sources)
	require.Equal(t, 1, r.collect(Policy{delete: true, retention: day, sourceRetention: new(time.Hour)}, time.Hour).Sources)
	for _, urn := range []schemas.URN{sound, damaged} {
		value, err := r.Tier.Value(t.Context(), urn, 100)
		require.NoError(t, err)
		require.Equal(t, `[{"a":1}]`, string(value))
	}
}
