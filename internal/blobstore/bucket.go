// Package blobstore keeps objects in a directory or a cloud bucket, with the
// same promises for both:
//
//   - A write is atomic, and durable once it returns.
//   - Of all the processes that Create one key, exactly one succeeds.
//   - ErrNotFound means that the bucket answered and has no such object. A
//     missing bucket, a refusal and a timeout are other errors.
//   - A listing is complete or ends in an error.
//   - A bucket that stops answering gives an error instead of hanging.
package blobstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/url"
	"strings"
	"time"
	"unicode"
)

var (
	// ErrNotFound means that the object is certainly not there.
	ErrNotFound = errors.New("no such object")
	// ErrExists means that Create found the key taken.
	ErrExists = errors.New("the object already exists")
	// ErrNoBucket means that the bucket itself is missing. A directory is
	// missing until the first write makes it. A refusal is fs.ErrPermission.
	ErrNoBucket = errors.New("the bucket does not exist or is not accessible")
)

// Object describes a stored object.
type Object struct {
	Key      string
	Size     int64
	Modified time.Time
}

// backend is a kind of storage. Its keys have been checked.
type backend interface {
	open(ctx context.Context, key string) (io.ReadCloser, error)
	stat(ctx context.Context, key string) (Object, error)
	write(ctx context.Context, key string, r io.Reader, onlyIfAbsent bool) error
	remove(ctx context.Context, key string) error
	// list calls yield for each object until it returns false.
	list(ctx context.Context, prefix string, yield func(Object) bool) error
	close() error
}

// Bucket is safe for concurrent use. Keys are relative paths with slashes, and
// no key may be the directory of another.
type Bucket struct {
	name    string
	backend backend
}

// Option changes how Open sets a bucket up.
type Option func(*options)

type options struct{ patience time.Duration }

// WithPatience sets how long a cloud bucket may make no progress before a call
// fails. The default is 30 seconds; uploads get several times as long.
func WithPatience(d time.Duration) Option {
	return func(o *options) { o.patience = d }
}

// Open opens a directory, or a file://, s3://, gs:// or azblob:// URL with the
// parameters of gocloud.dev/blob. A cloud URL's path is a prefix for every key.
// Open neither creates nor contacts the bucket.
func Open(ctx context.Context, location string, opts ...Option) (*Bucket, error) {
	o := options{patience: 30 * time.Second}
	for _, opt := range opts {
		opt(&o)
	}
	b := &Bucket{name: Redact(location)}
	dir, remote, err := parseLocation(location)
	switch {
	case err != nil:
	case remote != nil:
		b.backend, err = openCloud(ctx, remote, o.patience)
	default:
		b.backend, err = openDirectory(dir)
	}
	if err != nil {
		return nil, fmt.Errorf("open bucket %q: %w", b.name, err)
	}
	return b, nil
}

// CheckLocation reports what is wrong with the form of a location, if anything.
func CheckLocation(location string) error {
	_, _, err := parseLocation(location)
	return err
}

// parseLocation returns either a directory or a cloud URL.
func parseLocation(location string) (string, *url.URL, error) {
	if location == "" {
		return "", nil, errors.New("the location is empty")
	}
	if !strings.Contains(location, "://") {
		return location, nil, nil
	}
	u, err := url.Parse(location)
	if err != nil {
		return "", nil, errors.Unwrap(err) // the wrapper repeats the URL, secrets and all
	}
	switch {
	case u.Scheme == "file" && (u.Host == "" || u.Host == "localhost") && u.Path != "":
		return u.Path + "/" + u.Query().Get("prefix"), nil, nil
	case u.Scheme == "file":
		return "", nil, errors.New("a file URL needs three slashes and a path, as in file:///var/lib/kedge")
	case u.Scheme != "s3" && u.Scheme != "gs" && u.Scheme != "azblob":
		return "", nil, fmt.Errorf("unknown scheme %q: use a directory, file://, s3://, gs:// or azblob://", u.Scheme)
	case u.Host == "":
		return "", nil, errors.New("the URL names no bucket")
	case u.User != nil:
		return "", nil, errors.New("the URL holds credentials: give them in the provider's environment variables")
	}
	return "", u, nil
}

// Redact returns a location without its user and parameters, fit to be shown.
func Redact(location string) string {
	scheme, rest, isURL := strings.Cut(location, "://")
	if !isURL {
		return location
	}
	rest, _, _ = strings.Cut(rest, "?")
	if scheme != "file" {
		rest = rest[strings.LastIndex(rest, "@")+1:]
	}
	return scheme + "://" + rest
}

// String returns the bucket's redacted location.
func (b *Bucket) String() string { return b.name }

// Close releases the bucket's connections.
func (b *Bucket) Close() error { return b.backend.close() }

// NewReader opens an object. The caller must close it.
func (b *Bucket) NewReader(ctx context.Context, key string) (r io.ReadCloser, err error) {
	err = b.do(ctx, "read", key, func() error {
		r, err = b.backend.open(ctx, key)
		return err
	})
	return r, err
}

// Read returns a whole object.
func (b *Bucket) Read(ctx context.Context, key string) (data []byte, err error) {
	err = b.do(ctx, "read", key, func() error {
		r, err := b.backend.open(ctx, key)
		if err != nil {
			return err
		}
		data, err = io.ReadAll(r)
		return errors.Join(err, r.Close())
	})
	return data, err
}

// Stat describes an object.
func (b *Bucket) Stat(ctx context.Context, key string) (object Object, err error) {
	err = b.do(ctx, "stat", key, func() error {
		object, err = b.backend.stat(ctx, key)
		return err
	})
	return object, err
}

// Write stores all of r under key, replacing what was there. If r fails,
// nothing changes.
func (b *Bucket) Write(ctx context.Context, key string, r io.Reader) error {
	return b.do(ctx, "write", key, func() error { return b.backend.write(ctx, key, r, false) })
}

// Create stores data under key, or fails with ErrExists. An answer can be lost
// on the way back from a cloud bucket, so after any error, ErrExists included,
// the object may be the caller's own: read it to learn who won.
func (b *Bucket) Create(ctx context.Context, key string, data []byte) error {
	return b.do(ctx, "create", key, func() error { return b.backend.write(ctx, key, bytes.NewReader(data), true) })
}

// Delete removes an object. One that is not there is no error.
func (b *Bucket) Delete(ctx context.Context, key string) error {
	return b.do(ctx, "delete", key, func() error {
		if err := b.backend.remove(ctx, key); !errors.Is(err, ErrNotFound) {
			return err
		}
		return nil
	})
}

// List yields every object whose key starts with prefix, in key order, fetching
// a page at a time. An error ends the sequence. Objects may be deleted meanwhile.
func (b *Bucket) List(ctx context.Context, prefix string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		err := checkKey(prefix + "x")
		if err == nil {
			err = b.backend.list(ctx, prefix, func(object Object) bool { return yield(object, nil) })
		}
		if err != nil {
			yield(Object{}, fmt.Errorf("list %q in %s: %w", prefix, b.name, err))
		}
	}
}

func (b *Bucket) do(ctx context.Context, verb, key string, op func() error) error {
	err := errors.Join(ctx.Err(), checkKey(key))
	if err == nil {
		err = op()
	}
	if err != nil {
		return fmt.Errorf("%s %q in %s: %w", verb, key, b.name, err)
	}
	return nil
}

func checkKey(key string) error {
	if !fs.ValidPath(key) || key == "." || strings.HasPrefix(key, stagingDir) || strings.ContainsFunc(key, unicode.IsControl) {
		return errors.New("not a valid object key")
	}
	return nil
}
