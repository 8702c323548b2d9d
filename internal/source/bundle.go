package source

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

const bundlePrefix = "bundles/"

// PutBundle stores what a workflow's input may not hold, such as files and
// commands, and returns the digest that names it.
func (s *Store) PutBundle(ctx context.Context, content io.ReadSeeker) (schemas.Digest, error) {
	hash := sha256.New()
	if _, err := io.Copy(hash, content); err != nil {
		return "", err
	}
	digest := hex.EncodeToString(hash.Sum(nil))
	for {
		switch done, err := s.tryPutBundle(ctx, digest, content); {
		case err != nil:
			return "", fmt.Errorf("store a bundle: %w", err)
		case done:
			return digest, nil
		}
	}
}

// tryPutBundle describes even a bundle that is there already, which tells
// garbage collection that it is wanted again.
func (s *Store) tryPutBundle(ctx context.Context, digest schemas.Digest, content io.ReadSeeker) (done bool, err error) {
	name := bundlePrefix + digest
	found, err := s.lookUp(ctx, name)
	if err != nil {
		return false, err
	}
	if found.exists() {
		return s.describe(ctx, found.info, found.sequence)
	}
	if _, err := content.Seek(0, io.SeekStart); err != nil {
		return false, err
	}
	info, uploaded, err := s.upload(ctx, rand.Text(), jetstream.ObjectMeta{Name: name}, content)
	if err != nil {
		return false, err
	}
	if uploaded != digest {
		return false, errors.Join(errors.New("it changed while it was read"), s.purge(ctx, chunkPrefix+info.NUID))
	}
	if done, err := s.describe(ctx, info, found.sequence); done || err != nil {
		return done, err
	}
	if winner, err := s.lookUp(ctx, name); err != nil || winner.info.NUID == info.NUID { // only the ack was lost
		return false, err
	}
	return false, s.purge(ctx, chunkPrefix+info.NUID)
}

// PutBundleBytes is PutBundle for content in memory.
func (s *Store) PutBundleBytes(ctx context.Context, content []byte) (schemas.Digest, error) {
	return s.PutBundle(ctx, bytes.NewReader(content))
}

// OpenBundle streams a bundle. Reading to the end checks its digest.
func (s *Store) OpenBundle(ctx context.Context, digest schemas.Digest) (io.ReadCloser, error) {
	if len(digest) == 2*sha256.Size { // a long name would be no subject
		if object, err := s.OpenObject(ctx, bundlePrefix+digest); !errors.Is(err, ErrGone) {
			return object, err
		}
	}
	return nil, diag.Errorf("bundle_not_found", "the store holds no bundle %.80q", digest).
		WithRemedy("start the work again with the kedge command, which stores its bundle")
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
