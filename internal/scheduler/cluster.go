package scheduler

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// cluster is a pass's ledger of the room on each worker.
type cluster struct {
	nodes  []*node
	byName map[string]*node
	shapes map[shapeKey]*shape
}

type node struct {
	Worker
	// free is the room now. soon is the room once stopping tasks are gone,
	// less what is kept for the tasks that wait for them.
	free, soon schemas.Resources
	tenants    []tenant
	gpus       map[int]bool
	ports      map[int]bool // shared by the workers of a machine
}

// A tenant is an attempt that could be evicted.
type tenant struct {
	entry *entry
	index int
	rank  int
}

// A shape is where jobs with the same needs may go.
type shape struct {
	// groups holds the ready workers that suit, split as a gang may span them.
	groups [][]*node
	// full marks the bands in which the shape has failed during this pass.
	full    [len(job.Bands)]bool
	waiting string
}

type shapeKey struct {
	resources   schemas.Resources
	gang, ports int
	variant     string
	gangBy      string
	constraints string
}

func newCluster(s *State) *cluster {
	c := &cluster{byName: map[string]*node{}, shapes: map[shapeKey]*shape{}}
	ports := map[string]map[int]bool{}
	for _, w := range s.sortedWorkers() {
		if ports[w.Machine] == nil {
			ports[w.Machine] = map[int]bool{}
		}
		n := &node{Worker: w, free: w.Capacity, soon: w.Capacity, gpus: map[int]bool{}, ports: ports[w.Machine]}
		c.nodes, c.byName[w.Name] = append(c.nodes, n), n
	}
	// Work that needs no GPU goes to GPU workers last.
	slices.SortStableFunc(c.nodes, func(a, b *node) int { return cmp.Compare(a.Capacity.GPUs, b.Capacity.GPUs) })
	return c
}

func (c *cluster) occupy(e *entry, t *Task) {
	n := c.byName[t.Worker]
	n.free = job.Add(n.free, e.job.Demand.Resources, -1)
	if t.State != schemas.TaskStopping {
		n.soon = job.Add(n.soon, e.job.Demand.Resources, -1)
		n.tenants = append(n.tenants, tenant{entry: e, index: t.Index, rank: job.Rank(t.Band)})
	}
	for _, port := range t.Ports {
		n.ports[port] = true
	}
	for _, gpu := range t.GPUs {
		n.gpus[gpu] = true
	}
}

// find chooses a worker for each of count replicas, or for none. If now is
// false, the room is only kept for them: other tasks have yet to leave it.
func (c *cluster) find(j *Job, count, rank int) (places []*node, now bool, waiting string) {
	d := &j.Demand
	s := c.shapeOf(d)
	if s.full[rank] {
		return nil, false, s.waiting
	}
	if places = s.fit(d, count, func(n *node) int { return min(job.Slots(n.free, d.Resources), job.Slots(n.soon, d.Resources)) }); places != nil {
		for _, n := range places {
			n.free, n.soon = job.Add(n.free, d.Resources, -1), job.Add(n.soon, d.Resources, -1)
		}
		return places, true, ""
	}
	if places = s.fit(d, count, func(n *node) int { return job.Slots(n.soon, d.Resources) }); places == nil {
		places = s.fit(d, count, func(n *node) int { return job.Slots(n.afterEvicting(rank), d.Resources) })
	}
	for _, n := range places {
		c.makeRoom(n, j, rank)
		n.soon = job.Add(n.soon, d.Resources, -1)
	}
	if places == nil {
		s.full[rank] = true
		return nil, false, s.waiting
	}
	return places, false, "waiting for stopping tasks to free their room"
}

// fit packs count replicas into the first group that can take them all.
func (s *shape) fit(d *schemas.Demand, count int, slots func(*node) int) []*node {
	for _, group := range s.groups {
		var places []*node
		ports := map[string]int{} // taken so far, by machine
		for _, n := range group {
			take := min(slots(n), count-len(places))
			if len(d.Ports) > 0 {
				take = min(take, (n.LastPort-n.FirstPort+1-len(n.ports)-ports[n.Machine])/len(d.Ports))
				ports[n.Machine] += max(take, 0) * len(d.Ports)
			}
			for range take {
				places = append(places, n)
			}
			if len(places) == count {
				return places
			}
		}
	}
	return nil
}

