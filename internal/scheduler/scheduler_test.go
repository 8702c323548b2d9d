package scheduler

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	pending   = schemas.TaskPending
	running   = schemas.TaskRunning
	stopping  = schemas.TaskStopping
	succeeded = schemas.TaskSucceeded
	failed    = schemas.TaskFailed
	cancelled = schemas.TaskCancelled
)

func TestReplicasRunAsRoomFrees(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	j := s.submit(replicas(3))
	s.expect(j, schemas.JobRunning, running, running, pending)
	require.Equal(t, "waiting for capacity: 1 cpu, 0B", j.Reason)
	for i := range 3 {
		s.end(j, i, Succeeded)
	}
	s.expect(j, schemas.JobSucceeded, succeeded, succeeded, succeeded)
	require.Empty(t, j.Reason)
	s.commit(s.Forget(j.Execution))
	require.Empty(t, s.Jobs)
}

func TestConstraintsChooseTheWorker(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	j := s.submit(func(l *job.Local) {
		l.Demand.Constraints = []schemas.Constraint{{Key: "zone", Op: "=", Values: []string{"north"}}}
	})
	require.Equal(t, "waiting for workers that offer 1 cpu, 0B, zone=north", j.Reason)
	s.commit(s.Join(advert("b", 2, map[string]string{"zone": "north"})))
	require.Equal(t, "b", j.Tasks[0].Worker)
}

func TestFailuresAndPreemptionsHaveSeparateBudgets(t *testing.T) {
	s := newSim(t)
	s.join("a", 1)
	low := s.submit(band(schemas.BandBatch), retries(1), func(l *job.Local) { l.Demand.MaxPreemptions = 1 })
	s.end(low, 0, Failed)

	high := s.submit()
	s.expect(low, schemas.JobRunning, stopping)
	s.expect(high, schemas.JobPending, pending)
	s.end(low, 0, Failed) // exit 137, because it was preempted
	require.Equal(t, [2]int{1, 1}, [2]int{low.Tasks[0].Failures, low.Tasks[0].Preemptions})
	s.expect(high, schemas.JobRunning, running)
	s.end(high, 0, Succeeded)
	require.Equal(t, 3, low.Tasks[0].Attempt)

	s.submit()
	s.end(low, 0, Stopped)
	s.expect(low, schemas.JobFailed, failed)
	require.Equal(t, "task 0: preempted by /ops/job3", low.Reason)
}

func TestATaskThatFinishesAsItIsPreemptedDoesNotRunAgain(t *testing.T) {
	s := newSim(t)
	s.join("a", 1)
	low := s.submit(band(schemas.BandBatch))
	s.submit()
	s.end(low, 0, Succeeded)
	s.expect(low, schemas.JobSucceeded, succeeded)
}

func TestOnlyALowerBandIsEvictedAndOnlyAsMuchAsNeeded(t *testing.T) {
	s := newSim(t)
	s.join("a", 3)
	old, recent, peer := s.submit(band(schemas.BandBatch)), s.submit(band(schemas.BandBatch)), s.submit()
	s.submit(band(schemas.BandBatch))
	s.expect(recent, schemas.JobRunning, running)
	s.submit(band(schemas.BandProduction))
	s.expect(recent, schemas.JobRunning, stopping)
	s.expect(old, schemas.JobRunning, running)
	s.expect(peer, schemas.JobRunning, running)
}

func TestATaskOutOfRetriesEndsItsJob(t *testing.T) {
	for _, c := range []struct {
		ending  Ending
		retries int
	}{{Failed, 0}, {TimedOut, 5}} {
		s := newSim(t)
		s.join("a", 2)
		j := s.submit(replicas(3), retries(c.retries))
		s.end(j, 0, c.ending)
		s.expect(j, schemas.JobRunning, failed, stopping, cancelled)
		s.end(j, 1, Stopped)
		s.expect(j, schemas.JobFailed, failed, cancelled, cancelled)
	}
}

func TestAReportOnAnOlderAttemptIsIgnored(t *testing.T) {
	s := newSim(t)
	s.join("a", 1)
	j := s.submit(retries(1))
	first := j.Attempt(j.Tasks[0])
	s.end(j, 0, Failed)
	require.Empty(t, s.End(Outcome{Attempt: first, Ending: Failed}))
}

