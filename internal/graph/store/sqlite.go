package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

const (
	siteSuffix   = ".omni"
	databaseFile = "graph.sqlite"
	retiredDir   = ".dropped"

	sqliteConnections = 32
	// A writer waits up to a minute for another, and syncs before it returns.
	sqliteOptions = "_txlock=immediate&_pragma=busy_timeout(60000)&_pragma=synchronous(FULL)&_pragma=journal_size_limit(67108864)"
)

var sqliteTuning = tuning{
	insertBatch:     1, // a prepared statement costs no round trip
	rebuildsIndexes: true,
	largeCache:      "PRAGMA cache_size = -20480", // the driver's allocator doubles this
	smallCache:      "PRAGMA cache_size = -2000",
	inProcess:       true,
	isDuplicate: func(err error) bool {
		e, ok := errors.AsType[*sqlite.Error](err)
		return ok && e.Code() == sqlite3.SQLITE_CONSTRAINT_UNIQUE
	},
}

func init() {
	sqlite.MustRegisterDeterministicScalarFunction(sqlgen.CosineFunction, 2,
		func(_ *sqlite.FunctionContext, args []driver.Value) (driver.Value, error) {
			a, isVector := args[0].([]byte)
			if b, both := args[1].([]byte); isVector && both {
				return sqlgen.CosineDistance(a, b), nil
			}
			return nil, nil
		})
}

// Local returns the store that keeps each graph as a SQLite database in
// root/graphs/<id>.omni/.
func Local(root string) *Store {
	if absolute, err := filepath.Abs(root); err == nil {
		root = absolute
	}
	return &Store{local{dir: filepath.Join(root, "graphs")}}
}

type local struct{ dir string }

func (l local) path(at site) string {
	if at.retired != "" {
		return filepath.Join(l.dir, retiredDir, at.id+"."+at.retired+siteSuffix)
	}
	return filepath.Join(l.dir, at.id+siteSuffix)
}

func (l local) uri(id string) string { return l.path(site{id: id}) }
func (local) close() error           { return nil }

// readDir takes a missing directory for an empty one.
func readDir(dir string) ([]os.DirEntry, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

func (l local) sites(context.Context) ([]site, error) {
	var sites []site
	for _, dir := range []string{l.dir, filepath.Join(l.dir, retiredDir)} {
		entries, err := readDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			var at site
			at.id, at.retired, _ = strings.Cut(strings.TrimSuffix(entry.Name(), siteSuffix), ".")
			if checkID(at.id) == nil && l.path(at) == filepath.Join(dir, entry.Name()) {
				sites = append(sites, at)
			}
		}
	}
	return sites, nil
}

func (l local) open(_ context.Context, at site) (*database, error) {
	dir := l.path(at)
	entries, err := readDir(dir)
	if err != nil {
		return nil, fmt.Errorf("open graph %s: %w", at.id, err)
	}
	if len(entries) == 0 {
		return nil, notFound(at.id)
	}
	if _, err := os.Stat(filepath.Join(dir, databaseFile)); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no %s, so it is not a Kedge graph; restore it, or move it away", dir, databaseFile)
	}
	db, err := openSQLite(dir, "mode=rw")
	if err != nil {
		return nil, err
	}
	return &database{DB: db, dialect: sqlgen.SQLite{}, release: db.Close, tuning: sqliteTuning}, nil
}

func openSQLite(dir, options string) (*sql.DB, error) {
	name := url.URL{Scheme: "file", Path: filepath.Join(dir, databaseFile), RawQuery: options + "&" + sqliteOptions}
	db, err := sql.Open("sqlite", name.String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(sqliteConnections)
	db.SetMaxIdleConns(sqliteConnections) // a connection holds prepared statements
	return db, nil
}

// create builds the graph beside its place, and renames it in.
func (l local) create(ctx context.Context, id string, fill func(*sql.Tx, sqlgen.Dialect) error) error {
	if err := atomicfile.MkdirAll(l.dir, 0o755); err != nil {
		return err
	}
	draft := l.temporary()
	if err := os.Mkdir(draft, 0o755); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(draft) }() // sweep is the second chance
	db, err := openSQLite(draft, "mode=rwc&_pragma=journal_mode(WAL)")
	if err != nil {
		return err
	}
	err = transact(ctx, db, func(tx *sql.Tx) error { return fill(tx, sqlgen.SQLite{}) })
	if err := errors.Join(err, db.Close(), atomicfile.SyncDir(draft)); err != nil {
		return err
	}
	_ = os.Remove(l.uri(id)) // succeeds only for an empty directory, which is no graph
	if err := os.Rename(draft, l.uri(id)); errors.Is(err, fs.ErrExist) {
		return errSiteExists
	} else if err != nil {
		return err
	}
	return atomicfile.SyncDir(l.dir)
}

func (l local) temporary() string { return filepath.Join(l.dir, atomicfile.TempPrefix+newID()) }

// retire never moves a later graph of that id: the target then exists.
func (l local) retire(_ context.Context, to site) error {
	dir := filepath.Dir(l.path(to))
	if err := atomicfile.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	if err := os.Rename(l.uri(to.id), l.path(to)); err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return errors.Join(atomicfile.SyncDir(dir), atomicfile.SyncDir(l.dir))
}

// erase renames first, so that being killed leaves no half of a site.
func (l local) erase(_ context.Context, at site) error {
	doomed := l.temporary()
	if err := os.Rename(l.path(at), doomed); err != nil {
		return err
	}
	return os.RemoveAll(doomed)
}

func (l local) sweep() error {
	const abandonedAfter = time.Hour
	entries, err := readDir(l.dir)
	for _, entry := range entries {
		info, statErr := entry.Info()
		if statErr == nil && strings.HasPrefix(entry.Name(), atomicfile.TempPrefix) && time.Since(info.ModTime()) > abandonedAfter {
			err = errors.Join(err, os.RemoveAll(filepath.Join(l.dir, entry.Name())))
		}
	}
	return err
}
