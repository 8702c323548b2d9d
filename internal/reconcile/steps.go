package reconcile

import (
	"context"
	"fmt"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/schemas"
)

// Publish stores the blobs of the execution's intent, and returns how many it
// had to write.
func (r *Root) Publish(ctx context.Context, execution schemas.ID) (written int, err error) {
	err = r.whilePending(ctx, execution, func(intent *cluster.Intent) error {
		written, err = r.Ledger.Publish(ctx, intent.Config.Texts)
		return err
	})
	return written, err
}

// RunStep takes the step that the execution's intent has for the graph.
func (r *Root) RunStep(ctx context.Context, execution schemas.ID, graph string) error {
	return r.whilePending(ctx, execution, func(intent *cluster.Intent) error {
		for _, step := range intent.Plan.Steps {
			if step.Graph == graph {
				return r.runStep(ctx, intent, step)
			}
		}
		return nil
	})
}

// whilePending does nothing once the intent has been settled, by whomever, so a
// slow or repeated call cannot touch the graphs of a later revision.
func (r *Root) whilePending(ctx context.Context, execution schemas.ID, work func(*cluster.Intent) error) error {
	return r.locked(ctx, func() error {
		intent, err := r.intentOf(ctx, execution.String())
		if err != nil || intent == nil {
			return err
		}
		head, err := r.Ledger.Head(ctx)
		if err != nil || head.CAS() != intent.Plan.BaseCAS {
			return err
		}
		return work(intent)
	})
}

func (r *Root) intentOf(ctx context.Context, id string) (*cluster.Intent, error) {
	pending, err := r.Ledger.Pending(ctx)
	for _, p := range pending {
		if p.ID == id {
			return p.Intent, nil
		}
	}
	return nil, err
}

func (r *Root) runStep(ctx context.Context, intent *cluster.Intent, step cluster.Step) error {
	if err := r.changeGraph(ctx, intent, step); err != nil {
		return fmt.Errorf("%s graph %s: %w", step.Kind, step.Graph, err)
	}
	return nil
}

func (r *Root) changeGraph(ctx context.Context, intent *cluster.Intent, step cluster.Step) error {
	if step.Kind == cluster.DeleteGraph {
		return r.Graphs.Drop(ctx, step.Graph)
	}
	wanted, err := intent.Config.Schema(step.Graph)
	if err != nil {
		return err
	}
	if step.Kind == cluster.CreateGraph {
		return r.Graphs.Create(ctx, step.Graph, wanted)
	}
	return r.Graphs.Migrate(ctx, step.Graph, step.From, wanted)
}