func TestAGangIsPlacedWholeInOneGroup(t *testing.T) {
	s := newSim(t)
	s.commit(s.Join(advert("a", 2, map[string]string{"rack": "1"})))
	s.commit(s.Join(advert("b", 2, map[string]string{"rack": "2"})))
	j := s.submit(gang(3), func(l *job.Local) { l.Demand.GangBy = "rack" })
	s.expect(j, schemas.JobPending, pending, pending, pending)
	s.commit(s.Join(advert("c", 1, map[string]string{"rack": "2"})))
	require.Equal(t, []string{"b", "b", "c"}, []string{j.Tasks[0].Worker, j.Tasks[1].Worker, j.Tasks[2].Worker})
}

func TestAGangRestartsTogetherForOneFailure(t *testing.T) {
	s := newSim(t)
	s.join("a", 3)
	j := s.submit(gang(3), retries(1))
	s.end(j, 0, Succeeded)
	s.end(j, 1, Failed)
	s.expect(j, schemas.JobRunning, pending, pending, stopping)
	s.end(j, 2, Failed)
	s.expect(j, schemas.JobRunning, running, running, running)
	require.Equal(t, []int{0, 1, 0}, []int{j.Tasks[0].Failures, j.Tasks[1].Failures, j.Tasks[2].Failures})
	require.Zero(t, j.Tasks[2].Preemptions)
}

func TestNothingIsEvictedForAGangThatStillWouldNotFit(t *testing.T) {
	s := newSim(t)
	s.join("a", 3)
	blocker, low := s.submit(), s.submit(band(schemas.BandBatch), replicas(2))
	g := s.submit(gang(3))
	s.expect(low, schemas.JobRunning, running, running)

	s.end(blocker, 0, Succeeded)
	s.expect(low, schemas.JobRunning, stopping, stopping)
	s.end(low, 0, Stopped)
	s.expect(low, schemas.JobRunning, pending, stopping) // the freed room is kept for the gang
	s.end(low, 1, Stopped)
	s.expect(g, schemas.JobRunning, running, running, running)
}

func TestUsersTakeTurnsLowestSpenderFirst(t *testing.T) {
	s := newSim(t)
	first, second := s.submit(replicas(4)), s.submit(replicas(4), user("deploy"))
	s.join("a", 4)
	s.startAll()
	s.expect(first, schemas.JobRunning, running, running, pending, pending)
	s.expect(second, schemas.JobRunning, running, running, pending, pending)
}

func TestWorkOverBudgetIsDemotedVisiblyAndCanBePreempted(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	s.commit([]Change{{Budget: &BudgetChange{User: "ops", Budget: Budget{Limit: 5000}}}})
	within, over := s.submit(), s.submit()
	require.Equal(t, [2]bool{false, true}, [2]bool{within.Demoted, over.Demoted})
	require.Contains(t, s.submit().Reason, "demoted to batch: ops would be over a budget of 5")

	s.submit(user("deploy"))
	s.expect(over, schemas.JobRunning, stopping)
	s.expect(within, schemas.JobRunning, running)
}

func TestSpendElsewhereCountsAndIsReplacedByEachReport(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	s.commit([]Change{{Budget: &BudgetChange{User: "ops", Budget: Budget{Limit: 10_000}}}})
	s.commit(s.ReportSpend("west", map[string]int64{"ops": 6000}))
	require.True(t, s.submit().Demoted)
	s.commit(s.ReportSpend("west", nil))
	require.False(t, s.submit().Demoted)
}

func TestNoBudgetIsSetUntilAnOperatorSetsOne(t *testing.T) {
	s := newSim(t)
	a := advert("a", 200, nil)
	a.Capacity.GPUs = 8
	s.commit(s.Join(a))
	j := s.submit(func(l *job.Local) { l.Demand.Resources.GPUs = 8 })
	require.False(t, j.Demoted)
	require.Equal(t, []int{0, 1, 2, 3, 4, 5, 6, 7}, j.Tasks[0].GPUs)
}

