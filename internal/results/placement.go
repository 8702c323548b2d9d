package results

import (
	"context"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cells"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// A result's placements have a chain of their own, since the main chain may
// have ended by the time that its object is written.
const placementChains = "results"

func placementChain(urn schemas.URN) schemas.Chain {
	return schemas.Chain{Execution: urn.Execution, Name: placementChains + "." + urn.IdempotencyKey()}
}

// Stored returns the record of a result's object, or nil if none has been written.
func (t *Tier) Stored(ctx context.Context, urn schemas.URN) (*schemas.StoredResult, error) {
	event, found, err := t.log.Last(ctx, placementChain(urn))
	if !found {
		return nil, err
	}
	return schemas.DataOf[*schemas.StoredResult](event)
}

func (t *Tier) record(ctx context.Context, urn schemas.URN, stored schemas.StoredResult) error {
	if last, err := t.Stored(ctx, urn); err != nil || last != nil && *last == stored {
		return err
	}
	_, _, err := t.log.Append(ctx, placementChain(urn), schemas.Draft{Type: schemas.EventResultStored, URN: urn, Data: schemas.MustJSON(stored)})
	return err
}

func (t *Tier) eachPlacement(ctx context.Context, id schemas.ID, visit func(schemas.URN, schemas.StoredResult)) error {
	return t.log.Scan(ctx, wal.Under(schemas.Chain{Execution: id, Name: placementChains}), 0, func(event schemas.Event) error {
		stored, err := schemas.DataOf[schemas.StoredResult](event)
		if err == nil {
			visit(event.URN, stored)
		}
		return err
	})
}

// derive moves a description of an object to where the registry puts it today.
func derive(registry *cells.Registry, urn schemas.URN, object schemas.StoredResult) schemas.StoredResult {
	object.Location, object.Bucket = registry.Place(urn)
	object.Key = urn.ObjectKey(object.Location, string(object.Format))
	return object
}

// places lists where to look for an object: at its derived key, and then where
// it was written if the registry has changed since.
func (t *Tier) places(urn schemas.URN, stored schemas.StoredResult) []schemas.StoredResult {
	derived := derive(t.Cells, urn, stored)
	if stored.Bucket = t.resolve(stored.Bucket); stored == derived {
		return []schemas.StoredResult{derived}
	}
	return []schemas.StoredResult{derived, stored}
}

// Place is where a result's object is, or would be.
type Place struct {
	URN schemas.URN `json:"urn"`
	schemas.Location
	Bucket string               `json:"bucket"`
	Key    string               `json:"key"`
	Format schemas.ObjectFormat `json:"format"`
	// Stored says that the object was written, and so has a size and a digest.
	Stored bool           `json:"stored"`
	Size   int64          `json:"size,omitempty"`
	SHA256 schemas.Digest `json:"sha256,omitempty"`
}

func placeOf(urn schemas.URN, object schemas.StoredResult) Place {
	return Place{
		URN: urn, Location: object.Location, Bucket: blobstore.Redact(object.Bucket), Key: object.Key,
		Format: object.Format, Stored: object.SHA256 != "", Size: object.Size, SHA256: object.SHA256,
	}
}

// Derive returns where a registry puts a result, if it is a table.
func Derive(registry *cells.Registry, urn schemas.URN) Place {
	return placeOf(urn, derive(registry, urn, schemas.StoredResult{Format: schemas.ObjectFeather}))
}

// Locate returns where a result's object was written, or else what Derive does.
func (t *Tier) Locate(ctx context.Context, urn schemas.URN) (Place, error) {
	stored, err := t.Stored(ctx, urn)
	if stored == nil {
		return Derive(t.Cells, urn), err
	}
	stored.Bucket = t.resolve(stored.Bucket)
	return placeOf(urn, *stored), err
}
