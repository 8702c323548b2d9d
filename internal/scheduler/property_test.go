package scheduler

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

func TestInvariantsHoldWhateverHappens(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := newSim(t)
		s.commit([]Change{{Budget: &BudgetChange{User: "ops", Budget: Budget{Limit: 15_000}}}})
		workers := rapid.SampledFrom([]string{"a", "b", "c"})
		anyJob := func(t *rapid.T) *Job {
			if len(s.Jobs) == 0 {
				t.Skip()
			}
			return rapid.SampledFrom(s.Jobs).Draw(t, "job")
		}
		t.Repeat(map[string]func(*rapid.T){
			"join":    func(t *rapid.T) { s.join(workers.Draw(t, "worker"), 3) },
			"silence": func(t *rapid.T) { s.commit(s.Silence(workers.Draw(t, "worker"), s.now)) },
			"remove":  func(t *rapid.T) { s.commit([]Change{{RemoveWorker: workers.Draw(t, "worker")}}) },
			"mode": func(t *rapid.T) {
				for _, w := range s.Select(workers.Draw(t, "worker")) {
					s.commit(s.SetMode(w, rapid.SampledFrom([]Mode{Open, Open, Cordoned, Draining}).Draw(t, "mode")))
				}
			},
			"submit": func(t *rapid.T) { s.commit(s.Admit(drawJob(t, s))) },
			"start":  func(*rapid.T) { s.startAll() },
			"end": func(t *rapid.T) {
				j := anyJob(t)
				if task := rapid.SampledFrom(j.Tasks).Draw(t, "task"); task.State != schemas.TaskAssigned {
					s.commit(s.End(Outcome{Attempt: j.Attempt(task), Ending: rapid.SampledFrom([]Ending{Succeeded, Failed, Stopped}).Draw(t, "ending")}))
				}
			},
			"cancel":  func(t *rapid.T) { s.commit(s.Cancel(anyJob(t).Execution, "cancelled")) },
			"restart": func(*rapid.T) { s.State = viaJSON(t, s.State) },
			"":        func(t *rapid.T) { checkInvariants(t, s) },
		})
		checkEverythingEnds(t, s)
	})
}

func drawJob(t *rapid.T, s *sim) job.Local {
	l := s.local(
		replicas(rapid.IntRange(1, 4).Draw(t, "replicas")),
		band(rapid.SampledFrom(job.Bands[:]).Draw(t, "band")),
		user(rapid.SampledFrom([]string{"ops", "deploy"}).Draw(t, "user")),
		retries(rapid.IntRange(0, 2).Draw(t, "retries")),
	)
	l.Demand.Gang, l.Demand.Ports = rapid.Bool().Draw(t, "gang"), []string{"http"}
	l.Demand.Resources.MilliCPU = rapid.SampledFrom([]int64{500, 1000, 2000}).Draw(t, "cpu")
	if len(s.Jobs) > 0 && rapid.IntRange(0, 4).Draw(t, "child") == 0 {
		childOf(rapid.SampledFrom(s.Jobs).Draw(t, "parent"))(&l)
	}
	return l
}

func checkInvariants(t *rapid.T, s *sim) {
	held, ports := map[string]int64{}, map[string]bool{}
	for _, j := range s.Jobs {
		states := map[schemas.TaskState]int{}
		for _, task := range j.Tasks {
			states[task.State]++
			if task.State.Active() {
				held[task.Worker] += j.Demand.Resources.MilliCPU
				require.LessOrEqual(t, held[task.Worker], s.Workers[task.Worker].Capacity.MilliCPU, "a worker is overbooked")
				port := fmt.Sprint(task.Worker, task.Ports["http"])
				require.False(t, ports[port], "a port is given twice")
				ports[port] = true
				require.Zero(t, j.Finished, "a finished job holds a place")
			}
		}
		if states[pending] > 0 || j.Progress(0).State == schemas.JobPending && j.Verdict == "" {
			require.NotEmpty(t, j.Reason, "a job waits and does not say why")
		}
		if j.Demand.Gang && states[pending] > 0 {
			require.Zero(t, states[running]+states[schemas.TaskAssigned]+states[succeeded], "part of a gang runs")
		}
	}
}

// checkEverythingEnds gives the cluster room and lets every task succeed.
func checkEverythingEnds(t *rapid.T, s *sim) {
	s.join("large", 1000)
	for range 4 {
		s.startAll()
		for _, j := range s.Jobs {
			for _, task := range j.Tasks {
				if task.State != schemas.TaskAssigned {
					s.commit(s.End(Outcome{Attempt: j.Attempt(task), Ending: Succeeded}))
				}
			}
		}
	}
	for _, j := range s.Jobs {
		require.NotZero(t, j.Finished, "job %s never ends: %s", j.ID, j.Reason)
	}
}
