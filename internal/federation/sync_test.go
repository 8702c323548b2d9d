package federation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

const root = schemas.ID(7)

var west = Peer{Config: Config{Name: "west"}, Contact: Contact{Resync: 1}}

func fold(record *job.Record, e *job.Event) *job.Record {
	if e != nil {
		record.Apply(*e, 1)
	}
	return record
}

func sentRecord() *job.Record {
	outbound := &job.Outbound{Submission: job.Submission{ID: "/ops/a", Execution: root, Demand: schemas.Demand{Replicas: 1}}, Nonce: "n"}
	return fold(&job.Record{}, &job.Event{Submitted: &job.Kind{Outbound: outbound}, Peer: "west"})
}

func report(seq uint64, state schemas.JobState) schemas.JobDelta {
	return schemas.JobDelta{Nonce: "n", Seq: seq, Now: start, Status: schemas.JobStatus{JobID: "/ops/a", Execution: 99, Replicas: 1, Status: state}}
}

func TestReportsMayBeRepeatedAndReordered(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		record, newest := sentRecord(), uint64(0)
		for _, seq := range rapid.SliceOfN(rapid.Uint64Range(1, 9), 1, 20).Draw(t, "order") {
			delta := report(seq, schemas.JobRunning)
			delta.Status.Tasks = []schemas.TaskStatus{{Attempt: int(seq)}}
			event := Mirror(record, root, west, delta, start)
			require.Equal(t, seq > newest, event != nil)
			newest = max(newest, seq)
			require.EqualValues(t, newest, fold(record, event).Current().Tasks[0].Attempt)
		}
	})
}

func TestAPeerIsBelievedOnlyAboutWhatWasSentToIt(t *testing.T) {
	record := sentRecord()
	require.NotNil(t, Sent(record, "west", "n"))
	require.Nil(t, Sent(record, "east", "n"))
	require.Nil(t, Sent(record, "west", "an earlier nonce"))

	bad := report(1, schemas.JobRunning)
	bad.Status.Tasks = []schemas.TaskStatus{{Index: 1}}
	_, err := CheckDelta(bad)
	require.Error(t, err)
}

func TestAFinalStateSticksAndATombstoneRemovesIt(t *testing.T) {
	record := sentRecord()
	event := Mirror(record, root, west, report(5, schemas.JobSucceeded), start)
	require.Equal(t, root, event.Wake)
	fold(record, event)
	fold(record, Mirror(record, root, west, report(6, schemas.JobRunning), start))
	require.Equal(t, schemas.JobSucceeded, record.Current().State)

	tombstone := report(7, schemas.JobSucceeded)
	tombstone.Tombstone = true
	require.Nil(t, fold(record, Mirror(record, root, west, tombstone, start)).Current())
}

func TestAResyncConfirmsALiveJobOrMarksItLost(t *testing.T) {
	resynced := west
	resynced.Resync++
	require.Empty(t, Sweep(sentRecord().Current(), resynced, start), "a job still on its way is left alone")

	kept, lost := sentRecord(), sentRecord()
	for _, record := range []*job.Record{kept, lost} {
		fold(record, Mirror(record, root, west, report(500, schemas.JobRunning), start))
	}
	fold(kept, Mirror(kept, root, resynced, report(3, schemas.JobRunning), start))
	require.Empty(t, Sweep(kept.Current(), resynced, start))
	require.Equal(t, schemas.JobLost, fold(lost, Sweep(lost.Current(), resynced, start)).Current().State)
}

func TestALeaseIsReadAgainstThePeersClock(t *testing.T) {
	record, delta := sentRecord(), report(1, schemas.JobRunning)
	delta.Status.Tasks = []schemas.TaskStatus{{State: schemas.TaskRunning, Attempt: 1}}
	delta.Status.Endpoints = []schemas.Endpoint{{Name: "web", Attempt: 1, ExpiresAt: start.Add(time.Minute)}}
	here := start.Add(time.Hour)
	endpoints := fold(record, Mirror(record, root, west, delta, here)).Current().Status(here).Endpoints
	require.Equal(t, here.Add(time.Minute), endpoints[0].ExpiresAt)
}

func TestCursorRoundTrips(t *testing.T) {
	c := Cursor{Epoch: "abc", Seq: 12, Event: 345, Logs: 6, Heartbeat: 0xfeed}
	require.Equal(t, c, ParseCursor(c.String()))
	require.Zero(t, ParseCursor("2 something newer"))
}
