package reconcile

import (
	"context"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/ledger"
)

// Plan works out what applying the request would do. It takes no lock and writes
// nothing. A plan that cannot be applied comes with an error that says why.
func (r *Root) Plan(ctx context.Context, request cluster.Request) (*cluster.Plan, diag.List, error) {
	head, err := r.Ledger.Head(ctx)
	if err != nil {
		return nil, nil, err
	}
	pending, err := r.Ledger.Pending(ctx)
	if err != nil {
		return nil, nil, err
	}
	apply := Apply{Request: request}
	if err := r.resolve(ctx, head, &apply); err != nil {
		return nil, nil, err
	}
	plan, warnings, err := r.plan(ctx, head, apply.Config)
	for _, p := range pending {
		warnings.Add(pendingWarning(p))
	}
	return plan, warnings, err
}

func pendingWarning(p ledger.Pending) error {
	return diag.Pos{Path: p.Path}.Warnf(CodeRecoveryPending, "apply %s has begun and not finished", p.ID).
		WithRemedy("if it is not running, `kedge cluster apply` or `refresh` finishes it")
}

func (r *Root) plan(ctx context.Context, head cluster.State, config *cluster.Config) (*cluster.Plan, diag.List, error) {
	seen, err := r.survey(ctx, head, config.Resources)
	if err != nil {
		return nil, nil, err
	}
	plan, err := cluster.NewPlan(head, config, seen)
	if err != nil || len(plan.Gates) == 0 {
		return plan, nil, err
	}
	if err := r.countDroppedRows(ctx, plan, config); err != nil {
		return nil, nil, err
	}
	approvals, warnings, err := r.Ledger.Approvals(ctx, head)
	if err != nil {
		return nil, nil, err
	}
	return plan, append(warnings, plan.Match(head, approvals)...), nil
}

func (r *Root) countDroppedRows(ctx context.Context, plan *cluster.Plan, config *cluster.Config) error {
	for _, change := range plan.Changes {
		if change.Migration == nil || len(change.Migration.Drops()) == 0 {
			continue
		}
		wanted, err := config.Schema(change.Resource.Graph())
		if err != nil {
			return err
		}
		if *change.Migration, err = r.Graphs.Preview(ctx, change.Resource.Graph(), wanted); err != nil {
			return err
		}
	}
	return nil
}
