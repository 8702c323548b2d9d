package peerapi

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/pool"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/schemas"
)

// handoff decides once what becomes of a nonce: the job's record holds either
// its run or its bar, and every later copy of the request gets that answer.
func (s *Server) handoff(ctx context.Context, caller federation.Config, request schemas.HandoffRequest) (schemas.HandoffResponse, error) {
	id, origin, err := parseRef(caller, request.HandoffRef)
	if err != nil {
		return schemas.HandoffResponse{}, err
	}
	kind, refused := s.vet(ctx, caller, origin, request)
	if refused != nil && !diag.Holds(refused) {
		return schemas.HandoffResponse{}, refused
	}
	err = s.Jobs.UpdateRecord(ctx, id, func(r *job.Record) (*job.Event, error) {
		if r.Received(origin) != nil || r.Barred(origin) != nil {
			return nil, nil
		}
		err := refused
		if err == nil {
			var submitted *job.Event
			if submitted, err = r.Submit(kind); err == nil {
				return submitted, nil
			}
		}
		return &job.Event{Job: id, Barred: &job.Bar{Origin: origin, Refusal: refusalOf(err)}}, nil
	})
	if err != nil {
		return schemas.HandoffResponse{}, err
	}
	run, bar, err := s.fate(ctx, id, origin)
	switch {
	case err != nil:
	case run != nil:
		if err := s.Launch(ctx, run); err != nil { // the job is accepted all the same
			s.Logger.Warn("a received job is left for the bridge to start", "job", id, "error", err)
		}
	case bar.Refusal != nil:
		err = diag.Errorf(bar.Refusal.Code, "%s", bar.Refusal.Message)
	}
	return answerWith(run), err
}

func (s *Server) vet(ctx context.Context, caller federation.Config, origin job.Origin, request schemas.HandoffRequest) (job.Kind, error) {
	if request.Submitter == "" || !caller.Accepts(request.Submitter) {
		return job.Kind{}, diag.Errorf(job.CodeDenied, "%.128q is not an allowed submitter", request.Submitter)
	}
	bundle, err := s.Jobs.PutSpec(ctx, request.Spec)
	if err != nil {
		return job.Kind{}, err
	}
	in := schemas.JobInput{ExecutionID: snowflake.New(), Bundle: bundle, Name: request.JobID, Submitter: request.Submitter}
	return s.Jobs.Route(ctx, jobstore.Request{JobInput: in, Origin: origin}, request.Spec.Demand)
}

// cancel bars a submission that has not arrived, so that it cannot overtake its cancel.
func (s *Server) cancel(ctx context.Context, caller federation.Config, request schemas.CancelRequest) (schemas.HandoffResponse, error) {
	id, origin, err := parseRef(caller, request.HandoffRef)
	if err != nil {
		return schemas.HandoffResponse{}, err
	}
	reason := cmp.Or(request.Reason, "cancelled by peer "+caller.Name)
	intent := job.CancelIntent{Version: max(request.Version, 1), Reason: fmt.Sprintf("%.*s", maxMessage, reason)}
	err = s.Jobs.UpdateRecord(ctx, id, func(r *job.Record) (*job.Event, error) {
		switch run := r.Received(origin); {
		case run != nil:
			return run.RequestCancel(intent), nil
		case !id.IsRoot():
			return nil, notSent(id)
		case r.Barred(origin) == nil:
			return &job.Event{Job: id, Barred: &job.Bar{Origin: origin}}, nil
		}
		return nil, nil
	})
	if err != nil {
		return schemas.HandoffResponse{}, err
	}
	run, _, err := s.fate(ctx, id, origin)
	return answerWith(run), err
}

func (s *Server) task(ctx context.Context, caller federation.Config, request schemas.TaskRequest) (schemas.TaskResponse, error) {
	run, err := s.sent(ctx, caller, request.HandoffRef)
	if err != nil {
		return schemas.TaskResponse{}, err
	}
	return pool.Ask(ctx, s.Streams.NATS, run, request)
}

// sent returns a run that the caller sent. Any other is as good as missing.
func (s *Server) sent(ctx context.Context, caller federation.Config, ref schemas.HandoffRef) (*job.Run, error) {
	id, origin, err := parseRef(caller, ref)
	if err != nil {
		return nil, err
	}
	run, _, err := s.fate(ctx, id, origin)
	if err == nil && run == nil {
		err = notSent(id)
	}
	return run, err
}

func (s *Server) fate(ctx context.Context, id job.ID, origin job.Origin) (run *job.Run, bar *job.Bar, err error) {
	err = s.Jobs.ReadRecord(ctx, id, func(r *job.Record) error {
		if run, bar = r.Received(origin), r.Barred(origin); run != nil {
			run = run.Clone()
		}
		return nil
	})
	return run, bar, err
}

func answerWith(run *job.Run) schemas.HandoffResponse {
	if run == nil {
		return schemas.HandoffResponse{}
	}
	return schemas.HandoffResponse{Job: new(federation.Delta(run, 0, time.Now()))}
}

func parseRef(caller federation.Config, ref schemas.HandoffRef) (job.ID, job.Origin, error) {
	id, err := job.ParseID(ref.JobID)
	if err := cmp.Or(err, job.CheckName("nonce", ref.Nonce)); err != nil {
		return "", job.Origin{}, diag.Errorf(job.CodeInvalid, "%v", err)
	}
	return id, job.Origin{Peer: caller.Name, Nonce: ref.Nonce}, nil
}

func notSent(id job.ID) error {
	return diag.Errorf(job.CodeNotFound, "it holds no job %s that this cluster sent", id)
}
