package scheduler

import (
	"encoding/json"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// sim plays the owner and the workers. Changes pass through JSON, as they do
// through the WAL.
type sim struct {
	State
	t    require.TestingT
	now  time.Time
	next schemas.ID
}

func newSim(t require.TestingT) *sim { return &sim{t: t, now: time.Unix(1_800_000_000, 0).UTC()} }

func viaJSON[T any](t require.TestingT, in T) (out T) {
	data, err := json.Marshal(in)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &out))
	return out
}

// commit applies changes and then lets the scheduler settle.
func (s *sim) commit(changes []Change) {
	for round := 0; round == 0 || len(changes) > 0; round++ {
		require.Less(s.t, round, 50, "the scheduler does not settle")
		for _, c := range changes {
			s.Apply(viaJSON(s.t, c))
		}
		changes = s.Plan(s.now)
	}
}

func (s *sim) wait(d time.Duration) {
	s.now = s.now.Add(d)
	s.commit(nil)
}

func advert(name string, cores int64, attributes map[string]string) Advert {
	capacity := schemas.Resources{MilliCPU: cores * 1000, MemoryBytes: 64 << 30}
	return Advert{Name: name, Machine: name, Offer: job.NewOffer("pool", name, attributes, capacity, ""), FirstPort: 30000, LastPort: 30999}
}

func (s *sim) join(name string, cores int64) { s.commit(s.Join(advert(name, cores, nil))) }

type option func(*job.Local)

func replicas(n int) option      { return func(l *job.Local) { l.Demand.Replicas = n } }
func band(b schemas.Band) option { return func(l *job.Local) { l.Demand.Priority = b } }
func user(name string) option    { return func(l *job.Local) { l.Submitter = name } }
func retries(n int) option       { return func(l *job.Local) { l.Demand.MaxRetries = n } }
func gang(n int) option          { return func(l *job.Local) { l.Demand.Gang, l.Demand.Replicas = true, n } }

func childOf(j *Job) option { return func(l *job.Local) { l.Parent = j.Attempt(j.Tasks[0]) } }

// local is a job whose replicas take one core each.
func (s *sim) local(options ...option) job.Local {
	s.next++
	l := job.Local{Submission: job.Submission{
		ID: job.ID("/ops/job" + s.next.String()), Execution: s.next, Submitter: "ops", Demand: job.NewSpec().Demand, At: s.now,
	}}
	l.Demand.Resources = schemas.Resources{MilliCPU: 1000}
	for _, o := range options {
		o(&l)
	}
	return l
}

// submit admits a job, and the workers take whatever is placed.
func (s *sim) submit(options ...option) *Job {
	s.commit(s.Admit(s.local(options...)))
	s.startAll()
	return s.Job(s.next)
}

func (s *sim) startAll() {
	for _, j := range s.Jobs {
		for _, t := range j.Tasks {
			s.commit(s.Start(j.Attempt(t)))
		}
	}
}

func (s *sim) end(j *Job, index int, ending Ending) {
	s.commit(s.End(Outcome{Attempt: j.Attempt(j.Tasks[index]), Ending: ending, Message: string(ending)}))
	s.startAll()
}

func (s *sim) expect(j *Job, state schemas.JobState, tasks ...schemas.TaskState) {
	if t, ok := s.t.(interface{ Helper() }); ok {
		t.Helper()
	}
	var got []schemas.TaskState
	for _, t := range j.Tasks {
		got = append(got, t.State)
	}
	require.Equal(s.t, tasks, got, j.Reason)
	require.Equal(s.t, state, j.Progress(0).State, j.Reason)
}
