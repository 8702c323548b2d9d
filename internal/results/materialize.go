package results

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/feather"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Materialize writes a large result to its bucket, unless that has been done.
func (t *Tier) Materialize(ctx context.Context, urn schemas.URN) (schemas.StoredResult, error) {
	result, err := t.Describe(ctx, urn)
	if err != nil {
		return schemas.StoredResult{}, err
	}
	if result.Source == "" {
		return schemas.StoredResult{}, diag.Pos{Path: urn.String()}.Errorf("result_inline", "the result is in its event, and needs no object").
			WithRemedy("`kedge result get --format feather` writes a table of any size as Feather")
	}
	if stored, err := t.Stored(ctx, urn); err != nil {
		return schemas.StoredResult{}, err
	} else if stored != nil {
		return *stored, nil
	}
	return t.write(ctx, urn, *result)
}

// write derives a result's object from its source, writes it where the registry puts it, and records that.
func (t *Tier) write(ctx context.Context, urn schemas.URN, result schemas.Result) (stored schemas.StoredResult, err error) {
	defer func() {
		if err != nil && ctx.Err() == nil {
			writes.WithLabelValues("error").Inc()
		}
	}()
	stored = derive(t.Cells, urn, schemas.StoredResult{Format: schemas.ObjectFeather})
	b, err := t.bucket(ctx, stored.Bucket)
	if err != nil {
		return stored, err
	}
	select {
	case <-ctx.Done():
		return stored, ctx.Err()
	case b.writers <- struct{}{}:
		defer func() { <-b.writers }()
	}
	// Ask before encoding, or each retry against a dead bucket would encode the result again.
	if _, err := b.Stat(ctx, stored.Key); err != nil && !errors.Is(err, blobstore.ErrNotFound) && !errors.Is(err, blobstore.ErrNoBucket) {
		return stored, err
	}
	began := time.Now()
	object, format, err := t.encode(ctx, urn, result)
	if err != nil {
		return stored, err
	}
	defer discard(object)
	stored = derive(t.Cells, urn, schemas.StoredResult{Format: format, Size: object.size, SHA256: object.sha256})
	if err := b.Write(ctx, stored.Key, object.File); err != nil {
		return stored, err
	}
	writes.WithLabelValues(string(format)).Inc()
	writtenBytes.Add(float64(object.size))
	writeSeconds.Observe(time.Since(began).Seconds())

	stored.Bucket = t.portable(stored.Bucket)
	if err := t.record(ctx, urn, stored); err != nil {
		return stored, err
	}
	return stored, t.undoIfCollected(ctx, urn, b, stored.Key)
}

func (t *Tier) encode(ctx context.Context, urn schemas.URN, result schemas.Result) (spooled, schemas.ObjectFormat, error) {
	original, err := t.openSource(ctx, urn, result)
	if err != nil {
		return spooled{}, "", err
	}
	defer discard(original)
	object, err := t.spool(func(w io.Writer) error { return encodeFeather(w, result.Format, original) })
	if !errors.Is(err, feather.ErrNotTable) {
		return object, schemas.ObjectFeather, err
	}
	object, err = t.spool(func(w io.Writer) error {
		return source.WriteValue(w, result.Format, io.NewSectionReader(original, 0, result.Size))
	})
	return object, schemas.ObjectJSON, err
}

// undoIfCollected removes what a write left behind if garbage collection overtook it.
func (t *Tier) undoIfCollected(ctx context.Context, urn schemas.URN, b *bucket, key string) error {
	if _, exists, err := t.log.First(ctx, schemas.MainChain(urn.Execution)); exists || err != nil {
		return err
	}
	if err := errors.Join(b.Delete(ctx, key), t.log.Purge(ctx, wal.OfChain(placementChain(urn)))); err != nil {
		return err
	}
	return diag.Pos{Path: urn.String()}.Errorf(CodeNotFound, "the result was collected while it was written")
}

// EachPending visits the large results that have no object yet.
func (t *Tier) EachPending(ctx context.Context, visit func(context.Context, schemas.URN) error) error {
	inventory, err := t.source.Inventory(ctx)
	if err != nil {
		return err
	}
	for _, objects := range inventory.Results {
		for _, object := range objects {
			pending, err := t.isPending(ctx, object.URN())
			if pending {
				err = visit(ctx, object.URN())
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *Tier) isPending(ctx context.Context, urn schemas.URN) (bool, error) {
	if stored, err := t.Stored(ctx, urn); stored != nil || err != nil {
		return false, err
	}
	result, err := t.Describe(ctx, urn)
	if diag.HasCode(err, CodeNotFound) || errors.Is(err, wal.ErrBroken) { // a capture with no event, or a case for `kedge wal verify`
		return false, nil
	}
	return err == nil && result.Source != "", err
}
