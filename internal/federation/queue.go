package federation

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Accounts is what the queue must know of budgets, in the unit of [job.Cost].
type Accounts struct {
	// Limits has no entry for a user without one.
	Limits map[string]int64
	// Spend is what users hold here and, by the last reports, on peers.
	Spend map[string]int64
}

// Plan drains the queue by band and then by age, skipping the jobs that fit
// nowhere. It also says why each job that it leaves is waiting.
func (s *State) Plan(accounts Accounts, now time.Time) ([]Change, map[schemas.ID]string) {
	d := newDispatch(s, accounts)
	for _, band := range job.Bands {
		for i := range s.Handles {
			if h := &s.Handles[i]; h.queued() && !d.done[h.Execution] && d.band(h) == band {
				d.done[h.Execution] = true
				d.consider(h, band, now)
			}
		}
	}
	return d.changes, d.waiting
}

type dispatch struct {
	limits, spend map[string]int64
	peers         []*ledger
	done          map[schemas.ID]bool
	changes       []Change
	waiting       map[schemas.ID]string
}

func newDispatch(s *State, accounts Accounts) *dispatch {
	d := &dispatch{limits: accounts.Limits, spend: map[string]int64{}, done: map[schemas.ID]bool{}, waiting: map[schemas.ID]string{}}
	maps.Copy(d.spend, accounts.Spend)
	for _, peer := range s.SortedPeers() {
		if peer.Card.Address == "" {
			continue
		}
		l := newLedger(peer)
		d.peers = append(d.peers, l)
		for i := range s.Handles {
			if h := &s.Handles[i]; h.Peer == peer.Name && !h.Counted {
				d.reserve(l, h, h.Band)
			}
		}
	}
	return d
}

// band demotes interactive work that would take its user over budget.
func (d *dispatch) band(h *Handle) schemas.Band {
	limit, cost := d.limits[h.Submitter], int64(h.Demand.Replicas)*job.Cost(h.Demand.Resources)
	if h.Demand.Priority == schemas.BandInteractive && limit > 0 && d.spend[h.Submitter]+cost > limit {
		return schemas.BandBatch
	}
	return h.Demand.Priority
}

func (d *dispatch) consider(h *Handle, band schemas.Band, now time.Time) {
	candidates := slices.DeleteFunc(slices.Clone(d.peers), func(l *ledger) bool {
		return h.Pin != "" && l.Name != h.Pin || h.Pin == "" && !l.mightFit(h.Demand)
	})
	best := choose(candidates, h, band)
	switch reason := whyWaiting(candidates, h); {
	case len(candidates) == 0:
		reason = "no peer could ever run " + job.Shape(h.Demand)
		if h.Pin != "" {
			reason = Removed(h.Pin)
		}
		d.changes = append(d.changes, steer(h.Execution, Course{Verdict: schemas.JobUnschedulable, Reason: reason}))
	case h.Overdue(now):
		d.changes = append(d.changes, steer(h.Execution, Course{Verdict: schemas.JobUnschedulable, Reason: "the scheduling timeout passed while " + reason}))
	case best == nil:
		d.waiting[h.Execution] = reason
	default:
		d.reserve(best, h, band)
		d.changes = append(d.changes, steer(h.Execution, Course{Peer: best.Name, Band: band}))
	}
}

func (d *dispatch) reserve(l *ledger, h *Handle, band schemas.Band) {
	d.spend[h.Submitter] += int64(l.reserve(h.Demand, band)) * job.Cost(h.Demand.Resources)
}

// choose prefers a peer that need evict nothing, and then the tightest fit.
func choose(candidates []*ledger, h *Handle, band schemas.Band) *ledger {
	for _, rank := range []int{len(job.Bands), job.Rank(band)} {
		var best *ledger
		var least int
		for _, l := range candidates {
			if !l.Reachable() {
				continue
			}
			// Only a pinned job can have a width of 0 here. It is sent, so that
			// the peer gives its own reason for refusing it.
			_, slots := l.room(h.Demand, rank)
			if slots >= job.Width(h.Demand, l.offers) && (best == nil || slots < least) {
				best, least = l, slots
			}
		}
		if best != nil {
			return best
		}
	}
	return nil
}

func whyWaiting(candidates []*ledger, h *Handle) string {
	states := make([]string, len(candidates))
	for i, l := range candidates {
		states[i] = cmp.Or(l.Silence(), "peer "+l.Name+" is full")
	}
	return fmt.Sprintf("waiting for a peer with room for %s: %s", job.Shape(h.Demand), strings.Join(states, "; "))
}

// Silence says why the peer is not reachable, and is empty if it is.
func (p Peer) Silence() string {
	switch {
	case p.Trouble != "":
		return "peer " + p.Name + " is unreachable (" + p.Trouble + ")"
	case !p.heard():
		return "peer " + p.Name + " has not answered yet"
	}
	return ""
}

// A ledger is a peer's last heartbeat, less what has been promised since.
type ledger struct {
	Peer
	offers []job.Offer
	held   [][len(job.Bands)]schemas.Resources // by worker and rank
}

func newLedger(peer Peer) *ledger {
	l := &ledger{Peer: peer, offers: offers(peer.Workers), held: make([][len(job.Bands)]schemas.Resources, len(peer.Workers))}
	for i, w := range peer.Workers {
		for rank, band := range job.Bands {
			l.held[i][rank] = w.Held[band]
		}
	}
	return l
}

// room finds the group of workers with most slots for a job that may evict
// whatever ranks below rank.
func (l *ledger) room(d schemas.Demand, rank int) (group string, slots int) {
	groups := map[string]int{}
	for i, o := range l.offers {
		name := o.Group(d)
		groups[name] += l.slots(i, d, rank)
		if groups[name] > slots {
			group, slots = name, groups[name]
		}
	}
	return group, slots
}

func (l *ledger) slots(worker int, d schemas.Demand, rank int) int {
	if !l.Workers[worker].Ready || !l.offers[worker].Suits(d) {
		return 0
	}
	free := l.offers[worker].Capacity
	for _, held := range l.held[worker][:min(rank+1, len(job.Bands))] {
		free = job.Add(free, held, -1)
	}
	return job.Slots(free, d.Resources)
}

// reserve books a job's room, idle room first, and returns how many replicas it booked.
func (l *ledger) reserve(d schemas.Demand, band schemas.Band) int {
	width, booked := job.Width(d, l.offers), 0
	group, _ := l.room(d, job.Rank(band))
	for _, rank := range []int{len(job.Bands), job.Rank(band)} {
		for i, o := range l.offers {
			if o.Group(d) == group {
				take := min(l.slots(i, d, rank), width-booked)
				held := &l.held[i][job.Rank(band)]
				*held, booked = job.Add(*held, d.Resources, take), booked+take
			}
		}
	}
	return booked
}