func (n *node) afterEvicting(rank int) schemas.Resources {
	room := n.soon
	for _, t := range n.tenants {
		if t.rank > rank {
			room = job.Add(room, t.entry.job.Demand.Resources, 1)
		}
	}
	return room
}

// makeRoom evicts until one replica of j will fit: the lowest band first, and
// in it the newest job. A task that holds nothing of what is short is spared.
func (c *cluster) makeRoom(n *node, j *Job, rank int) {
	need := j.Demand.Resources
	for low := batchRank; low > rank; low-- {
		for _, t := range slices.Backward(slices.Clone(n.tenants)) {
			held := t.entry.job.Demand.Resources
			helps := n.soon.MilliCPU < need.MilliCPU && held.MilliCPU > 0 ||
				n.soon.MemoryBytes < need.MemoryBytes && held.MemoryBytes > 0 ||
				n.soon.GPUs < need.GPUs && held.GPUs > 0
			if t.rank == low && helps && slices.Contains(n.tenants, t) {
				c.evict(n, t, "preempted by "+string(j.ID))
			}
		}
	}
}

func (c *cluster) evict(from *node, victim tenant, reason string) {
	e := victim.entry
	e.evict(e.task(victim.index), reason)
	nodes := []*node{from}
	if e.job.Demand.Gang {
		nodes = c.nodes
	}
	for _, n := range nodes {
		before := len(n.tenants)
		n.tenants = slices.DeleteFunc(n.tenants, func(t tenant) bool { return t == victim || t.entry == e && e.job.Demand.Gang })
		n.soon = job.Add(n.soon, e.job.Demand.Resources, before-len(n.tenants))
	}
}

// allocate takes the lowest free ports and GPUs.
func (n *node) allocate(d *schemas.Demand) (ports map[string]int, gpus []int) {
	for _, name := range d.Ports {
		ports = with(ports, name, takeLowest(n.ports, n.FirstPort))
	}
	for range d.Resources.GPUs {
		gpus = append(gpus, takeLowest(n.gpus, 0))
	}
	return ports, gpus
}

func takeLowest(taken map[int]bool, from int) int {
	for taken[from] {
		from++
	}
	taken[from] = true
	return from
}

func (c *cluster) shapeOf(d *schemas.Demand) *shape {
	key := shapeKey{resources: d.Resources, ports: len(d.Ports), variant: d.GPUVariant, gangBy: d.GangBy}
	if d.Gang {
		key.gang = d.Replicas
	}
	for _, constraint := range d.Constraints {
		key.constraints += job.FormatConstraint(constraint) + "\n"
	}
	if c.shapes[key] == nil {
		c.shapes[key] = c.newShape(*d)
	}
	return c.shapes[key]
}

func (c *cluster) newShape(d schemas.Demand) *shape {
	s, position := &shape{}, map[string]int{}
	var all, ready []job.Offer
	var closed []string
	for _, n := range c.nodes {
		if !n.Suits(d) {
			continue
		}
		all = append(all, n.Offer)
		if !n.Ready() {
			closed = append(closed, n.Name+" is "+n.Condition())
			continue
		}
		ready = append(ready, n.Offer)
		i, seen := position[n.Group(d)]
		if !seen {
			i, s.groups = len(s.groups), append(s.groups, nil)
			position[n.Group(d)] = i
		}
		s.groups[i] = append(s.groups[i], n)
	}
	switch {
	case job.Width(d, all) == 0:
		s.waiting = "waiting for workers that offer " + job.Shape(d)
	case job.Width(d, ready) == 0:
		s.waiting = "waiting for a worker that takes tasks: " + strings.Join(closed[:min(len(closed), 3)], ", ")
	case len(d.Ports) > 0:
		s.waiting = fmt.Sprintf("waiting for capacity or ports: %s, %d port(s)", job.Shape(d), len(d.Ports))
	default:
		s.waiting = "waiting for capacity: " + job.Shape(d)
	}
	return s
}
