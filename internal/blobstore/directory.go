package blobstore

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	// stagingDir holds objects that are being written. It is inside the bucket
	// so that a rename never crosses file systems.
	stagingDir = ".kedge-staging"
	// abandonedAfter is the age at which a staged file's writer must have died.
	abandonedAfter = 24 * time.Hour
)

// directory stores each object as a plain file. It stands in for gocloud's
// fileblob, which never syncs, lets two processes both create one key, and
// leaves unreadable directories out of a listing without a word.
type directory struct {
	root  string
	sweep sync.Once
}

func openDirectory(dir string) (*directory, error) {
	root, err := filepath.Abs(dir)
	return &directory{root: root}, err
}

func (d *directory) close() error { return nil }

func (d *directory) path(key string) string { return filepath.Join(d.root, filepath.FromSlash(key)) }

// explain tells a missing object from a missing bucket.
func (d *directory) explain(err error) error {
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if _, err := os.Stat(d.root); err != nil {
		return ErrNoBucket
	}
	return ErrNotFound
}

func (d *directory) open(_ context.Context, key string) (io.ReadCloser, error) {
	f, err := os.Open(d.path(key))
	if err != nil {
		return nil, d.explain(err)
	}
	return f, nil
}

func (d *directory) stat(_ context.Context, key string) (Object, error) {
	info, err := os.Stat(d.path(key))
	if err != nil {
		return Object{}, d.explain(err)
	}
	if info.IsDir() {
		return Object{}, ErrNotFound
	}
	return Object{Key: key, Size: info.Size(), Modified: info.ModTime()}, nil
}

func (d *directory) write(ctx context.Context, key string, r io.Reader, onlyIfAbsent bool) error {
	staged, err := d.stage(r)
	if staged != "" {
		defer func() { _ = os.Remove(staged) }()
	}
	if err := errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	publish := os.Rename
	if onlyIfAbsent {
		publish = os.Link // unlike a rename, it fails if the name is taken
	}
	// A concurrent remove may prune an empty parent between the two steps.
	for range 100 {
		if err = os.MkdirAll(filepath.Dir(d.path(key)), 0o777); errors.Is(err, fs.ErrExist) {
			continue
		} else if err == nil {
			err = publish(staged, d.path(key))
		}
		if onlyIfAbsent && errors.Is(err, fs.ErrExist) {
			return errors.Join(ErrExists, d.syncParents(key)) // the winner may have died before it synced
		}
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err != nil {
		return err
	}
	return d.syncParents(key)
}

// stage writes r to a new synced file and returns its path.
func (d *directory) stage(r io.Reader) (string, error) {
	dir := d.path(stagingDir)
	if _, err := os.Stat(dir); err != nil {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return "", err
		}
		_ = syncDir(filepath.Dir(d.root)) // best effort: the parent need not be ours to open
	}
	d.sweep.Do(func() { removeAbandoned(dir) })
	f, err := os.OpenFile(filepath.Join(dir, rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return "", err
	}
	if _, err = io.Copy(f, r); err == nil {
		err = f.Sync()
	}
	return f.Name(), errors.Join(err, f.Close())
}

// removeAbandoned only frees space, so it ignores errors.
func removeAbandoned(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// syncParents syncs every directory above key, since any of them may be new.
func (d *directory) syncParents(key string) error {
	for key != "." {
		key = path.Dir(key)
		if err := syncDir(d.path(key)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (d *directory) remove(_ context.Context, key string) error {
	if err := os.Remove(d.path(key)); err != nil {
		return d.explain(err)
	}
	for dir := path.Dir(key); dir != "." && syscall.Rmdir(d.path(dir)) == nil; {
		dir = path.Dir(dir)
	}
	return d.syncParents(key)
}

func (d *directory) list(ctx context.Context, prefix string, yield func(Object) bool) error {
	_, err := d.walk(ctx, prefix[:strings.LastIndex(prefix, "/")+1], prefix, yield)
	return err
}

// walk lists dir, which is empty or ends in a slash, and reports whether to go on.
func (d *directory) walk(ctx context.Context, dir, prefix string, yield func(Object) bool) (bool, error) {
	keys, err := d.children(dir)
	if err := errors.Join(err, ctx.Err()); err != nil {
		return false, err
	}
	for _, key := range keys {
		if !strings.HasPrefix(key, prefix) || key == stagingDir+"/" {
			continue
		}
		if strings.HasSuffix(key, "/") {
			if more, err := d.walk(ctx, key, prefix, yield); !more {
				return false, err
			}
			continue
		}
		object, err := d.stat(ctx, key)
		if errors.Is(err, ErrNotFound) {
			continue // deleted since the directory was read
		}
		if err != nil || !yield(object) {
			return false, err
		}
	}
	return true, nil
}

// children returns the entries of dir in key order, directories with a slash.
func (d *directory) children(dir string) ([]string, error) {
	entries, err := os.ReadDir(d.path(dir))
	if err = d.explain(err); err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	keys := make([]string, len(entries))
	for i, entry := range entries {
		if keys[i] = dir + entry.Name(); entry.IsDir() {
			keys[i] += "/"
		}
	}
	slices.Sort(keys)
	return keys, nil
}
