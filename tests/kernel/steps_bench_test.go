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
	ID   schemas.ID `json:"execution_id,omitempty"`
	Way  way
	Wide bool
}

// way is how a no-op step is run.
type way int

const (
	bare    way = iota // an activity, outside any execution
	guarded            // a step
	local              // a step that spares the round trip to Temporal
	futures            // local steps that one coroutine starts, and then awaits
)

const noOps = 500

// NoOps runs steps that do nothing.
func NoOps(ctx workflow.Context, in load) (int, error) {
	each := func(ctx workflow.Context, do func(workflow.Context, int) error) (done int, err error) {
		for i := range noOps {
			workflow.Go(ctx, func(ctx workflow.Context) {
				if failed := do(ctx, i); failed != nil {
					err = failed
				}
				done++
			})
			if !in.Wide || i == noOps-1 {
				_ = workflow.Await(ctx, func() bool { return done > i })
			}
		}
		return done, err
	}
	if in.Way == bare {
		return each(workflow.WithStartToCloseTimeout(ctx, time.Minute), func(ctx workflow.Context, _ int) error {
			return workflow.ExecuteActivity(ctx, "Bare").Get(ctx, nil)
		})
	}
	return kernel.Execute(ctx, schemas.Start{ID: in.ID, Input: schemas.MustJSON(in)}, func(ctx workflow.Context, x *kernel.Execution) (int, error) {
		if in.Way == futures {
			return noOpFutures(ctx, x.ID)
		}
		return each(ctx, func(ctx workflow.Context, i int) error {
			_, err := x.Step(ctx, kernel.Step{Name: "no-op", Row: uint64(i), Activity: "Guarded", Local: in.Way == local})
			return err
		})
	})
}

func noOpFutures(ctx workflow.Context, execution schemas.ID) (done int, err error) {
	ctx = workflow.WithLocalActivityOptions(ctx, workflow.LocalActivityOptions{StartToCloseTimeout: time.Minute})
	var pending []workflow.Future
	for urn := schemas.NewURN(execution, "no-op"); urn.Row < noOps; urn.Row++ {
		pending = append(pending, workflow.ExecuteLocalActivity(ctx, "Guarded", schemas.Step{URN: urn}))
	}
	for ; done < noOps && err == nil; done++ {
		err = pending[done].Get(ctx, new(schemas.Outcome))
	}
	return done, err
}

func (e *effects) Bare(context.Context) error { return nil }

func (e *effects) Guarded(ctx context.Context, step schemas.Step) (schemas.Outcome, error) {
	return e.barrier.Run(ctx, step, barrier.Effect{Run: func(context.Context, barrier.Call) (barrier.Output, error) { return barrier.Output{}, nil }})
}

func BenchmarkSteps(b *testing.B) {
	r, postgres := newRig(b), testkit.Postgres(b)
	rate := func(how way, wide bool) func() float64 {
		return func() float64 {
			return noOps / testkit.Seconds(func() {
				run, err := r.Temporal.ExecuteWorkflow(b.Context(), client.StartWorkflowOptions{TaskQueue: schemas.TaskQueue}, "NoOps", load{Way: how, Wide: wide})
				require.NoError(b, err)
				require.NoError(b, run.Get(b.Context(), nil))
			})
		}
	}
	besideBare := func(work string, wide bool) {
		testkit.Compare(b, testkit.Comparison{
			Work: work, Beside: "bare Temporal activities", Unit: "steps/s", AtLeast: 0.8, Ours: rate(guarded, wide), Peer: rate(bare, wide),
		})
	}
	besideDBOS := func(work string, how way, wide bool) {
		testkit.Compare(b, testkit.Comparison{Work: work, Beside: "DBOS Transact", Unit: "steps/s", Ours: rate(how, wide), Peer: func() float64 {
			output, err := exec.Command(harness.Binary(b, "dbos-peer"), fmt.Sprint("-steps=", noOps), fmt.Sprint("-wide=", wide), postgres).Output()
			require.NoError(b, err, "`make bench-kernel` builds it")
			stepsPerSecond, err := strconv.ParseFloat(strings.TrimSpace(string(output)), 64)
			require.NoError(b, err)
			return stepsPerSecond
		}})
	}
	besideBare("Guarded no-op steps, in sequence", false)
	besideBare("Guarded no-op steps, 500 wide", true)
	besideDBOS("Guarded no-op steps as local activities, in sequence", local, false)
	besideDBOS("Guarded no-op steps as local activities, 500 wide from one coroutine", futures, true)
	besideDBOS("Guarded no-op steps as local activities, 500 wide in a coroutine each", local, true)
}
