package barrier

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// record is what the log holds about one step, and the only writer of it.
type record struct {
	log   *wal.Log
	chain schemas.Chain
	urn   schemas.URN
	key   string

	firstClaim schemas.Event
	claim      schemas.Claim // the newest; Number is 0 if there is none
	doubt      *schemas.Wait // about the newest claim
	outcome    *schemas.Outcome
	seen       uint64
}

func newRecord(log *wal.Log, urn schemas.URN) *record {
	return &record{log: log, chain: schemas.MainChain(urn.Execution), urn: urn, key: urn.IdempotencyKey()}
}

func (r *record) outcomeKey() string         { return "outcome/" + r.urn.Path() }
func (r *record) claimKey(number int) string { return fmt.Sprintf("claim/%s/%d", r.urn.Path(), number) }
func (r *record) doubtKey(number int) string { return fmt.Sprintf("doubt/%s/%d", r.urn.Path(), number) }

// Lookup returns the outcome of a step, or nil if the log holds none.
func Lookup(ctx context.Context, log *wal.Log, urn schemas.URN) (*schemas.Outcome, error) {
	r := newRecord(log, urn)
	if err := r.load(ctx); err != nil || r.outcome == nil || r.outcome.URN != urn {
		return nil, err
	}
	return r.outcome, nil
}

func (r *record) load(ctx context.Context) error {
	for {
		found, seen, err := r.log.Find(ctx, r.chain, r.outcomeKey(), r.claimKey(r.claim.Number+1), r.doubtKey(r.claim.Number))
		if err != nil {
			return err
		}
		r.seen = seen
		switch outcome, nextClaim, doubt := found[0], found[1], found[2]; {
		case outcome.ID != 0:
			return r.setOutcome(outcome)
		case nextClaim.ID != 0:
			if err := r.setClaim(nextClaim); err != nil {
				return err
			}
		case doubt.ID != 0:
			r.doubt, err = schemas.DataOf[*schemas.Wait](doubt)
			return err
		default:
			return nil
		}
	}
}

func (r *record) setClaim(event schemas.Event) (err error) {
	if r.claim.Number == 0 {
		r.firstClaim = event
	}
	r.doubt, r.seen = nil, max(r.seen, event.Sequence)
	r.claim, err = schemas.DataOf[schemas.Claim](event)
	return err
}

func (r *record) setOutcome(event schemas.Event) (err error) {
	r.outcome, err = schemas.DataOf[*schemas.Outcome](event)
	return err
}

func (r *record) call() Call {
	return Call{URN: r.urn, Key: r.key, ID: r.firstClaim.ID, ClaimedAt: r.firstClaim.Time, Round: r.claim.Round}
}

// appendClaim tries for the claim after the newest known one, and reports whether it won.
func (r *record) appendClaim(ctx context.Context, claim schemas.Claim) (won bool, err error) {
	claim.Number = r.claim.Number + 1
	event, won, err := r.log.Append(ctx, r.chain, schemas.Draft{
		Type: schemas.EventStepClaimed, Key: r.claimKey(claim.Number), URN: r.urn, Data: schemas.MustJSON(claim),
	})
	if err != nil {
		return false, err
	}
	if err := r.setClaim(event); err != nil {
		return false, err
	}
	if won && claim.Number == 1 {
		return true, nil // no outcome comes before the first claim
	}
	err = r.load(ctx)
	return won && r.outcome == nil && r.claim == claim, err
}

// appendOutcome settles the step, unless another outcome came first. Either way it returns the one that stands.
func (r *record) appendOutcome(ctx context.Context, outcome schemas.Outcome, wake schemas.ID) (schemas.Outcome, error) {
	outcome.URN = r.urn
	event, _, err := r.log.Append(ctx, r.chain, schemas.Draft{
		Type: schemas.EventType("step." + outcome.Status), Key: r.outcomeKey(), URN: r.urn, Wake: wake, Data: schemas.MustJSON(outcome),
	})
	if err != nil {
		return outcome, err
	}
	if err := r.setOutcome(event); err != nil {
		return outcome, err
	}
	return *r.outcome, nil
}

func (r *record) appendWait(ctx context.Context, status schemas.Status, wait schemas.Wait) (schemas.Outcome, error) {
	wait.URN = r.urn
	draft := schemas.Draft{Type: schemas.EventStepInDoubt, Key: r.doubtKey(r.claim.Number), URN: r.urn, Data: schemas.MustJSON(wait)}
	if status == schemas.StatusWaiting {
		draft.Type, draft.Key = schemas.EventStepWaiting, fmt.Sprintf("wait/%s/%.8x", r.urn.Path(), sha256.Sum256(draft.Data))
	}
	_, _, err := r.log.Append(ctx, r.chain, draft)
	return schemas.Outcome{URN: r.urn, Status: status, Wait: &wait, Seen: r.seen}, err
}
