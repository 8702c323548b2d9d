package reconcile

import (
	"cmp"
	"context"
	"slices"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/ledger"
	"github.com/kedgeworks/kedge/schemas"
)

// CodeRecoveryPending is the code for an apply that has begun and not finished.
const CodeRecoveryPending = "cluster_recovery_pending"

// Finish commits what the execution really did, and returns the revision that
// records it: the zero State if it did nothing. The failure says why it stopped
// early, if it did. Since is as in Apply.
func (r *Root) Finish(ctx context.Context, execution schemas.ID, since int64, failure string) (own cluster.State, warnings diag.List, err error) {
	err = r.locked(ctx, func() error {
		intent, err := r.intentOf(ctx, execution.String())
		if err != nil {
			return err
		}
		if intent != nil {
			err = r.settle(ctx, intent, ending{failure: failure})
			warnings = r.purge(ctx)
		} else if waiting, _ := r.Ledger.Waiting(ctx); waiting != nil && waiting.Execution == execution {
			err = r.Ledger.SetWaiting(ctx, nil)
		}
		if err == nil {
			own, err = r.revisionOf(ctx, execution, since)
		}
		return err
	})
	return own, warnings, err
}

// revisionOf returns the execution's revision, or the zero State.
func (r *Root) revisionOf(ctx context.Context, execution schemas.ID, since int64) (cluster.State, error) {
	for revision := since + 1; ; revision++ {
		state, err := r.Ledger.Revision(ctx, revision)
		if err != nil || state.Revision == 0 || state.Commit.Execution == execution {
			return state, err
		}
	}
}

func (r *Root) purge(ctx context.Context) diag.List {
	if err := r.Graphs.Purge(ctx, r.now()); err != nil {
		return diag.List{diag.Warnf("purge_failed", "expired dropped data was not erased: %v", err).WithRemedy("the next apply or refresh tries again")}
	}
	return nil
}

// ending is how an intent comes to be settled.
type ending struct {
	failure     string
	recoveredBy string // an actor, unless the intent's own execution settles it
	force       bool   // take a graph that does not open as unchanged
}

// settle commits the part of the intent that storage shows, and removes it.
func (r *Root) settle(ctx context.Context, intent *cluster.Intent, end ending) error {
	head, err := r.Ledger.Head(ctx)
	if err != nil {
		return err
	}
	if head.CAS() == intent.Plan.BaseCAS {
		err = r.commit(ctx, head, intent, end)
	} else {
		_, err = r.Ledger.Repair(ctx, head) // committed already, and perhaps not yet published
	}
	if err == nil {
		err = r.endWait(ctx, intent.Plan.ConfigDigest)
	}
	if err != nil {
		return err
	}
	return r.Ledger.RemoveIntent(ctx, intent.ID)
}

func (r *Root) commit(ctx context.Context, head cluster.State, intent *cluster.Intent, end ending) error {
	var graphs []string
	for _, step := range intent.Plan.Steps {
		graphs = append(graphs, step.Graph)
	}
	seen, err := r.observeGraphs(ctx, graphs)
	if err != nil {
		return err
	}
	for id, live := range seen.Graphs {
		if live.Schema == nil && !end.force {
			return diag.Errorf(CodeRecoveryPending, "apply %s cannot be settled, since graph %s does not open: %s", intent.ID, id, live.Fault).
				WithRemedy("mend the cause and apply again, or give the apply up with `kedge cluster force-unlock %s`", intent.ID)
		}
	}
	published, err := r.hasBlobs(ctx, intent, seen)
	if err != nil {
		return err
	}
	next, changed := intent.Settle(head, cluster.Settlement{
		Published: published, Seen: seen, Now: r.now(), Retention: store.Retention,
		Failure: cmp.Or(end.failure, "a graph was changed from outside while the apply ran"),
	})
	if !changed {
		return nil
	}
	if end.recoveredBy != "" {
		next.Recoveries[intent.ID] = cluster.RecoveryRecord{Outcome: "rolled_forward", RecoveredAt: next.Commit.At, Actor: end.recoveredBy}
	}
	return r.Ledger.Commit(ctx, next)
}

// hasBlobs reports whether the intent's texts are stored. Once a graph has
// changed they must be, since the ledger has to record that.
func (r *Root) hasBlobs(ctx context.Context, intent *cluster.Intent, seen cluster.Observed) (bool, error) {
	if slices.ContainsFunc(intent.Plan.Steps, func(step cluster.Step) bool { return step.Done(seen) }) {
		_, err := r.Ledger.Publish(ctx, intent.Config.Texts)
		return true, err
	}
	_, damaged, err := r.Ledger.Blobs(ctx, intent.Config.Resources)
	if diag.Holds(Classify(err)) { // what stopped the apply must not also keep it pending
		return false, nil
	}
	return len(damaged) == 0, err
}

// recover finishes every pending intent and repairs the ledger's files. It
// returns the head that results.
func (r *Root) recover(ctx context.Context, actor string) (head cluster.State, warnings diag.List, err error) {
	pending, err := r.Ledger.Pending(ctx)
	if err != nil {
		return head, nil, err
	}
	for _, p := range pending {
		warning, err := r.rollForward(ctx, p, actor)
		if err != nil {
			return head, warnings, err
		}
		warnings.Add(warning)
	}
	if head, err = r.Ledger.Head(ctx); err != nil {
		return head, warnings, err
	}
	repaired, err := r.Ledger.Repair(ctx, head)
	for _, path := range repaired {
		warnings.Add(diag.Pos{Path: path}.Warnf("state_repaired", "the file was missing or altered, and has been restored to revision %d", head.Revision))
	}
	return head, warnings, err
}

func (r *Root) rollForward(ctx context.Context, p ledger.Pending, actor string) (schemas.Diagnostic, error) {
	if p.Intent == nil {
		// Nothing is lost with it: plans are made from what the graphs really hold.
		return diag.Pos{Path: p.Path}.Warnf("invalid_recovery_sidecar", "the file held no apply, and has been removed"), r.Ledger.RemoveIntent(ctx, p.ID)
	}
	head, err := r.Ledger.Head(ctx)
	if err != nil {
		return schemas.Diagnostic{}, err
	}
	end := ending{recoveredBy: actor}
	warning := diag.Warnf("cluster_recovery_rolled_forward", "apply %s by %s had begun, and was finished first", p.ID, p.Intent.Origin.Actor)
	if head.CAS() == p.Intent.Plan.BaseCAS {
		if err := r.runAll(ctx, p.Intent); err != nil && !diag.Holds(Classify(err)) {
			return warning, err // its owner may live, and must not be failed by our passing trouble
		} else if err != nil {
			end.failure = err.Error()
			warning = diag.Warnf("cluster_recovery_failed", "apply %s by %s had begun, and could not be finished: %v", p.ID, p.Intent.Origin.Actor, err)
		}
	}
	return warning, r.settle(ctx, p.Intent, end)
}

func (r *Root) runAll(ctx context.Context, intent *cluster.Intent) error {
	if _, err := r.Ledger.Publish(ctx, intent.Config.Texts); err != nil {
		return err
	}
	for _, step := range intent.Plan.Steps {
		if err := r.runStep(ctx, intent, step); err != nil {
			return err
		}
	}
	return nil
}
