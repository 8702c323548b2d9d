// Package kernel_test runs workflows of its own on the kernel, against the built binary's servers and bridge.
package kernel_test

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	activities "github.com/kedgeworks/kedge/activities/kernel"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

// script is the input of Play: a step for each word, which says what its effect does.
type script struct {
	ID    schemas.ID `json:"execution_id,omitempty"`
	Words []string   `json:"words"`
}

// Play runs a script. The word "child" plays the rest of it as a child execution.
func Play(ctx workflow.Context, in script) (int, error) {
	start := schemas.Start{ID: in.ID, Input: schemas.MustJSON(in), Summary: "a script"}
	return kernel.Execute(ctx, start, func(ctx workflow.Context, x *kernel.Execution) (int, error) {
		for i, word := range in.Words {
			step := kernel.Step{Name: word, Row: uint64(i), Activity: "Act", MaxRetries: 1}
			run := func() (schemas.Outcome, error) { return x.Step(ctx, step) }
			if word == "child" {
				run = func() (schemas.Outcome, error) { return x.Child(ctx, step, startOf(in.Words[i+1:]...)) }
			}
			switch outcome, err := run(); {
			case err != nil || ctx.Err() != nil:
				return i, ctx.Err()
			case outcome.Status != schemas.StatusSucceeded:
				return i, diag.Errorf("step_failed", "%s failed", word)
			case word == "child":
				return i + 1, nil
			}
		}
		return len(in.Words), nil
	})
}

func startOf(words ...string) schemas.Start {
	return schemas.Start{Workflow: "Play", Input: schemas.MustJSON(script{Words: words})}
}

// effects count how often each step fired.
type effects struct {
	barrier *barrier.Barrier
	mu      sync.Mutex
	fired   map[schemas.URN]int
	release chan struct{} // ends the steps named "hold"
}

func (e *effects) Act(ctx context.Context, step schemas.Step) (schemas.Outcome, error) {
	effect := barrier.Effect{Run: func(context.Context, barrier.Call) (barrier.Output, error) {
		e.mu.Lock()
		e.fired[step.URN]++
		e.mu.Unlock()
		switch step.URN.Step {
		case "fail":
			return barrier.Output{Failure: &schemas.Failure{Code: "scripted"}}, nil
		case "doubt":
			return barrier.Output{}, barrier.Unknown("the line went dead")
		case "hold":
			return barrier.Output{}, barrier.Waiting(schemas.Wait{Reason: "it is held"})
		}
		return barrier.JSON(step.URN.Row)
	}}
	if step.URN.Step == "hold" {
		effect.Probe = func(context.Context, barrier.Call) (barrier.Output, error) {
			select {
			case <-e.release:
				return barrier.Output{}, nil
			default:
				return barrier.Output{}, barrier.Waiting(schemas.Wait{Reason: "it is held"})
			}
		}
	}
	return e.barrier.Run(ctx, step, effect)
}

// rig is `kedge dev` with no worker of its own, and this process as its worker.
type rig struct {
	*harness.Kedge
	*stack.Stack
	t       testing.TB
	dev     *harness.Dev
	effects *effects
}

func newRig(t testing.TB, env ...string) *rig {
	r := &rig{t: t, Kedge: harness.New(t).With(env...)}
	r.startServers()
	r.Stack = r.Attach()
	b, err := barrier.New(r.WAL, r.Source, r.Streams.NATS, "test")
	require.NoError(t, err)
	t.Cleanup(b.Close)
	r.effects = &effects{barrier: b, fired: map[schemas.URN]int{}, release: make(chan struct{})}

	w := worker.New(r.Temporal, schemas.TaskQueue, worker.Options{
		Interceptors: []interceptor.WorkerInterceptor{&activities.Interceptor{}}, DeadlockDetectionTimeout: testkit.Patience,
		MaxConcurrentActivityTaskPollers: 8, MaxConcurrentWorkflowTaskPollers: 4,
	})
	w.RegisterWorkflow(Play)
	w.RegisterWorkflow(NoOps)
	w.RegisterActivity(r.effects)
	w.RegisterActivity(&activities.Activities{WAL: r.WAL, Executions: r.Stack.Executions, Launcher: r.Launcher, Barrier: b, Logger: r.Logger})
	require.NoError(t, w.Start())
	t.Cleanup(w.Stop)
	return r
}

func (r *rig) startServers() { r.dev = r.Dev("--roles", "bridge") }

func (r *rig) play(words ...string) schemas.ID {
	id, _, err := r.Launcher.Start(r.t.Context(), startOf(words...))
	require.NoError(r.t, err)
	return id
}

// firings lists an execution's steps in no order, each as name/row/attempt×count.
func (r *rig) firings(id schemas.ID) (firings []string) {
	r.effects.mu.Lock()
	defer r.effects.mu.Unlock()
	for urn, count := range r.effects.fired {
		if urn.Execution == id {
			firings = append(firings, fmt.Sprintf("%s/%d/%d×%d", urn.Step, urn.Row, urn.Attempt, count))
		}
	}
	return firings
}

func (r *rig) awaitHeld(id schemas.ID) (state schemas.Execution) {
	testkit.Eventually(r.t, "a step is held", func() bool {
		state, _ = r.Stack.Executions.Status(r.t.Context(), id)
		return len(state.Waits) > 0
	})
	return state
}
