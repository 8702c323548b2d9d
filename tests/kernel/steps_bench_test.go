package kernel_test

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

type load struct {
	ID          schemas.ID `json:"execution_id,omitempty"`
	Steps       int
	Wide        bool
	Bare, Local bool
}

// NoOps runs steps that do nothing: through the barrier, or as bare activities outside any execution.
func NoOps(ctx workflow.Context, in load) (int, error) {
	each := func(ctx workflow.Context, do func(workflow.Context, int) error) (done int, err error) {
		for i := range in.Steps {
			workflow.Go(ctx, func(ctx workflow.Context) {
				if failed := do(ctx, i); failed != nil {
					err = failed
				}
				done++
			})
			if !in.Wide || i == in.Steps-1 {
				_ = workflow.Await(ctx, func() bool { return done > i })
			}
		}
		return done, err
	}
	if in.Bare {
		return each(workflow.WithStartToCloseTimeout(ctx, time.Minute), func(ctx workflow.Context, _ int) error {
			return workflow.ExecuteActivity(ctx, "Bare").Get(ctx, nil)
		})
	}
	return kernel.Execute(ctx, schemas.Start{ID: in.ID, Input: schemas.MustJSON(in)}, func(ctx workflow.Context, x *kernel.Execution) (int, error) {
		return each(ctx, func(ctx workflow.Context, i int) error {
			_, err := x.Step(ctx, kernel.Step{Name: "no-op", Row: uint64(i), Activity: "Guarded", Local: in.Local})
			return err
		})
	})
}

func (e *effects) Bare(context.Context) error { return nil }

func (e *effects) Guarded(ctx context.Context, step schemas.Step) (schemas.Outcome, error) {
	return e.barrier.Run(ctx, step, barrier.Effect{Run: func(context.Context, barrier.Call) (barrier.Output, error) { return barrier.Output{}, nil }})
}

func BenchmarkSteps(b *testing.B) {
	r, postgres := newRig(b), testkit.Postgres(b)
	rate := func(in load) func() float64 {
		return func() float64 {
			return float64(in.Steps) / testkit.Seconds(func() {
				run, err := r.Temporal.ExecuteWorkflow(b.Context(), client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, "NoOps", in)
				require.NoError(b, err)
				require.NoError(b, run.Get(b.Context(), nil))
			})
		}
	}
	for _, wide := range []bool{false, true} {
		shape, steps := "in sequence", 100
		if wide {
			shape, steps = "500 wide", 500
		}
		testkit.Compare(b, testkit.Comparison{
			Work: "Guarded no-op steps, " + shape, Beside: "bare Temporal activities", Unit: "steps/s", AtLeast: 0.8,
			Ours: rate(load{Steps: steps, Wide: wide}), Peer: rate(load{Steps: steps, Wide: wide, Bare: true}),
		})
		testkit.Compare(b, testkit.Comparison{
			Work: "Guarded no-op steps run as local activities, " + shape, Beside: "DBOS Transact", Unit: "steps/s",
			Ours: rate(load{Steps: 500, Wide: wide, Local: true}),
			Peer: func() float64 {
				output, err := exec.Command(harness.Binary(b, "dbos-peer"), "-steps=500", fmt.Sprint("-wide=", wide), postgres).Output()
				require.NoError(b, err, "`make bench-kernel` builds it")
				stepsPerSecond, err := strconv.ParseFloat(strings.TrimSpace(string(output)), 64)
				require.NoError(b, err)
				return stepsPerSecond
			},
		})
	}
}
