package scheduler

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

// Advert is what a worker says of itself. It is the whole backend contract,
// together with running and stopping the attempts that are placed on it.
type Advert struct {
	Name string `json:"name"`
	// Machine is where its tasks run. Workers of one machine share its ports.
	Machine string `json:"machine"`
	job.Offer
	FirstPort int `json:"first_port"`
	LastPort  int `json:"last_port"`
	// LostAfter is how long a silence means that its tasks are dead. Zero
	// means that only an operator can say so.
	LostAfter time.Duration `json:"lost_after_ns,omitempty"`
}

// Worker is a member of a pool.
type Worker struct {
	Advert
	Mode Mode `json:"mode,omitempty"`
	// SilentSince is set while there is no contact. Its tasks may still run.
	SilentSince time.Time `json:"silent_since,omitzero"`
}

// Mode is an operator's order to a worker. It outlasts the worker's restarts.
type Mode string

// The modes of a worker.
const (
	Open     Mode = ""
	Cordoned Mode = "cordoned" // takes no new tasks
	Draining Mode = "draining" // and gives up the ones it has
)

// Condition is one word for whether the worker takes tasks.
func (w Worker) Condition() string {
	if !w.SilentSince.IsZero() {
		return "silent"
	}
	return cmp.Or(string(w.Mode), "ready")
}

// Ready reports whether the worker takes new tasks.
func (w Worker) Ready() bool { return w.Mode == Open && w.SilentSince.IsZero() }

// Join records that a worker is in contact.
func (s *State) Join(advert Advert) []Change {
	return s.setWorker(Worker{Advert: advert, Mode: s.Workers[advert.Name].Mode})
}

// Silence records that contact with a worker is lost.
func (s *State) Silence(name string, now time.Time) []Change {
	w, known := s.Workers[name]
	if !known || !w.SilentSince.IsZero() {
		return nil
	}
	w.SilentSince = now
	return s.setWorker(w)
}

// Select returns the worker of that name, or else the workers of that pool.
func (s *State) Select(name string) []Worker {
	if w, known := s.Workers[name]; known {
		return []Worker{w}
	}
	return slices.DeleteFunc(s.sortedWorkers(), func(w Worker) bool { return w.Attributes[job.AttrPool] != name })
}

// SetMode cordons, drains or reopens a worker.
func (s *State) SetMode(w Worker, mode Mode) []Change {
	w.Mode = mode
	return s.setWorker(w)
}

func (s *State) setWorker(w Worker) []Change {
	if reflect.DeepEqual(s.Workers[w.Name], w) {
		return nil
	}
	return []Change{{Worker: &w}}
}

// Offers lists every worker, ready or not: what could ever run here.
func (s *State) Offers() []job.Offer {
	offers := make([]job.Offer, 0, len(s.Workers))
	for _, w := range s.Workers {
		offers = append(offers, w.Offer)
	}
	return offers
}

// Load is a worker with what its tasks hold, by rank of band.
type Load struct {
	Worker
	Tasks int
	Held  [len(job.Bands)]schemas.Resources
}

// Loads lists the workers by name. Pending work holds nothing.
func (s *State) Loads() []Load {
	loads, position := make([]Load, len(s.Workers)), map[string]int{}
	for i, w := range s.sortedWorkers() {
		loads[i].Worker, position[w.Name] = w, i
	}
	for _, j := range s.Jobs {
		for _, t := range j.Tasks {
			if i, known := position[t.Worker]; known && t.State.Active() {
				held := &loads[i].Held[job.Rank(t.Band)]
				*held = job.Add(*held, j.Demand.Resources, 1)
				loads[i].Tasks++
			}
		}
	}
	return loads
}

func (s *State) sortedWorkers() []Worker {
	return slices.SortedFunc(maps.Values(s.Workers), func(a, b Worker) int { return cmp.Compare(a.Name, b.Name) })
}
