package jobstore

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// PutSpec checks a spec and stores it, for [schemas.JobInput].Bundle to name.
func (s *Store) PutSpec(ctx context.Context, spec schemas.JobSpec) (schemas.Digest, error) {
	if err := job.CheckSpec(spec); err != nil {
		return "", diag.Errorf(job.CodeInvalid, "%v", err)
	}
	bundle, err := s.bundles.PutBundleBytes(ctx, schemas.MustJSON(spec))
	if err == nil {
		s.specs.Add(bundle, spec)
	}
	return bundle, err
}

// Spec reads a stored spec.
func (s *Store) Spec(ctx context.Context, bundle schemas.Digest) (spec schemas.JobSpec, err error) {
	if spec, cached := s.specs.Get(bundle); cached {
		return spec, nil
	}
	data, err := s.bundles.ReadBundle(ctx, bundle)
	if err != nil {
		return spec, err
	}
	if err = json.Unmarshal(data, &spec); err == nil {
		err = job.CheckSpec(spec)
	}
	if err != nil {
		return spec, diag.Errorf(job.CodeInvalid, "bundle %s is not a job: %v", bundle, err)
	}
	s.specs.Add(bundle, spec)
	return spec, nil
}

// Request is a job that has yet to be given a place.
type Request struct {
	schemas.JobInput
	// Origin is set for a job that a peer sends.
	Origin job.Origin
	// Away rules out this cluster.
	Away bool
}

// Route checks a request and makes it a local or an outbound job. It changes nothing.
func (s *Store) Route(ctx context.Context, r Request, demand schemas.Demand) (job.Kind, error) {
	id, err := job.IDOf(r.JobInput)
	if err != nil {
		return job.Kind{}, err
	}
	local := job.Local{Parent: r.Parent, Origin: r.Origin, Submission: job.Submission{
		ID: id, Execution: r.ExecutionID, Submitter: cmp.Or(r.Submitter, job.DefaultSubmitter), Bundle: r.Bundle, Demand: demand, At: time.Now().UTC(),
	}}
	var offers []job.Offer
	err = s.scheduler.Read(ctx, func(l *schedulerLog) error {
		offers = l.Offers()
		local, err = l.Vet(local)
		return err
	})
	if err != nil {
		return job.Kind{}, err
	}
	var handOff bool
	err = s.federation.Read(ctx, func(l *federationLog) error {
		handOff, err = l.Route(federation.Request{Demand: demand, Pin: r.Cluster, Stays: !id.IsRoot() || r.Origin.Peer != "", Away: r.Away}, offers)
		return err
	})
	if !handOff {
		return job.Kind{Local: &local}, err
	}
	nonce := schemas.NewURN(r.ExecutionID, schemas.StepHandoff).IdempotencyKey()
	return job.Kind{Outbound: &job.Outbound{Submission: local.Submission, Pin: r.Cluster, Nonce: nonce}}, err
}

// Submit routes a request and gives it its job's id, unless its execution has
// that already. From then on the job will run: see [Launcher].
func (s *Store) Submit(ctx context.Context, r Request) (*job.Run, error) {
	id, err := job.IDOf(r.JobInput)
	if err != nil {
		return nil, err
	}
	if run, err := s.Run(ctx, id, r.ExecutionID); !diag.HasCode(err, job.CodeNotFound) {
		return run, err
	}
	spec, err := s.Spec(ctx, r.Bundle)
	if err != nil {
		return nil, err
	}
	kind, err := s.Route(ctx, r, spec.Demand)
	if err != nil {
		return nil, err
	}
	err = s.UpdateRecord(ctx, id, func(record *job.Record) (*job.Event, error) {
		if record.Of(r.ExecutionID) != nil {
			return nil, nil
		}
		return record.Submit(kind)
	})
	if err != nil {
		return nil, err
	}
	return s.Run(ctx, id, r.ExecutionID)
}

// Cancel records the wish that a run should end. Its workflow sees to the rest.
func (s *Store) Cancel(ctx context.Context, id job.ID, execution schemas.ID, reason string) error {
	return s.UpdateRun(ctx, id, execution, func(run *job.Run) *job.Event {
		return run.RequestCancel(job.CancelIntent{Version: run.Cancel.Version + 1, Reason: cmp.Or(run.Cancel.Reason, reason)})
	})
}

// Delete removes a finished job and its descendants from view.
func (s *Store) Delete(ctx context.Context, id job.ID) error {
	tree, err := s.Tree(ctx, id)
	if err != nil {
		return err
	}
	if top := tree[0]; !top.State.IsFinal() {
		return diag.Errorf(job.CodeExists, "job %s is %s", id, top.State).WithRemedy("end it first with `kedge job cancel %s`", id)
	}
	for _, run := range tree {
		if err := s.UpdateRecord(ctx, run.ID, func(r *job.Record) (*job.Event, error) { return r.Runs[run.Index].Delete(), nil }); err != nil {
			return err
		}
	}
	return nil
}

// Lease grants, renews or, with a term of 0, gives up the lease of an endpoint.
func (s *Store) Lease(ctx context.Context, id job.ID, attempt schemas.TaskAttempt, name, address string, term time.Duration) error {
	return s.UpdateRecord(ctx, id, func(r *job.Record) (*job.Event, error) {
		run, now := r.Of(attempt.Execution), time.Now().UTC()
		if run == nil {
			return nil, notFound(id)
		}
		return run.Lease(schemas.Endpoint{Name: name, Address: address, Task: attempt.Task, Attempt: attempt.Number, ExpiresAt: now.Add(term)}, now)
	})
}

// SetBudget changes a user's budget.
func (s *Store) SetBudget(ctx context.Context, user string, change func(*scheduler.Budget)) error {
	return s.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
		budget := state.Budgets[user]
		change(&budget)
		return []scheduler.Change{{Budget: &scheduler.BudgetChange{User: user, Budget: budget}}}
	})
}
