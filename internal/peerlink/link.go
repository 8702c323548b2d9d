// Package peerlink is a parent's side of federation: it delivers and cancels
// jobs, passes on questions about them, and keeps their mirrors in step.
package peerlink

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/peer"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

// Link reaches the peers of a cluster. It is safe for concurrent use.
type Link struct {
	Jobs   *jobstore.Store
	Logs   *tasklog.Store
	Key    *peer.Key
	Logger *slog.Logger

	clients sync.Map // schemas.PeerCard → *peer.Client
}

func (l *Link) dial(ctx context.Context, name string) (federation.Peer, *peer.Client, error) {
	p, err := l.Jobs.Peer(ctx, name)
	if err != nil {
		return p, nil, err
	}
	if client, known := l.clients.Load(p.Card); known {
		return p, client.(*peer.Client), nil
	}
	identity, err := l.Key.Load(ctx)
	if err != nil {
		return p, nil, err
	}
	client, err := peer.NewClient(identity, p.Card)
	if err == nil {
		l.clients.Store(p.Card, client)
	}
	return p, client, err
}

// Deliver hands a job to the peer that was chosen for it. It is safe to repeat.
// A diagnostic means that the peer refused, and that the job has ended.
func (l *Link) Deliver(ctx context.Context, run *job.Run) error {
	spec, err := l.Jobs.Spec(ctx, run.Bundle)
	if err == nil {
		err = l.Jobs.ReadFederation(ctx, func(state *federation.State) {
			if h, found := state.Handle(run.Execution); found {
				spec.Priority = h.Band
			}
		})
	}
	if err == nil {
		request := schemas.HandoffRequest{HandoffRef: schemas.HandoffRef{JobID: string(run.ID), Nonce: run.Outbound.Nonce}, Submitter: run.Submitter, Spec: spec}
		err = l.exchange(ctx, run, func(client *peer.Client) (schemas.HandoffResponse, error) { return client.Handoff(ctx, request) })
	}
	if !diag.Holds(err) {
		return err
	}
	refusal := diag.From(err)[0]
	refusal.Message = fmt.Sprintf("peer %s refused the job: %s", run.Peer, refusal.Message)
	err = l.Jobs.UpdateRun(ctx, run.ID, run.Execution, func(run *job.Run) *job.Event {
		return run.End(schemas.JobRejected, refusal.Message, time.Now().UTC())
	})
	if err != nil {
		return err
	}
	return refusal
}

// Cancel tells the peer of an outbound job's cancel intent. It is safe to repeat.
func (l *Link) Cancel(ctx context.Context, run *job.Run) error {
	request := schemas.CancelRequest{
		HandoffRef: schemas.HandoffRef{JobID: string(run.ID), Nonce: run.Outbound.Nonce}, Version: run.Cancel.Version, Reason: run.Cancel.Reason,
	}
	return l.exchange(ctx, run, func(client *peer.Client) (schemas.HandoffResponse, error) { return client.Cancel(ctx, request) })
}

// exchange makes a call about an outbound job, and records the answer.
func (l *Link) exchange(ctx context.Context, run *job.Run, call func(*peer.Client) (schemas.HandoffResponse, error)) error {
	for {
		before, client, err := l.dial(ctx, run.Peer)
		if err != nil {
			return err
		}
		answer, err := call(client)
		if err != nil {
			return explain(run.Peer, err)
		}
		after, err := l.Jobs.Peer(ctx, run.Peer)
		switch {
		case err != nil:
			return err
		case after.Resync != before.Resync:
			continue // there is no telling which of the peer's logs answered
		case answer.Job == nil:
			return l.Jobs.UpdateRun(ctx, run.ID, run.Execution, func(run *job.Run) *job.Event { return federation.Barred(run, time.Now().UTC()) })
		case answer.Job.Status.Status.IsFinal() && !answer.Job.Tombstone:
			// The end is left to sync, which brings the job's output first.
			answer.Job = federation.Acknowledgement(*answer.Job)
		}
		return l.Jobs.Mirror(ctx, after, *answer.Job)
	}
}

// CancelChild asks the peer to end a job that a task submitted there.
func (l *Link) CancelChild(ctx context.Context, run *job.Run, reason string) error {
	ref, client, err := l.locate(ctx, run)
	if err == nil {
		_, err = client.Cancel(ctx, schemas.CancelRequest{HandoffRef: ref, Version: 1, Reason: reason})
	}
	return explain(run.Peer, err)
}

// Ask passes a request about a running task on to the peer that runs it.
func (l *Link) Ask(ctx context.Context, run *job.Run, request schemas.TaskRequest) (response schemas.TaskResponse, err error) {
	if _, err := run.Running(request.Task); err != nil {
		return response, err
	}
	var client *peer.Client
	if request.HandoffRef, client, err = l.locate(ctx, run); err == nil {
		response, err = client.Task(ctx, request)
	}
	return response, explain(run.Peer, err)
}

// locate names a run, outbound or mirrored, as its peer knows it.
func (l *Link) locate(ctx context.Context, run *job.Run) (schemas.HandoffRef, *peer.Client, error) {
	root, err := l.Jobs.Run(ctx, run.ID.Root(), run.LogExecution())
	if err != nil {
		return schemas.HandoffRef{}, nil, err
	}
	_, client, err := l.dial(ctx, run.Peer)
	return schemas.HandoffRef{JobID: string(run.ID), Nonce: root.Outbound.Nonce}, client, err
}

func explain(name string, err error) error {
	if err == nil || diag.Holds(err) {
		return err
	}
	return fmt.Errorf("peer %s is unreachable: %w", name, err)
}
