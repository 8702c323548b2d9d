package jobstore

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

var west = federation.Config{Name: "west", Card: schemas.PeerCard{Address: "west:443"}}

// processes returns a way to open stores that share nothing but one JetStream.
func processes(t *testing.T) func() *Store {
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	return func() *Store {
		log, err := wal.Open(t.Context(), conn)
		require.NoError(t, err)
		bundles, err := source.Open(t.Context(), conn, 0)
		require.NoError(t, err)
		s, err := Open(t.Context(), log, bundles)
		require.NoError(t, err)
		return s
	}
}

func join(t *testing.T, s *Store, cores int64) {
	advert := scheduler.Advert{Name: "w", Machine: "m", Offer: job.NewOffer("p", "w", nil, schemas.Resources{MilliCPU: 1000 * cores, MemoryBytes: 1 << 40}, "")}
	require.NoError(t, s.Schedule(t.Context(), func(state *scheduler.State) []scheduler.Change { return state.Join(advert) }))
}

func TestRacingProcessesNeitherShareANameNorOverbook(t *testing.T) {
	open := processes(t)
	join(t, open(), 1)
	spec := job.NewSpec("true")
	spec.Resources.MilliCPU = 500

	var group errgroup.Group
	for i := range 12 {
		s := open()
		group.Go(func() error {
			run, err := Launcher{Jobs: s}.Run(t.Context(), spec, schemas.JobInput{Name: fmt.Sprint("job", i%4)})
			if diag.HasCode(err, job.CodeExists) {
				return nil
			} else if err == nil {
				_, err = s.Orders(t.Context(), run.ID, run.Execution, 0)
			}
			return err
		})
	}
	require.NoError(t, group.Wait())
	runs, err := open().Runs(t.Context(), func(*job.Run) bool { return true })
	require.NoError(t, err)
	states := map[schemas.TaskState]int{}
	for _, run := range runs {
		states[run.Tasks[0].State]++
	}
	require.Equal(t, map[schemas.TaskState]int{schemas.TaskAssigned: 2, schemas.TaskPending: 2}, states)
}

func TestTendPublishesWhatADeadProcessDecided(t *testing.T) {
	open, ctx := processes(t), t.Context()
	dying := open()
	join(t, dying, 1)
	local, err := Launcher{Jobs: dying}.Run(ctx, job.NewSpec("true"), schemas.JobInput{})
	require.NoError(t, err)
	_, err = dying.commitSchedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.Admit(*local.Local) })
	require.NoError(t, err)

	require.NoError(t, dying.AddPeer(ctx, west))
	outbound, err := Launcher{Jobs: dying}.Run(ctx, job.NewSpec("true"), schemas.JobInput{Cluster: "west"})
	require.NoError(t, err)
	_, err = commit(ctx, dying.federation, schemas.EventFederationChanged, func(l *federationLog) ([]federation.Change, error) {
		return l.Enqueue(*outbound.Outbound, job.CancelIntent{Version: 1}), nil
	})
	require.NoError(t, err)

	next := open()
	require.NoError(t, next.Tend(ctx))
	local, err = next.Reload(ctx, local)
	require.NoError(t, err)
	require.Equal(t, schemas.TaskAssigned, local.Tasks[0].State)
	outbound, err = next.Reload(ctx, outbound)
	require.NoError(t, err)
	require.Equal(t, schemas.JobCancelled, outbound.State)
	live, err := next.Live(ctx)
	require.NoError(t, err)
	require.Len(t, live, 1, "the handle is dropped")
}

func TestAJobThatIsAdmittedAfterItsEndHoldsNoRoom(t *testing.T) {
	open, ctx := processes(t), t.Context()
	s, slow := open(), open()
	join(t, s, 1)
	seen, err := Launcher{Jobs: s}.Run(ctx, job.NewSpec("true"), schemas.JobInput{})
	require.NoError(t, err)
	require.NoError(t, s.Cancel(ctx, seen.ID, seen.Execution, "no longer needed"))
	_, err = s.Orders(ctx, seen.ID, seen.Execution, 0)
	require.NoError(t, err)

	require.NoError(t, slow.admit(ctx, seen))
	orders, err := slow.Orders(ctx, seen.ID, seen.Execution, 0)
	require.NoError(t, err)
	require.Equal(t, schemas.JobCancelled, orders.Status.Status)
	live, err := s.Live(ctx)
	require.NoError(t, err)
	require.Empty(t, live)
}

func TestTendDropsTheSpendOfARemovedPeer(t *testing.T) {
	s, ctx := processes(t)(), t.Context()
	require.NoError(t, s.AddPeer(ctx, west))
	for peer, amount := range map[string]int64{"west": 1000, "removed": 20} {
		require.NoError(t, s.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
			return state.ReportSpend(peer, map[string]int64{"ops": amount})
		}))
	}
	require.NoError(t, s.Tend(ctx))
	require.NoError(t, s.ReadScheduler(ctx, func(state *scheduler.State) { require.Equal(t, map[string]int64{"ops": 1000}, state.Spend()) }))
}

func TestARemovalThatWasCutShortIsFinished(t *testing.T) {
	for name, next := range map[string]func(*Store, context.Context) error{
		"by a worker":             (*Store).Tend,
		"before the peer is back": func(s *Store, ctx context.Context) error { return s.AddPeer(ctx, west) },
	} {
		t.Run(name, func(t *testing.T) {
			open, ctx := processes(t), t.Context()
			dying := open()
			require.NoError(t, dying.AddPeer(ctx, west))
			child := schemas.JobDelta{Seq: 1, Status: schemas.JobStatus{JobID: "/ops/train/shard", Execution: 2, Status: schemas.JobRunning}}
			require.NoError(t, dying.UpdateRecord(ctx, "/ops/train/shard", func(r *job.Record) (*job.Event, error) {
				return federation.Mirror(r, 1, federation.Peer{Config: west}, child, time.Now()), nil
			}))
			require.NoError(t, dying.Federate(ctx, func(state *federation.State) ([]federation.Change, error) { return state.RemovePeer("west", true) }))

			s := open()
			require.NoError(t, next(s, ctx))
			mirror, err := s.Current(ctx, "/ops/train/shard")
			require.NoError(t, err)
			require.Equal(t, schemas.JobLost, mirror.State)
			leaving, err := s.leaving(ctx)
			require.NoError(t, err)
			require.Empty(t, leaving)
		})
	}
}

func TestAReportOnTheWidestJobFitsTheLog(t *testing.T) {
	s, ctx := processes(t)(), t.Context()
	spec := job.NewSpec("true")
	spec.Replicas = job.MaxReplicas
	run, err := Launcher{Jobs: s}.Run(ctx, spec, schemas.JobInput{})
	require.NoError(t, err)
	report := job.Progress{State: schemas.JobFailed, Tasks: run.Tasks}
	for i := range 1200 {
		report.Tasks[i].Reason = strings.Repeat("x", 1500)
	}
	require.NoError(t, s.UpdateRun(ctx, run.ID, run.Execution, func(run *job.Run) *job.Event { return run.Advance(report, job.Version{Seq: 1}) }))
	run, err = s.Reload(ctx, run)
	require.NoError(t, err)
	require.Equal(t, report, run.Progress)
}
