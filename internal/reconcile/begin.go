package reconcile

import (
	"context"
	"slices"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
)

// CodeSuperseded is the code for an apply whose place a later one has taken.
const CodeSuperseded = "apply_superseded"

// Apply is one execution's request.
type Apply struct {
	cluster.Request
	Origin cluster.Origin
	// Since is a revision that was committed before the execution first called Begin.
	Since int64
	// Waited says that an earlier Begin asked for approvals.
	Waited bool
}

// Beginning is what Begin found. If the plan has changes and no unapproved
// gate, the apply has begun: call Publish, RunStep for each step, and Finish.
type Beginning struct {
	Plan     *cluster.Plan
	Warnings diag.List
}

// Begin finishes any interrupted apply, plans this one, and stores its intent.
// An apply that lacks an approval changes nothing, and leaves a notice instead.
// A diagnostic error is a refusal, which may come with the refused plan.
func (r *Root) Begin(ctx context.Context, apply Apply) (b Beginning, err error) {
	err = r.locked(ctx, func() error {
		if b.Plan, err = r.begun(ctx, apply); b.Plan != nil || err != nil {
			return err
		}
		var head cluster.State
		if head, b.Warnings, err = r.recover(ctx, apply.Origin.Actor); err != nil {
			return err
		}
		if err := r.resolve(ctx, head, &apply); err != nil {
			return err
		}
		if err := r.checkNotSuperseded(ctx, head, apply); err != nil {
			return err
		}
		plan, warnings, err := r.plan(ctx, head, apply.Config)
		b.Plan, b.Warnings = plan, append(b.Warnings, warnings...)
		if err != nil {
			return err
		}
		if err := apply.CheckReviewed(plan); err != nil {
			return err
		}
		return r.declare(ctx, apply, plan)
	})
	return b, err
}

// begun returns the plan that this execution has begun already, if any.
func (r *Root) begun(ctx context.Context, apply Apply) (*cluster.Plan, error) {
	intent, err := r.intentOf(ctx, apply.Origin.Execution.String())
	if err != nil {
		return nil, err
	}
	if intent != nil {
		return &intent.Plan, nil
	}
	own, err := r.revisionOf(ctx, apply.Origin.Execution, apply.Since)
	if err != nil || own.Revision == 0 {
		return nil, err
	}
	return &cluster.Plan{BaseRevision: own.Revision - 1, ConfigDigest: own.Applied.ConfigDigest, Changes: own.Commit.Changes}, nil
}

// resolve gives a rollback its content, and checks the content as boot would.
func (r *Root) resolve(ctx context.Context, head cluster.State, apply *Apply) error {
	if apply.Rollback != "" {
		target, err := r.rollbackTarget(ctx, head, apply.Rollback)
		if err != nil {
			return err
		}
		if apply.Config, err = r.Content(ctx, target); err != nil {
			return err
		}
		apply.Origin.RollbackTo = target.Revision
	}
	_, err := apply.Config.Compile()
	return err
}

func (r *Root) checkNotSuperseded(ctx context.Context, head cluster.State, apply Apply) error {
	last, err := r.lastApply(ctx, head)
	if err != nil {
		return err
	}
	digest := apply.Config.Resources.Digest()
	superseded := apply.Origin.OvertakenBy(last, r.now()) && head.Applied.ConfigDigest != digest
	if apply.Waited {
		waiting, err := r.Ledger.Waiting(ctx)
		if err != nil {
			return err
		}
		stillWanted := waiting != nil && waiting.ConfigDigest == digest
		doneByAnother := head.Revision > apply.Since && head.Applied.ConfigDigest == digest
		superseded = !stillWanted && !doneByAnother
	}
	if superseded {
		return diag.Errorf(CodeSuperseded, "a later apply of other content has taken this one's place, and this one changed nothing").
			WithRemedy("apply again if this content is still wanted")
	}
	return nil
}

// declare stores the notice of an apply that must wait, or the intent of one
// that can go ahead.
func (r *Root) declare(ctx context.Context, apply Apply, plan *cluster.Plan) error {
	waiting, err := r.Ledger.Waiting(ctx)
	if err != nil {
		return err
	}
	if gates := plan.Unapproved(); len(gates) > 0 {
		if apply.Waited && waiting != nil && slices.Equal(waiting.Gates, gates) {
			return nil
		}
		return r.Ledger.SetWaiting(ctx, &cluster.Waiting{
			Version: cluster.FormatVersion, Execution: apply.Origin.Execution, ConfigDigest: plan.ConfigDigest, Gates: gates,
		})
	}
	// A new apply ends the wait of another. The notice of this same content
	// stays until the intent is settled, in case we are killed before that.
	if waiting != nil && waiting.ConfigDigest != plan.ConfigDigest && !apply.Waited {
		if err := r.Ledger.SetWaiting(ctx, nil); err != nil {
			return err
		}
	}
	if len(plan.Changes) == 0 {
		return r.endWait(ctx, plan.ConfigDigest)
	}
	return r.Ledger.PutIntent(ctx, &cluster.Intent{
		Version: cluster.FormatVersion, ID: apply.Origin.Execution.String(), Origin: apply.Origin, Plan: *plan, Config: *apply.Config,
	})
}

// endWait removes the notice that an apply of the config left, if it is there.
func (r *Root) endWait(ctx context.Context, configDigest string) error {
	waiting, err := r.Ledger.Waiting(ctx)
	if err != nil || waiting == nil || waiting.ConfigDigest != configDigest {
		return err
	}
	return r.Ledger.SetWaiting(ctx, nil)
}