func TestCordonKeepsTasksAndDrainMovesThem(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	j := s.submit()
	s.commit(s.SetMode(s.Workers["a"], Cordoned))
	s.join("a", 2) // a restart does not lift it
	s.expect(j, schemas.JobRunning, running)
	require.Equal(t, "waiting for a worker that takes tasks: a is cordoned", s.submit().Reason)

	s.join("b", 2)
	s.commit(s.SetMode(s.Workers["a"], Draining))
	s.end(j, 0, Stopped)
	require.Equal(t, "b", j.Tasks[0].Worker)
	require.Equal(t, [2]int{0, 1}, [2]int{j.Tasks[0].Failures, j.Tasks[0].Preemptions})
}

func TestLostContactIsNotDeath(t *testing.T) {
	s := newSim(t)
	s.join("a", 2)
	s.join("b", 2)
	j := s.submit()
	s.commit(s.Admit(s.local()))
	unstarted := s.Job(s.next)
	s.commit(s.Silence("a", s.now))
	s.wait(24 * time.Hour)
	s.expect(j, schemas.JobRunning, running)
	require.Contains(t, j.Reason, "no contact with worker a")
	require.Equal(t, "b", unstarted.Tasks[0].Worker, "an attempt that never started moves")
	require.Zero(t, unstarted.Tasks[0].Preemptions)

	s.commit([]Change{{RemoveWorker: "a"}})
	require.Equal(t, "b", j.Tasks[0].Worker)
	require.Equal(t, 1, j.Tasks[0].Preemptions)
}

func TestAWorkerMaySayHowLongASilenceMeansDeath(t *testing.T) {
	s := newSim(t)
	a := advert("a", 1, nil)
	a.LostAfter = time.Minute
	s.commit(s.Join(a))
	j := s.submit()
	s.commit(s.Silence("a", s.now))
	s.wait(59 * time.Second)
	s.expect(j, schemas.JobRunning, running)
	s.wait(time.Second)
	s.expect(j, schemas.JobRunning, pending)
}

func TestPortsStayReservedAcrossRestartsAndWorkersOfAMachine(t *testing.T) {
	s := newSim(t)
	a, b := advert("a", 1, nil), advert("b", 9, nil)
	a.LastPort, b.LastPort, b.Machine = 30001, 30001, "a"
	s.commit(s.Join(a))
	http := func(l *job.Local) { l.Demand.Ports = []string{"http"} }
	require.Equal(t, 30000, s.submit(http).Tasks[0].Ports["http"])

	s.commit(s.Silence("a", s.now))
	s.State = viaJSON(t, s.State)
	s.commit(s.Join(a))
	s.commit(s.Join(b))
	require.Equal(t, 30001, s.submit(http).Tasks[0].Ports["http"])
	require.Contains(t, s.submit(http).Reason, "ports")
}

func TestChildrenEndWithTheirTaskAndBeforeItsJob(t *testing.T) {
	s := newSim(t)
	s.join("a", 3)
	parent := s.submit()
	child := s.submit(childOf(parent))
	grandchild := s.submit(childOf(child))
	s.end(parent, 0, Succeeded)
	s.expect(parent, schemas.JobRunning, succeeded)
	s.end(child, 0, Stopped)
	s.end(grandchild, 0, Stopped)
	s.expect(grandchild, schemas.JobCancelled, cancelled)
	s.expect(parent, schemas.JobSucceeded, succeeded)
}

func TestTheSchedulingTimeoutEndsOnlyAJobThatNeverStarted(t *testing.T) {
	s := newSim(t)
	s.join("a", 1)
	impatient := func(l *job.Local) { l.Demand.SchedulingTimeoutMS = 1000 }
	started, waiting := s.submit(impatient, replicas(2)), s.submit(impatient)
	s.wait(time.Second)
	s.expect(started, schemas.JobRunning, running, pending)
	s.expect(waiting, schemas.JobUnschedulable, cancelled)
	require.Contains(t, waiting.Reason, "waiting for capacity")
}

func TestCancelBeforeTheWorkerTakesTheTaskStartsNothing(t *testing.T) {
	s := newSim(t)
	s.join("a", 1)
	s.commit(s.Admit(s.local()))
	j := s.Job(s.next)
	attempt := j.Attempt(j.Tasks[0])
	s.commit(s.Cancel(j.Execution, "no longer needed"))
	s.expect(j, schemas.JobCancelled, cancelled)
	require.Empty(t, s.Start(attempt))
}
