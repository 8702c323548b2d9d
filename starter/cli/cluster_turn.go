package cli

import (
	"errors"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// applyInTurn runs an apply after the open ones of its root. Storage alone keeps
// applies apart; this also keeps them in order, so that an interrupted apply
// never resumes after a later one and brings old content back.
func (in *invocation) applyInTurn(root *reconcile.Root, start schemas.Start) (state schemas.Execution, err error) {
	own, others, err := in.openApplies(start)
	if err != nil {
		return state, err
	}
	var parked []schemas.ID
	for _, other := range others {
		if other.Status != schemas.StatusWaiting {
			in.progress("waiting for execution %s, an earlier apply to this cluster", other.ID)
			if other, err = in.carryOn(other.ID, in.showSteps); err != nil {
				return state, err
			}
		}
		if other.Status == schemas.StatusWaiting {
			parked = append(parked, other.ID)
		}
	}
	if own != 0 {
		in.progress("attached to execution %s", own)
		if state, err = in.recheckApply(own); err != nil {
			return state, err
		}
	}
	if own == 0 || in.isOutdated(root, state) {
		id, err := in.start(start)
		if err != nil {
			return state, err
		}
		if state, err = in.follow(id, in.showSteps); err != nil {
			return state, err
		}
	}
	for _, id := range parked { // they find that this one has taken their place
		if _, err := in.recheckApply(id); err != nil {
			in.warn(diag.Warnf("apply_left_open", "the earlier apply %s is still open: %v", id, err))
		}
	}
	return state, nil
}

// openApplies finds the open applies to the root of start: the one of the same request, and the others.
func (in *invocation) openApplies(start schemas.Start) (own schemas.ID, others []schemas.Execution, err error) {
	open, err := in.stack.Executions.List(in.ctx, execution.Query{Workflow: schemas.WorkflowClusterApply, OpenOnly: true})
	if err != nil {
		return 0, nil, err
	}
	for _, other := range open {
		switch began, err := in.stack.Executions.Root(in.ctx, other.ID); {
		case err != nil:
			return 0, nil, err
		case began.Name == start.Name:
			own = other.ID
		case began.Subject == start.Subject:
			others = append(others, other)
		}
	}
	return own, others, nil
}

// recheckApply has an apply look at storage again, where another process may
// have left an approval, and follows it.
func (in *invocation) recheckApply(id schemas.ID) (schemas.Execution, error) {
	state, err := in.stack.Executions.Status(in.ctx, id)
	if err == nil && len(state.Waits) > 0 {
		_, _, err = in.stack.WAL.Append(in.ctx, schemas.MainChain(id), schemas.Draft{Type: schemas.EventClusterRecheck, Wake: id})
	}
	if err != nil && !errors.Is(err, wal.ErrClosed) {
		return state, err
	}
	return in.carryOn(id, in.showSteps)
}

// isOutdated reports whether an execution that an earlier command started has
// ended without leaving its content in the ledger, for a reason that a new one would not meet.
func (in *invocation) isOutdated(root *reconcile.Root, state schemas.Execution) bool {
	switch state.Status {
	case schemas.StatusCancelled:
		return true
	case schemas.StatusSucceeded:
		head, err := root.Ledger.Head(in.ctx)
		return err == nil && head.Applied.ConfigDigest != applyResult(state).ConfigDigest
	}
	return diag.HasCode(diag.List(state.Diagnostics), reconcile.CodeSuperseded)
}
