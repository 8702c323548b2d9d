package cluster

import (
	"slices"
	"time"
)

// Intent is an apply that has begun. It is stored before anything is touched,
// and holds all that is needed to finish: if its owner dies, whoever comes next
// completes it. That is why no lock is ever left for a person to clear.
type Intent struct {
	Version int    `json:"schema_version"`
	ID      string `json:"operation_id"`
	Origin  Origin `json:"origin"`
	Plan    Plan   `json:"plan"`
	Config  Config `json:"config"`
}

// Done reports whether storage shows the step's result.
func (s Step) Done(seen Observed) bool {
	live, exists := seen.Graphs[s.Graph]
	if s.Kind == DeleteGraph {
		return !exists
	}
	return live.Schema != nil && live.Schema.Digest == s.To
}

// Settlement is how an intent ends.
type Settlement struct {
	Published bool     // all its blobs are stored
	Seen      Observed // its graphs, as they are now
	Failure   string   // why it stopped, if it is not complete
	Now       time.Time
	Retention time.Duration // how long dropped data is kept
}

// Settle returns the revision that records what the intent really did, or false
// if that is nothing which the ledger must know of.
//
// An intent that stopped midway records the graphs that it migrated or deleted,
// with their queries. Everything else stays as it was, so that each surviving
// graph keeps its policy.
func (in *Intent) Settle(head State, s Settlement) (State, bool) {
	done := slices.DeleteFunc(slices.Clone(in.Plan.Steps), func(step Step) bool { return !step.Done(s.Seen) })
	if !s.Published {
		return head, false
	}
	if len(done) == len(in.Plan.Steps) {
		next := head.next(in.Origin, in.Config.Resources, in.Plan.Changes, s.Now)
		next.Applied.Name = in.Config.Name
		in.record(&next, s)
		return next, true
	}
	resources, touched := in.partial(head.Applied.Resources, done)
	if len(touched) == 0 {
		return head, false
	}
	changes := slices.DeleteFunc(slices.Clone(in.Plan.Changes), func(c Change) bool { return !slices.Contains(touched, c.Resource.Graph()) })
	next := head.next(in.Origin, resources, changes, s.Now)
	next.Commit.Failure = s.Failure
	in.record(&next, s)
	return next, true
}

// partial returns base with the done steps' graphs as the intent wants them. A
// graph that base does not know stays out, as its policy does; the next apply
// adopts it.
func (in *Intent) partial(base Resources, done []Step) (resources Resources, touched []string) {
	resources = cloned(base)
	for _, step := range done {
		graph := GraphAddress(step.Graph)
		if !base.has(graph) {
			continue
		}
		touched = append(touched, step.Graph)
		for address := range resources {
			if address.Graph() == step.Graph {
				delete(resources, address)
			}
		}
		for address, resource := range in.Config.Resources {
			if address.Graph() == step.Graph || address == in.Config.Resources[graph].Provider && !resources.has(address) {
				resources[address] = resource
			}
		}
		if step.Kind == DeleteGraph {
			resources.unbind(graph)
		}
	}
	return resources, touched
}

func (r Resources) unbind(graph Address) {
	for address, resource := range r {
		if !slices.Contains(resource.AppliesTo, graph) {
			continue
		}
		resource.AppliesTo = slices.DeleteFunc(slices.Clone(resource.AppliesTo), func(scope Address) bool { return scope == graph })
		if r[address] = resource; len(resource.AppliesTo) == 0 {
			delete(r, address)
		}
	}
}

// record notes, for each change in next, its status, approval and tombstones.
func (in *Intent) record(next *State, s Settlement) {
	gates := map[Address]Gate{}
	for _, gate := range in.Plan.Gates {
		gates[gate.Resource] = gate
	}
	for address := range next.Statuses {
		if next.Commit.Failure == "" {
			next.Statuses[address] = Status{Status: StatusApplied}
		}
	}
	for _, change := range next.Commit.Changes {
		if change.Operation != Delete {
			next.Statuses[change.Resource] = Status{Status: StatusApplied}
		}
		gate, gated := gates[change.Resource]
		if !gated {
			continue
		}
		next.Approvals[gate.ApprovalID] = ApprovalRecord{gate.Resource, gate.ApprovedBy, s.Now, in.Origin.Execution}
		tombstone := Tombstone{"tombstone", s.Now, s.Now.Add(s.Retention), gate.ApprovalID, gate.ApprovedBy}
		if change.Operation == Delete {
			next.Observations[change.Resource] = tombstone
		} else if change.Migration != nil {
			for _, drop := range change.Migration.Drops() {
				next.Observations[change.Resource+"."+Address(drop.Entity)] = tombstone
			}
		}
	}
}
