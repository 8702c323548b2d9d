package scheduler

import (
	"container/heap"
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

const batchRank = len(job.Bands) - 1

// A pass offers every pending task a place, band by band. Within a band users
// take turns, lowest spender first, and each user's jobs go oldest first.
// Nothing is sorted by job, so a pass is linear in the number of tasks.
type pass struct {
	state   *State
	cluster *cluster
	spend   map[string]int64
	entries []entry
	queues  [len(job.Bands)]map[string]*queue
}

// An entry is one job's part in a pass.
type entry struct {
	edit
	next    int // no task before this one is pending
	pending int
	active  int
	waiting string
}

func newPass(s *State) *pass {
	p := &pass{state: s, cluster: newCluster(s), spend: s.Spend(), entries: make([]entry, len(s.Jobs))}
	for i, j := range s.Jobs {
		e := &p.entries[i]
		e.job, e.Standing = j, j.Standing
		for k := range j.Tasks {
			if t := &j.Tasks[k]; t.State.Active() {
				e.active++
				p.cluster.occupy(e, t)
			} else if t.State == schemas.TaskPending {
				e.pending++
			}
		}
		if e.pending > 0 {
			e.Demoted = false
			p.enqueue(job.Rank(j.Demand.Priority), e)
		}
	}
	return p
}

func (p *pass) run() []Change {
	for rank := range p.queues {
		p.runBand(rank)
	}
	var changes []Change
	for i := range p.entries {
		e := &p.entries[i]
		if e.Verdict == "" {
			e.Reason = p.explain(e)
		}
		if changed := e.changes(); changed != nil {
			changes = append(slices.Grow(changes, len(p.entries)-i), changed...)
		}
	}
	return changes
}

func (p *pass) explain(e *entry) string {
	if e.waiting == "" {
		return p.state.workerTrouble(&e.edit)
	}
	if e.Demoted {
		return e.waiting + overBudget(e.job.Submitter, p.state.Budgets[e.job.Submitter])
	}
	return e.waiting
}

func (p *pass) enqueue(rank int, e *entry) {
	q := p.queues[rank][e.job.Submitter]
	if q == nil {
		q = &queue{user: e.job.Submitter}
		p.queues[rank] = with(p.queues[rank], q.user, q)
	}
	q.entries = append(q.entries, e)
}

func (p *pass) runBand(rank int) {
	users := make(turns, 0, len(p.queues[rank]))
	for _, q := range p.queues[rank] {
		q.spend = p.spend[q.user]
		users = append(users, q)
	}
	heap.Init(&users)
	for len(users) > 0 {
		q := users[0]
		for len(q.entries) > 0 && !p.turn(q.entries[0], rank) {
			q.entries = q.entries[1:]
		}
		if len(q.entries) == 0 {
			heap.Pop(&users)
			continue
		}
		q.spend = p.spend[q.user]
		heap.Fix(&users, 0)
	}
}

// turn tries to place the job's next task, or its gang. It returns false when
// the job has had all that it can get in this band.
func (p *pass) turn(e *entry, rank int) bool {
	d, user := &e.job.Demand, e.job.Submitter
	count := 1
	if d.Gang {
		count = d.Replicas
	}
	cost := int64(count) * job.Cost(d.Resources)
	switch {
	case e.pending == 0:
		return false
	case e.pending < count:
		e.waiting = "waiting for the rest of its gang to stop"
		return false
	case e.active+count > job.MaxActiveTasks:
		e.waiting = fmt.Sprintf("waiting for its own tasks: %d run at once", job.MaxActiveTasks)
		return false
	case rank > 0 && rank < batchRank && p.state.Budgets[user].exceeded(p.spend[user]+cost):
		e.Demoted = true
		p.enqueue(batchRank, e)
		return false
	}
	places, now, waiting := p.cluster.find(e.job, count, rank)
	if len(places) == 0 {
		e.waiting = waiting
		return false
	}
	if now {
		p.assign(e, places, rank)
	} else {
		e.waiting = waiting
	}
	e.pending, e.active = e.pending-count, e.active+count
	p.spend[user] += cost
	return true
}

func (p *pass) assign(e *entry, places []*node, rank int) {
	for _, n := range places {
		for e.job.Tasks[e.next].State != schemas.TaskPending {
			e.next++
		}
		t := e.job.Tasks[e.next]
		e.next++
		t.Attempt++
		t.State, t.Worker, t.Band = schemas.TaskAssigned, n.Name, job.Bands[rank]
		t.Ports, t.GPUs = n.allocate(&e.job.Demand)
		e.set(t)
	}
}

// A queue is one user's waiting jobs in one band.
type queue struct {
	user    string
	spend   int64
	entries []*entry
}

// turns is a heap of users, lowest spender first.
type turns []*queue

func (t turns) Len() int      { return len(t) }
func (t turns) Swap(i, j int) { t[i], t[j] = t[j], t[i] }
func (t *turns) Push(q any)   { *t = append(*t, q.(*queue)) }

func (t turns) Less(i, j int) bool {
	if t[i].spend != t[j].spend {
		return t[i].spend < t[j].spend
	}
	return t[i].entries[0].job.Execution < t[j].entries[0].job.Execution
}

func (t *turns) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}
