package bridge

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Wakes is the job that delivers events to workflows: one signal for each
// execution that a batch wakes, and cancellations.
func Wakes(launcher *execution.Launcher) Job {
	return Job{Name: "wakes", Filter: wal.Everything, Rest: 25 * time.Millisecond, Handle: func(ctx context.Context, events []schemas.Event) error {
		cancelled := map[schemas.ID]bool{}
		for _, event := range events {
			if event.Wake != 0 {
				cancelled[event.Wake] = cancelled[event.Wake] || event.Type == schemas.EventCancelRequested
			}
		}
		var group errgroup.Group
		group.SetLimit(16)
		for id, cancel := range cancelled {
			group.Go(func() error {
				if cancel {
					if err := launcher.Cancel(ctx, id, ""); err != nil && !diag.HasCode(err, execution.CodeNotFound) {
						return err
					}
				}
				return launcher.Wake(ctx, id)
			})
		}
		return group.Wait()
	}}
}

var (
	openExecutions = promauto.NewGauge(prometheus.GaugeOpts{Name: "kedge_executions_open", Help: "Executions that have not ended."})
	lostExecutions = promauto.NewGauge(prometheus.GaugeOpts{Name: "kedge_executions_lost", Help: "Open executions that Temporal has lost."})
	stepsInDoubt   = promauto.NewGauge(prometheus.GaugeOpts{Name: "kedge_steps_in_doubt", Help: "Steps of open executions that wait for `kedge resolve`."})
)

const (
	watchEvery = 2 * time.Second
	// watchPause keeps a round over many executions from crowding Temporal.
	watchPause = 20 * time.Millisecond
)

// Watchdog closes the chains of workflows that were terminated or timed out in
// Temporal, and counts the executions that need an operator.
type Watchdog struct {
	Log      *wal.Log
	Store    *execution.Store
	Launcher *execution.Launcher
	Logger   *slog.Logger

	folds map[schemas.ID]*wal.View[*execution.Fold]
}

// Run makes rounds until ctx ends.
func (w *Watchdog) Run(ctx context.Context) error {
	for ticks := time.Tick(watchEvery); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		if err := w.round(ctx); err != nil && ctx.Err() == nil {
			w.Logger.Warn("could not check the open executions", "error", err)
		}
	}
}

func (w *Watchdog) round(ctx context.Context) error {
	ids, err := w.Store.OpenIDs(ctx)
	if err != nil {
		return err
	}
	folds := map[schemas.ID]*wal.View[*execution.Fold]{}
	var lost, inDoubt float64
	for _, id := range ids {
		isLost, err := w.Launcher.Reconcile(ctx, id)
		if diag.HasCode(err, execution.CodeNotFound) {
			continue
		} else if err != nil {
			return err
		}
		if isLost {
			lost++
		}
		if folds[id] = w.folds[id]; folds[id] == nil {
			folds[id] = wal.NewView(w.Log, schemas.MainChain(id), func() *execution.Fold { return new(execution.Fold) })
		}
		err = folds[id].Read(ctx, func(fold *execution.Fold) error {
			settled := func(step schemas.StepState) bool { return step.Status != schemas.StatusInDoubt }
			inDoubt += float64(len(slices.DeleteFunc(fold.Execution().Steps, settled)))
			return nil
		})
		if err != nil { // one damaged chain must not hide the rest
			w.Logger.Warn("could not read an open execution", "execution_id", id, "error", err)
		}
		time.Sleep(watchPause)
	}
	w.folds = folds
	openExecutions.Set(float64(len(ids)))
	lostExecutions.Set(lost)
	stepsInDoubt.Set(inDoubt)
	return nil
}
