// Package source is the byte source: the JetStream object store that holds
// large results and bundles. Bytes are durable here before any event refers
// to them.
package source

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// BucketName is the object store.
const BucketName = "kedge_source"

// DefaultInlineLimit is the size of the largest result that travels in its event.
const DefaultInlineLimit = 100 << 10

const bundlePrefix = "bundles/"

// Store is the byte source. It is safe for concurrent use.
type Store struct {
	conn        *streams.Conn
	objects     jetstream.ObjectStore
	inlineLimit int
}

// Open returns the byte source, creating it if it is missing.
func Open(ctx context.Context, conn *streams.Conn, inlineLimit int) (*Store, error) {
	objects, err := conn.EnsureObjectStore(ctx, jetstream.ObjectStoreConfig{
		Bucket: BucketName, Description: "Large results and bundles. Only `kedge result gc` removes from it.",
	})
	if err != nil {
		return nil, err
	}
	return &Store{conn: conn, objects: objects, inlineLimit: inlineLimit}, nil
}

// PutBundle stores what a workflow's input may not hold, such as files and
// commands, and returns the digest that names it.
func (s *Store) PutBundle(ctx context.Context, content io.ReadSeeker) (schemas.Digest, error) {
	hash := sha256.New()
	if _, err := io.Copy(hash, content); err != nil {
		return "", err
	}
	digest := hex.EncodeToString(hash.Sum(nil))
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return "", err
	}
	// Writing again would remove the chunks from under a reader.
	_, err := streams.Retry(ctx, func(ctx context.Context) (*jetstream.ObjectInfo, error) {
		return s.objects.GetInfo(ctx, bundlePrefix+digest)
	})
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		_, err = s.objects.Put(ctx, jetstream.ObjectMeta{Name: bundlePrefix + digest}, content)
	}
	if err != nil {
		return "", fmt.Errorf("store a bundle: %w", err)
	}
	return digest, nil
}

// PutBundleBytes is PutBundle for content in memory.
func (s *Store) PutBundleBytes(ctx context.Context, content []byte) (schemas.Digest, error) {
	return s.PutBundle(ctx, bytes.NewReader(content))
}

// OpenBundle streams a bundle. Reading to the end checks its digest.
func (s *Store) OpenBundle(ctx context.Context, digest schemas.Digest) (io.ReadCloser, error) {
	object, err := s.objects.Get(ctx, bundlePrefix+digest)
	if errors.Is(err, jetstream.ErrObjectNotFound) {
		return nil, diag.Errorf("bundle_not_found", "the store holds no bundle %.80q", digest).
			WithRemedy("start the work again with the kedge command, which stores its bundle")
	}
	return object, err
}

// ReadBundle returns a whole bundle.
func (s *Store) ReadBundle(ctx context.Context, digest schemas.Digest) ([]byte, error) {
	object, err := s.OpenBundle(ctx, digest)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(object)
	return content, errors.Join(err, object.Close())
}
