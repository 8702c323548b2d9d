package barrier

import (
	"context"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Resolve settles a step in doubt with an operator's verdict, and wakes its
// workflow. Giving the same verdict again changes nothing.
func Resolve(ctx context.Context, log *wal.Log, urn schemas.URN, as schemas.Resolution, operator string) (schemas.Outcome, error) {
	verdict := schemas.Outcome{Status: schemas.StatusSucceeded, ResolvedBy: operator, Retry: as == schemas.ResolveRetry}
	if as != schemas.ResolveDone {
		verdict.Status = schemas.StatusFailed
		verdict.Failure = &schemas.Failure{Code: "resolved_" + string(as), Message: "it was in doubt, and " + operator + " resolved it as " + string(as)}
	}

	at := diag.Pos{Path: urn.String()}
	r := newRecord(log, urn)
	if err := r.load(ctx); err != nil {
		return verdict, err
	}
	if r.outcome == nil {
		if r.doubt == nil || r.firstClaim.URN != urn {
			return verdict, at.Errorf("step_not_in_doubt", "this step is not in doubt").
				WithRemedy("`kedge status %s` shows the steps that are", urn.Execution)
		}
		if _, err := r.appendOutcome(ctx, verdict, urn.Execution); err != nil {
			return verdict, err
		}
	}
	if got := r.outcome; got.ResolvedBy == "" || got.Status != verdict.Status || got.Retry != verdict.Retry {
		return *got, at.Errorf("step_already_settled", "this step has already been settled: it %s", got.Status).
			WithRemedy("nothing is left to resolve")
	}
	return *r.outcome, nil
}
