// Package reconcile carries out what package cluster decides, on one storage
// root: its ledger and its graphs.
//
// Writers take turns by two means. Each call that changes a root holds a lock
// that dies with its process. Between calls an apply is held together by its
// stored intent, which the next writer completes before doing anything else.
// Every call can therefore be killed, repeated, or made by another process.
package reconcile

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/ledger"
)

// Root is an open storage root.
type Root struct {
	Ledger *ledger.Ledger
	Graphs *store.Store

	location  string
	database  string // the URL of the graphs' PostgreSQL; empty for a directory
	namespace string
	now       func() time.Time
}

// Canonical returns the one spelling of a storage root: an absolute path for a
// directory or a file:// URL, and otherwise the bucket's URL.
func Canonical(location string) (string, error) {
	if err := blobstore.CheckLocation(location); err != nil {
		return "", diag.Errorf("invalid_storage_root", "%s cannot hold a cluster: %v", blobstore.Redact(location), err).
			WithRemedy("give a directory, or a URL such as s3://bucket/prefix")
	}
	if !isURL(location) {
		return filepath.Abs(location)
	}
	u, err := url.Parse(location)
	if err != nil {
		return "", err
	}
	if u.Scheme == "file" {
		return filepath.Join(u.Path, u.Query().Get("prefix")), nil
	}
	u.Path, u.RawPath = strings.TrimRight(u.Path, "/"), ""
	return u.String(), nil
}

// IsShared reports whether the location is a bucket, whose graphs live in PostgreSQL.
func IsShared(location string) bool {
	return isURL(location) && !strings.HasPrefix(location, "file://")
}

func isURL(location string) bool { return strings.Contains(location, "://") }

// Open opens a storage root, which need not exist yet. It writes nothing. Only
// a root in a bucket needs the database.
func Open(ctx context.Context, location, database string) (*Root, error) {
	location, err := Canonical(location)
	if err != nil {
		return nil, err
	}
	r := &Root{location: location, now: func() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }}
	if IsShared(location) && database == "" {
		return nil, diag.Errorf("graph_database_missing", "the graphs of %s live in PostgreSQL, and none is configured", r).
			WithRemedy("set KEDGE_GRAPH_POSTGRES_URL or KEDGE_POSTGRES_URL, for this command and for the workers")
	}
	if r.Ledger, err = ledger.Open(ctx, location); err != nil {
		return nil, err
	}
	if !IsShared(location) {
		r.Graphs = store.Local(location)
		return r, nil
	}
	r.database = database
	if r.namespace, err = r.Ledger.Namespace(ctx); err == nil {
		r.namespace = cmp.Or(r.namespace, defaultNamespace(location))
		r.Graphs, err = store.Postgres(database, r.namespace)
	}
	if err != nil {
		return nil, errors.Join(err, r.Ledger.Close())
	}
	return r, nil
}

// defaultNamespace follows from the root's address, so that `import` finds the
// graphs again when all of __cluster/ has been lost.
func defaultNamespace(location string) string {
	name := blobstore.Redact(location)
	if u, err := url.Parse(location); err == nil {
		name += "\x00" + u.Query().Get("endpoint") + "\x00" + u.Query().Get("prefix")
	}
	return cluster.Digest([]byte(name))[:16]
}

// Close releases the root's connections.
func (r *Root) Close() error { return errors.Join(r.Ledger.Close(), r.Graphs.Close()) }

// String returns the root's location, fit to be shown.
func (r *Root) String() string { return blobstore.Redact(r.location) }

// observe reads the graphs that the sets of resources name.
func (r *Root) observe(ctx context.Context, sets ...cluster.Resources) (cluster.Observed, error) {
	var ids []string
	for _, resources := range sets {
		ids = append(ids, resources.Graphs()...)
	}
	return r.observeGraphs(ctx, ids)
}

func (r *Root) observeGraphs(ctx context.Context, ids []string) (cluster.Observed, error) {
	seen := cluster.Observed{Graphs: map[string]cluster.LiveGraph{}}
	for _, id := range ids {
		if _, done := seen.Graphs[id]; done {
			continue
		}
		switch info, err := r.Graphs.Inspect(ctx, id); {
		case ctx.Err() != nil:
			return seen, ctx.Err()
		case errors.Is(err, store.ErrNotFound):
		case err != nil:
			seen.Graphs[id] = cluster.LiveGraph{Fault: err.Error()}
		default:
			seen.Graphs[id] = cluster.LiveGraph{Schema: info.Schema}
		}
	}
	return seen, nil
}

// survey is observe for head's graphs and others, with a check of head's blobs.
func (r *Root) survey(ctx context.Context, head cluster.State, others cluster.Resources) (cluster.Observed, error) {
	seen, err := r.observe(ctx, head.Applied.Resources, others)
	if err == nil {
		_, seen.Damaged, err = r.Ledger.Blobs(ctx, head.Applied.Resources)
	}
	return seen, err
}
