package reconcile

import (
	"context"
	"strconv"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// History returns up to limit revisions, newest first; all if limit is 0.
func (r *Root) History(ctx context.Context, limit int) (states []cluster.State, err error) {
	revisions, err := r.Ledger.Revisions(ctx)
	if err != nil {
		return nil, err
	}
	for i := len(revisions) - 1; i >= 0 && (limit == 0 || len(states) < limit); i-- {
		state, err := r.Ledger.Revision(ctx, revisions[i])
		if err != nil {
			return nil, err
		}
		states = append(states, state)
	}
	return states, nil
}

// lastApply returns the request behind the newest revision up to state that is
// no refresh or import, or the zero Origin.
func (r *Root) lastApply(ctx context.Context, state cluster.State) (origin cluster.Origin, err error) {
	for state.Revision > 0 && state.Commit.Execution == 0 {
		// A damaged old revision must not stop new applies.
		if state, err = r.Ledger.Revision(ctx, state.Revision-1); diag.Holds(err) {
			return origin, nil
		}
	}
	return state.Commit.Origin, err
}

// rollbackTarget returns the revision that a number names, or for "previous"
// the newest whose content differs from head's.
func (r *Root) rollbackTarget(ctx context.Context, head cluster.State, name string) (cluster.State, error) {
	const code, remedy = "revision_not_found", "see `kedge cluster history`"
	if name == schemas.PreviousRevision {
		for revision := head.Revision - 1; revision > 0; revision-- {
			state, err := r.Ledger.Revision(ctx, revision)
			if err != nil || state.Revision > 0 && state.Applied.ConfigDigest != head.Applied.ConfigDigest {
				return state, err
			}
		}
		return cluster.State{}, diag.Errorf(code, "no earlier revision of %s has other content", r).WithRemedy(remedy)
	}
	if revision, err := strconv.ParseInt(name, 10, 64); err == nil && revision > 0 {
		if state, err := r.Ledger.Revision(ctx, revision); err != nil || state.Revision > 0 {
			return state, err
		}
	}
	return cluster.State{}, diag.Errorf(code, "%s has no revision %.40q; its newest is %d", r, name, head.Revision).WithRemedy(remedy)
}

// Content returns all that a revision holds, with every blob verified.
func (r *Root) Content(ctx context.Context, state cluster.State) (*cluster.Config, error) {
	if err := state.Check(); err != nil {
		return nil, err
	}
	resources := state.Applied.Resources
	texts, damaged, err := r.Ledger.Blobs(ctx, resources)
	if err != nil {
		return nil, err
	}
	var problems diag.List
	for _, address := range resources.Addresses() {
		const remedy = "run `kedge cluster apply` from files that hold this text, which writes the blob again"
		switch at := (diag.Pos{Path: r.Ledger.BlobPath(address, resources[address].Digest)}); damaged[address] {
		case cluster.PayloadMissing:
			problems.Add(at.Errorf("catalog_payload_missing", "the blob of %s is missing", address).WithRemedy(remedy))
		case cluster.PayloadMismatch:
			problems.Add(at.Errorf("catalog_payload_digest_mismatch", "the blob of %s has been altered", address).WithRemedy(remedy))
		}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return &cluster.Config{Name: state.Applied.Name, Resources: resources, Texts: texts}, nil
}
