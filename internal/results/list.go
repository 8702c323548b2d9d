package results

import (
	"context"

	"github.com/kedgeworks/kedge/schemas"
)

// Entry describes one result of an execution.
type Entry struct {
	URN    schemas.URN    `json:"urn"`
	Step   string         `json:"step"`
	Status schemas.Status `json:"status"`
	// Tier is where a read looks first.
	Tier Origin `json:"tier"`
	// Result lacks its inline value.
	schemas.Result
	Object *Place `json:"object,omitempty"`
}

// List returns the results of an execution, in the order in which their steps ended.
func (t *Tier) List(ctx context.Context, id schemas.ID) ([]Entry, error) {
	objects := map[schemas.URN]*Place{}
	err := t.eachPlacement(ctx, id, func(urn schemas.URN, stored schemas.StoredResult) {
		stored.Bucket = t.resolve(stored.Bucket)
		objects[urn] = new(placeOf(urn, stored))
	})
	if err != nil {
		return nil, err
	}
	entries := []Entry{}
	err = t.log.Read(ctx, schemas.MainChain(id), func(event schemas.Event) error {
		if !event.Type.IsOutcome() {
			return nil
		}
		outcome, err := schemas.DataOf[schemas.Outcome](event)
		if err != nil || outcome.Result == nil {
			return err
		}
		entry := Entry{URN: event.URN, Step: event.URN.Step, Status: outcome.Status, Tier: FromInline, Result: *outcome.Result, Object: objects[event.URN]}
		if entry.Inline = nil; entry.Object != nil {
			entry.Tier = FromObject
		} else if entry.Source != "" {
			entry.Tier = FromSource
		}
		entries = append(entries, entry)
		return nil
	})
	return entries, err
}
