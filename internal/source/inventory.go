package source

import (
	"context"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// Inventory is all that the source holds.
type Inventory struct {
	Results map[schemas.ID][]Object
	Bundles map[schemas.Digest]Object
}

// URN names the step whose result the object is.
func (o Object) URN() schemas.URN {
	urn, _ := schemas.ParseURN(o.info.Description) // zero for a bundle
	return urn
}

// Touched is when the object was last put.
func (o Object) Touched() time.Time { return o.touched }

// Inventory lists every object, or fails.
func (s *Store) Inventory(ctx context.Context) (Inventory, error) {
	all := Inventory{Results: map[schemas.ID][]Object{}, Bundles: map[schemas.Digest]Object{}}
	err := s.conn.Each(ctx, streamName, metaPrefix+">", 0, func(message streams.Message) error {
		object, err := objectIn(message)
		if digest, isBundle := strings.CutPrefix(object.info.Name, bundlePrefix); isBundle {
			all.Bundles[digest] = object
		} else if urn := object.URN(); !urn.IsZero() {
			all.Results[urn.Execution] = append(all.Results[urn.Execution], object)
		}
		return err
	})
	return all, err
}

// Remove deletes an object unless it has been put again since it was listed, and reports whether it did.
func (s *Store) Remove(ctx context.Context, object Object) (bool, error) {
	tombstone := object.info
	tombstone.Deleted = true
	if done, err := s.describe(ctx, tombstone, object.sequence); !done {
		return false, err
	}
	if err := s.purge(ctx, chunkPrefix+object.info.NUID); err != nil {
		return false, err
	}
	last, err := s.lookUp(ctx, object.info.Name)
	if err != nil || !last.info.Deleted {
		return true, err
	}
	return true, s.purge(ctx, metaSubject(object.info.Name), jetstream.WithPurgeSequence(last.sequence+1))
}

// RemoveChunks deletes the bytes of all of an execution's results, and of the captures that a crash cut short.
func (s *Store) RemoveChunks(ctx context.Context, execution schemas.ID) error {
	return s.purge(ctx, chunkPrefix+execution.String()+".*")
}
