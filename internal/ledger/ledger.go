// Package ledger stores a cluster's revisions, blobs, approvals and intents
// under __cluster/ in a directory or a bucket.
//
// A revision is committed by creating its numbered file, which only one writer
// can do. state.json is a copy of the newest, and is what servers read.
package ledger

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
)

// Dir is the directory of a storage root that holds the ledger.
const Dir = "__cluster"

const (
	stateKey     = Dir + "/state.json"
	revisionsDir = Dir + "/revisions/"
)

// Ledger is safe for concurrent use, by any number of processes.
type Ledger struct {
	bucket *blobstore.Bucket
	local  bool
}

// Open returns the ledger of a storage root, which need not exist yet.
func Open(ctx context.Context, location string) (*Ledger, error) {
	bucket, err := blobstore.Open(ctx, location)
	if err != nil {
		return nil, err
	}
	return &Ledger{bucket: bucket, local: !strings.Contains(location, "://")}, nil
}

// Close releases the ledger's connections.
func (l *Ledger) Close() error { return l.bucket.Close() }

// StatePath is where state.json is, fit to be shown.
func (l *Ledger) StatePath() string { return l.path(stateKey) }

func (l *Ledger) path(key string) string {
	return strings.TrimSuffix(l.bucket.String(), "/") + "/" + key
}

// absent reports whether err proves that there is no such object. A directory
// that nothing has written to is empty; a missing bucket is a fault.
func (l *Ledger) absent(err error) bool {
	return errors.Is(err, blobstore.ErrNotFound) || l.local && errors.Is(err, blobstore.ErrNoBucket)
}

// read returns an object, and whether it exists.
func (l *Ledger) read(ctx context.Context, key string) ([]byte, bool, error) {
	data, err := l.bucket.Read(ctx, key)
	if l.absent(err) {
		return nil, false, nil
	}
	return data, err == nil, err
}

func (l *Ledger) write(ctx context.Context, key string, data []byte) error {
	return l.bucket.Write(ctx, key, bytes.NewReader(data))
}

// create stores data unless the key is taken, and returns what the key holds.
func (l *Ledger) create(ctx context.Context, key string, data []byte) ([]byte, error) {
	err := l.bucket.Create(ctx, key, data)
	if err == nil {
		return data, nil
	}
	// Our own write may have landed with its answer lost.
	if stored, found, _ := l.read(ctx, key); found {
		return stored, nil
	}
	return nil, err
}

// names lists the .json files of a directory, without the suffix.
func (l *Ledger) names(ctx context.Context, dir string) (names []string, err error) {
	for object, err := range l.bucket.List(ctx, dir) {
		if l.absent(err) {
			break
		}
		if err != nil {
			return nil, err
		}
		if name, ok := strings.CutSuffix(strings.TrimPrefix(object.Key, dir), ".json"); ok && !strings.HasPrefix(name, ".") {
			names = append(names, name)
		}
	}
	return names, nil
}

func revisionKey(revision int64) string { return fmt.Sprintf("%s%010d.json", revisionsDir, revision) }

// Published returns state.json, or the zero State if there is none.
func (l *Ledger) Published(ctx context.Context) (cluster.State, error) {
	return l.readState(ctx, stateKey)
}

func (l *Ledger) readState(ctx context.Context, key string) (cluster.State, error) {
	data, found, err := l.read(ctx, key)
	if !found {
		return cluster.State{}, err
	}
	return cluster.DecodeState(l.path(key), data)
}

// Revisions returns the numbers of the revisions, oldest first.
func (l *Ledger) Revisions(ctx context.Context) (revisions []int64, err error) {
	names, err := l.names(ctx, revisionsDir)
	for _, name := range names {
		if revision, err := strconv.ParseInt(name, 10, 64); err == nil {
			revisions = append(revisions, revision)
		}
	}
	return revisions, err
}

// Revision returns one revision, or the zero State if there is no such one.
func (l *Ledger) Revision(ctx context.Context, revision int64) (cluster.State, error) {
	return l.readState(ctx, revisionKey(revision))
}

// Head returns the newest revision, or the zero State if there is none. It is
// kept twice, in the history and as state.json, and either copy will do.
func (l *Ledger) Head(ctx context.Context) (cluster.State, error) {
	published, publishedErr := l.Published(ctx)
	if publishedErr == nil && published.Revision > 0 {
		publishedErr = published.Check()
	}
	if publishedErr != nil && (!diag.Holds(publishedErr) || diag.HasCode(publishedErr, cluster.CodeUnsupportedState)) {
		return cluster.State{}, publishedErr
	}
	revisions, err := l.Revisions(ctx)
	if err != nil {
		return cluster.State{}, err
	}
	if len(revisions) == 0 {
		return published, publishedErr
	}
	newest := revisions[len(revisions)-1]
	if publishedErr == nil && published.Revision > newest {
		return published, nil
	}
	head, err := l.Revision(ctx, newest)
	if err == nil {
		err = head.Check()
	}
	if diag.Holds(err) && publishedErr == nil && published.Revision == newest {
		return published, nil
	}
	return head, err
}

// Commit makes next the newest revision, or fails if another has taken that
// number. Committing the same revision twice is no error.
func (l *Ledger) Commit(ctx context.Context, next cluster.State) error {
	data := next.Encode()
	stored, err := l.create(ctx, revisionKey(next.Revision), data)
	if err != nil {
		return err
	}
	if !bytes.Equal(stored, data) {
		return fmt.Errorf("commit revision %d: another writer was first", next.Revision)
	}
	return l.publish(ctx, next)
}

// publish writes state.json. A slow writer could put an older revision over a
// newer one, so each looks afterwards for a successor, and publishes that.
func (l *Ledger) publish(ctx context.Context, state cluster.State) (err error) {
	for state.Revision > 0 && err == nil {
		if err = l.write(ctx, stateKey, state.Encode()); err == nil {
			state, err = l.Revision(ctx, state.Revision+1)
		}
	}
	return err
}

// Repair makes both copies of head whole, and returns those that it rewrote.
func (l *Ledger) Repair(ctx context.Context, head cluster.State) (repaired []string, err error) {
	if head.Revision == 0 {
		return nil, nil
	}
	want := head.Encode()
	for _, key := range []string{revisionKey(head.Revision), stateKey} {
		stored, _, err := l.read(ctx, key)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(stored, want) {
			continue
		}
		if key == stateKey {
			err = l.publish(ctx, head)
		} else {
			err = l.write(ctx, key, want)
		}
		if err != nil {
			return nil, err
		}
		repaired = append(repaired, l.path(key))
	}
	return repaired, nil
}
