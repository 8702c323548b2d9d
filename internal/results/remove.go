package results

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/schemas"
)

// Footprint is every place where an execution may have objects.
type Footprint struct {
	tier     *Tier
	prefixes []prefix
	recorded bool // some object was written
}

type prefix struct{ bucket, key string }

// Footprint returns the derived place of an execution's objects, and all that were recorded.
func (t *Tier) Footprint(ctx context.Context, id schemas.ID) (Footprint, error) {
	first := schemas.NewURN(id, "")
	at, bucket := t.Cells.Place(first)
	f := Footprint{tier: t, prefixes: []prefix{{bucket, first.ObjectPrefix(at)}}}
	err := t.eachPlacement(ctx, id, func(urn schemas.URN, stored schemas.StoredResult) {
		f.recorded = true
		if p := (prefix{t.resolve(stored.Bucket), urn.ObjectPrefix(stored.Location)}); !slices.Contains(f.prefixes, p) {
			f.prefixes = append(f.prefixes, p)
		}
	})
	return f, err
}

// each visits every object, or fails. A bucket may be missing, as one that was
// retired or never written to is, unless all are and objects should exist.
func (f Footprint) each(ctx context.Context, visit func(*bucket, blobstore.Object)) error {
	var absent []error
	for _, p := range f.prefixes {
		b, err := f.tier.bucket(ctx, p.bucket)
		if err != nil {
			return err
		}
		for object, err := range b.List(ctx, p.key) {
			switch {
			case errors.Is(err, blobstore.ErrNoBucket):
				absent = append(absent, err)
			case err != nil:
				return err
			default:
				visit(b, object)
			}
		}
	}
	if f.recorded && len(absent) == len(f.prefixes) {
		return fmt.Errorf("%w (if it is lost, `kedge result repair` fills it again)", absent[0])
	}
	return nil
}

// Measure counts the objects and their bytes.
func (f Footprint) Measure(ctx context.Context) (objects int, bytes int64, err error) {
	err = f.each(ctx, func(_ *bucket, object blobstore.Object) { objects, bytes = objects+1, bytes+object.Size })
	return objects, bytes, err
}

const parallelDeletes = 16

// Remove deletes the objects. It is for garbage collection alone.
func (f Footprint) Remove(ctx context.Context) error {
	deletes, ctx := errgroup.WithContext(ctx)
	deletes.SetLimit(parallelDeletes)
	err := f.each(ctx, func(b *bucket, object blobstore.Object) {
		deletes.Go(func() error { return b.Delete(ctx, object.Key) })
	})
	if failed := deletes.Wait(); failed != nil {
		return failed
	}
	return err
}
