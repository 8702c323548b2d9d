package blobstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
)

// ErrNoConditionalWrites means that a bucket let Create replace an object.
// Some S3-compatible servers ignore If-None-Match.
var ErrNoConditionalWrites = errors.New("the bucket does not honor conditional writes")

// Probe checks that the bucket can be written, read and deleted from, and that
// Create refuses a taken key. It uses one object and removes it.
func (b *Bucket) Probe(ctx context.Context) (err error) {
	key := "kedge-probe-" + rand.Text()
	if err := b.Create(ctx, key, []byte("first")); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.Delete(ctx, key)) }()

	second := b.Create(ctx, key, []byte("second"))
	if second != nil && !errors.Is(second, ErrExists) {
		return second
	}
	data, err := b.Read(ctx, key)
	if err != nil {
		return err
	}
	if second == nil || string(data) != "first" {
		return fmt.Errorf("%s: %w", b.name, ErrNoConditionalWrites)
	}
	return nil
}
