// Package results is the result tier. It reads a result of any size by its
// URN, writes large ones to their buckets, and rebuilds objects that are lost.
//
// A small result is in its event. A large one is in the byte source before its
// event exists, and in its bucket a little later. The object is derived, so
// trouble with a bucket costs time and nothing else.
package results

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cells"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// The codes of the tier's diagnostics.
const (
	CodeNotFound = "result_not_found"
	CodeLost     = "result_lost"
	CodeTooLarge = "result_too_large"
	CodeNotTable = "result_not_a_table"
)

// writersPerBucket bounds memory, and keeps a slow bucket from taking the turns of the others.
const writersPerBucket = 4

// Tier is safe for concurrent use.
type Tier struct {
	Cells *cells.Registry
	// Remote, if set, is asked for a result that this log does not hold. It
	// answers with the bytes in their format, or with CodeNotFound.
	Remote func(context.Context, schemas.URN) (schemas.Format, io.ReadCloser, error)

	log      *wal.Log
	source   *source.Store
	dataDir  string
	patience time.Duration

	mu      sync.Mutex
	buckets map[string]*bucket
}

type bucket struct {
	*blobstore.Bucket
	writers chan struct{}
}

// New reads the cell registry. It contacts no bucket.
func New(log *wal.Log, source *source.Store, config *settings.Settings) (*Tier, error) {
	if config.BucketTimeout <= 0 {
		return nil, diag.Errorf(settings.CodeInvalid, "the bucket timeout is %s", config.BucketTimeout).WithRemedy("use a time above zero, such as 15s")
	}
	registry, err := LoadCells(config)
	if err != nil {
		return nil, err
	}
	return &Tier{Cells: registry, log: log, source: source, dataDir: config.DataDir, patience: config.BucketTimeout, buckets: map[string]*bucket{}}, nil
}

// LoadCells returns the registry that the settings name, or else that of the data dir, or else one cell.
func LoadCells(config *settings.Settings) (_ *cells.Registry, err error) {
	location, path := config.Bucket, config.Cells
	if !strings.Contains(location, "://") {
		if location, err = filepath.Abs(location); err != nil {
			return nil, err
		}
	}
	if path == "" {
		path = config.Path("cells.yaml")
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return cells.Single(location), nil
		}
	}
	return cells.Load(path, location)
}

// Close releases the buckets.
func (t *Tier) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, b := range t.buckets {
		_ = b.Close() // every write has been acknowledged
	}
}

func (t *Tier) bucket(ctx context.Context, location string) (*bucket, error) {
	location = t.resolve(location)
	t.mu.Lock()
	known := t.buckets[location]
	t.mu.Unlock()
	if known != nil {
		return known, nil
	}
	opened, err := blobstore.Open(ctx, location, blobstore.WithPatience(t.patience))
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if first := t.buckets[location]; first != nil {
		return first, opened.Close()
	}
	t.buckets[location] = &bucket{opened, make(chan struct{}, writersPerBucket)}
	return t.buckets[location], nil
}

// portable is how a bucket is recorded. One inside the data dir is relative to
// it, so that a copy of the data dir never reaches into the original.
func (t *Tier) portable(location string) string {
	if relative, err := filepath.Rel(t.dataDir, location); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return location
}

func (t *Tier) resolve(location string) string {
	if strings.Contains(location, "://") || filepath.IsAbs(location) {
		return location
	}
	return filepath.Join(t.dataDir, location)
}

// Probe checks that a bucket can be written and read, and that it honors conditional writes.
func (t *Tier) Probe(ctx context.Context, location string) error {
	b, err := t.bucket(ctx, location)
	if err != nil {
		return err
	}
	return b.Probe(ctx)
}
