// Package pool is the backend that runs jobs: the workers of this cluster. A
// [Member] advertises one worker and answers for its tasks, and a [RollCall]
// notices the workers that have fallen silent. It knows nothing of peers.
package pool

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// maxSpan is the longest exec or profile.
	maxSpan = 10 * time.Minute
	// answerPatience is what a worker gets on top of a request's own span.
	answerPatience = 30 * time.Second

	// opStop ends an attempt that no workflow is left to stop. Users and peers cannot ask for it.
	opStop schemas.TaskOp = "stop"
)

func pingSubject(worker string) string {
	return "kedge.worker.v1.ping." + hex.EncodeToString([]byte(worker))
}
func taskSubject(worker string) string {
	return "kedge.worker.v1.task." + hex.EncodeToString([]byte(worker))
}

type question struct {
	Attempt schemas.TaskAttempt `json:"attempt"`
	Op      schemas.TaskOp      `json:"op"`
	Command []string            `json:"command,omitempty"`
	Span    time.Duration       `json:"span_ns,omitempty"`
}

type answer struct {
	schemas.TaskResponse
	Problems diag.List `json:"problems,omitempty"`
}

// Ask has the worker that runs a task of a local job exec, profile or list its processes.
func Ask(ctx context.Context, conn *nats.Conn, run *job.Run, request schemas.TaskRequest) (schemas.TaskResponse, error) {
	task, err := run.Running(request.Task)
	if err == nil {
		err = Check(request)
	}
	if err != nil {
		return schemas.TaskResponse{}, err
	}
	return ask(ctx, conn, task.Worker, question{
		Attempt: schemas.TaskAttempt{Execution: run.Execution, Task: task.Index, Number: task.Attempt},
		Op:      request.Op, Command: request.Command, Span: time.Duration(request.DurationMS) * time.Millisecond,
	})
}

// Check refuses a request that no worker would take.
func Check(request schemas.TaskRequest) error {
	switch op := request.Op; {
	case op == schemas.TaskOpStatus:
	case op != schemas.TaskOpExec && op != schemas.TaskOpProfile:
		return diag.Errorf(job.CodeInvalid, "%.40q is not exec, profile or status", op)
	case op == schemas.TaskOpExec && len(request.Command) == 0:
		return diag.Errorf(job.CodeInvalid, "there is no command to exec")
	case request.DurationMS <= 0 || request.DurationMS > maxSpan.Milliseconds():
		return diag.Errorf(job.CodeInvalid, "the time for %s must be from 1ms to %s", op, maxSpan)
	}
	return nil
}

// Stop has a worker end an attempt.
func Stop(ctx context.Context, conn *nats.Conn, worker string, attempt schemas.TaskAttempt) error {
	_, err := ask(ctx, conn, worker, question{Attempt: attempt, Op: opStop})
	return err
}

func ask(ctx context.Context, conn *nats.Conn, worker string, q question) (schemas.TaskResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, q.Span+answerPatience)
	defer cancel()
	var a answer
	reply, err := conn.RequestWithContext(ctx, taskSubject(worker), schemas.MustJSON(q))
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, context.DeadlineExceeded) {
		return a.TaskResponse, diag.Errorf("worker_unreachable", "worker %s does not answer; the task may still be running", worker).
			WithRemedy("`kedge pool list` shows the workers")
	}
	if err == nil {
		err = json.Unmarshal(reply.Data, &a)
	}
	if err != nil {
		return a.TaskResponse, fmt.Errorf("ask worker %s: %w", worker, err)
	}
	return a.TaskResponse, a.Problems.Err()
}
