package job

import (
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Bounds on the term of an endpoint's lease.
const (
	MinLease     = time.Second
	DefaultLease = 10 * time.Minute
	MaxLease     = 72 * time.Hour

	maxEndpoints = 1000
)

// RenewAfter is when a lease should be renewed, which leaves time for one
// renewal to fail.
func RenewAfter(term time.Duration) time.Duration { return term / 3 }

// Lease grants or renews the lease of a task's endpoint. An endpoint that
// expires no later than now is given up.
func (r *Run) Lease(endpoint schemas.Endpoint, now time.Time) (*Event, error) {
	if !r.serves(endpoint) {
		return nil, diag.Errorf(CodeNotRunning, "attempt %d of task %s is not running", endpoint.Attempt, TaskID{r.ID, endpoint.Task})
	}
	endpoints := slices.DeleteFunc(r.liveEndpoints(now), func(e schemas.Endpoint) bool {
		return e.Name == endpoint.Name && e.Task == endpoint.Task
	})
	if endpoint.ExpiresAt.After(now) {
		endpoints = append(endpoints, endpoint)
	}
	if len(endpoints) > maxEndpoints {
		return nil, diag.Errorf(CodeInvalid, "job %s already has %d endpoints", r.ID, maxEndpoints)
	}
	e := r.Event()
	e.Endpoints = &endpoints
	return e, nil
}

// liveEndpoints hides a lease as soon as it expires or its attempt ends.
func (r *Run) liveEndpoints(now time.Time) []schemas.Endpoint {
	live := []schemas.Endpoint{} // never nil, which JSON would drop from an event
	for _, e := range r.Endpoints {
		if e.ExpiresAt.After(now) && r.serves(e) {
			live = append(live, e)
		}
	}
	return live
}

func (r *Run) serves(e schemas.Endpoint) bool {
	return e.Task >= 0 && e.Task < len(r.Tasks) && r.Tasks[e.Task].Attempt == e.Attempt && r.Tasks[e.Task].State.Active()
}
