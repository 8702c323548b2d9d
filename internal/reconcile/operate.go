package reconcile

import (
	"context"
	"slices"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/ledger"
)

// Survey is a root's ledger beside what its storage really holds.
type Survey struct {
	Head     cluster.State
	Statuses map[cluster.Address]cluster.Status
	Pending  []ledger.Pending
	Waiting  *cluster.Waiting
	Written  bool // whether the call made Head
	Warnings diag.List
}

// errNoLedger is the error for a root that nothing has been applied to.
func (r *Root) errNoLedger() error {
	return diag.Pos{Path: r.Ledger.StatePath()}.Errorf("state_missing", "nothing has been applied here").WithRemedy("run `kedge cluster apply`")
}

// Status compares the ledger with storage. It takes no lock and writes nothing.
func (r *Root) Status(ctx context.Context) (s Survey, err error) {
	if s.Pending, err = r.Ledger.Pending(ctx); err != nil {
		return s, err
	}
	for _, p := range s.Pending {
		s.Warnings.Add(pendingWarning(p))
	}
	if s.Head, err = r.Ledger.Head(ctx); err != nil {
		return s, err
	}
	if s.Waiting, err = r.Ledger.Waiting(ctx); err != nil {
		return s, err
	}
	if s.Head.Revision == 0 {
		return s, r.errNoLedger()
	}
	if published, err := r.Ledger.Published(ctx); err != nil || published.Revision <= s.Head.Revision && published.CAS() != s.Head.CAS() {
		s.Warnings.Add(diag.Pos{Path: r.Ledger.StatePath()}.Warnf("state_damaged", "the file does not hold revision %d, the newest", s.Head.Revision).
			WithRemedy("run `kedge cluster refresh`"))
	}
	seen, err := r.survey(ctx, s.Head, nil)
	if err == nil {
		s.report(seen)
	}
	return s, err
}

// report sets the statuses, and warns of each resource that has drifted.
func (s *Survey) report(seen cluster.Observed) {
	s.Statuses = cluster.Drift(s.Head, seen)
	for _, address := range s.Head.Applied.Resources.Addresses() {
		status := s.Statuses[address]
		if status.Status == cluster.StatusApplied {
			continue
		}
		code, remedy := string(status.Conditions[0]), "`kedge cluster apply` heals it"
		switch status.Conditions[0] {
		case cluster.PayloadMissing, cluster.PayloadMismatch:
			code = "catalog_" + code
		case cluster.GraphMissing, cluster.GraphUnreadable:
			remedy = "restore it from a backup; an apply replaces a missing graph with an empty one only after an approval"
		}
		s.Warnings.Add(diag.Pos{Path: string(address)}.Warnf(code, "%s", status.Message).WithRemedy("%s", remedy))
	}
}

// Refresh finishes any interrupted apply, and records drift in a new revision
// if the ledger does not show it yet.
func (r *Root) Refresh(ctx context.Context, actor string) (s Survey, err error) {
	err = r.locked(ctx, func() error {
		if s.Head, s.Warnings, err = r.recover(ctx, actor); err != nil {
			return err
		}
		if s.Head.Revision == 0 {
			return r.errNoLedger()
		}
		seen, err := r.survey(ctx, s.Head, nil)
		if err != nil {
			return err
		}
		s.report(seen)
		s.Warnings = append(s.Warnings, r.purge(ctx)...)
		next, changed := cluster.Refreshed(s.Head, seen, cluster.Origin{Operation: "refresh", Actor: actor, RequestedAt: r.now()}, r.now())
		if !changed {
			return nil
		}
		return s.commit(ctx, r.Ledger, next)
	})
	return s, err
}

func (s *Survey) commit(ctx context.Context, l *ledger.Ledger, next cluster.State) error {
	if err := l.Commit(ctx, next); err != nil {
		return err
	}
	s.Head, s.Statuses, s.Written = next, next.Statuses, true
	return nil
}

// Import records the declared graphs that exist and that the ledger does not
// know. With none to adopt it writes nothing.
func (r *Root) Import(ctx context.Context, declared *cluster.Config, actor string) (s Survey, err error) {
	err = r.locked(ctx, func() error {
		if s.Head, s.Warnings, err = r.recover(ctx, actor); err != nil {
			return err
		}
		s.Statuses = s.Head.Statuses
		seen, err := r.observe(ctx, declared.Resources)
		if err != nil {
			return err
		}
		for id, live := range seen.Graphs {
			if live.Schema == nil {
				return diag.Pos{Path: r.Graphs.URI(id)}.Errorf(string(cluster.GraphUnreadable), "this is not a Kedge graph, or it does not open: %s", live.Fault).
					WithRemedy("restore it from a backup; bring another system's graph over with `kedge cluster load`")
			}
		}
		next, texts := cluster.Imported(s.Head, declared, seen, cluster.Origin{Operation: "import", Actor: actor, RequestedAt: r.now()}, r.now())
		if len(texts) == 0 {
			return nil
		}
		if _, err := r.Ledger.Publish(ctx, texts); err != nil {
			return err
		}
		return s.commit(ctx, r.Ledger, next)
	})
	return s, err
}

// Approve records the actor's approval of the gate at the address.
func (r *Root) Approve(ctx context.Context, gates []cluster.Gate, address cluster.Address, actor string) (cluster.Approval, error) {
	i := slices.IndexFunc(gates, func(g cluster.Gate) bool { return g.Resource == address })
	if i < 0 {
		remedy := "`kedge cluster plan` lists the changes that need one"
		var gated []string
		for _, gate := range gates {
			gated = append(gated, string(gate.Resource))
			remedy = diag.Suggest(string(address), gated)
		}
		return cluster.Approval{}, diag.Errorf("approval_not_required", "no change to %.140q waits for an approval", address).WithRemedy("%s", remedy)
	}
	head, err := r.Ledger.Head(ctx)
	if err != nil {
		return cluster.Approval{}, err
	}
	return r.Ledger.PutApproval(ctx, gates[i].Approve(head, actor, r.now()))
}

// ForceUnlock gives up the pending apply with the id, and records whatever part
// of it was done. It also removes an omnigraph lock.json with that id.
func (r *Root) ForceUnlock(ctx context.Context, id, actor string) error {
	return r.locked(ctx, func() error {
		pending, err := r.Ledger.Pending(ctx)
		if err != nil {
			return err
		}
		var held []string
		for _, p := range pending {
			switch {
			case p.ID != id:
				held = append(held, p.ID)
			case p.Intent == nil:
				return r.Ledger.RemoveIntent(ctx, id)
			default:
				return r.settle(ctx, p.Intent, ending{failure: "given up with force-unlock by " + actor, recoveredBy: actor, force: true})
			}
		}
		foreign, found, err := r.Ledger.ForeignLock(ctx)
		switch {
		case err != nil:
			return err
		case found && (foreign == id || foreign == ""):
			return r.Ledger.RemoveForeignLock(ctx)
		case found:
			held = append(held, foreign)
		case len(held) == 0:
			return diag.Errorf("state_lock_missing", "nothing holds %s", r).WithRemedy("go ahead and apply")
		}
		return diag.Errorf("state_lock_id_mismatch", "%s is not held under the id %.60q", r, id).WithRemedy("%s", diag.Suggest(id, held))
	})
}
