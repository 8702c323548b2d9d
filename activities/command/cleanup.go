package command

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	cleanUpTimeout = 30 * time.Second
	sweepTimeout   = 10 * time.Minute
)

// cleanUp removes the files of a step whose outcome is durable.
func (r *Runner) cleanUp(ctx context.Context, outcome schemas.Outcome) error {
	ctx, cancel := context.WithTimeout(ctx, cleanUpTimeout+stopGrace)
	defer cancel()
	placements, err := r.placements(ctx, outcome.URN)
	for i, placement := range placements {
		name := runName(outcome.URN.IdempotencyKey(), i+1)
		r.outages.Delete(name)
		if placement.Refusal == nil {
			err = errors.Join(err, r.forget(ctx, outcome, placement, name))
		}
	}
	return err
}

func (r *Runner) forget(ctx context.Context, outcome schemas.Outcome, placement schemas.CommandPlacement, name string) error {
	site, err := r.connect(ctx, placement.SSH)
	if err != nil || site.ID() != placement.Site {
		return err
	}
	// A command that outlived its supervisor must not overlap the next attempt.
	if outcome.ResolvedBy != "" && outcome.Status != schemas.StatusSucceeded {
		if err := site.Stop(ctx, name, stopGrace); err != nil {
			return err
		}
	}
	if err := site.Forget(ctx, name); err != nil {
		return err
	}
	r.sweepDaily(ctx, site)
	return nil
}

// sweepDaily holds up no step: removing old workspaces can be slow.
func (r *Runner) sweepDaily(ctx context.Context, site *supervisor.Site) {
	today := time.Now().Format(time.DateOnly)
	if last, _ := r.swept.Swap(site.ID(), today); last == today {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), sweepTimeout)
		defer cancel()
		if err := site.Sweep(ctx); err != nil {
			slog.DebugContext(ctx, "old command files were not swept", "error", err)
		}
	}()
}
