package reconcile

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"github.com/jackc/pgx/v5"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/ledger"
	"github.com/kedgeworks/kedge/internal/pace"
)

// ErrBusy means that a live process is changing the root. Try again.
var ErrBusy = errors.New("another process is changing the cluster")

const (
	lockPatience = 5 * time.Second
	lockPoll     = 10 * time.Millisecond
)

// locked runs work as the root's only writer. The operating system or
// PostgreSQL holds the lock, and frees it when this process dies.
func (r *Root) locked(ctx context.Context, work func() error) error {
	lock := r.lockDirectory
	if r.database != "" {
		lock = r.lockDatabase
	}
	release, err := lock(ctx)
	if err != nil {
		return err
	}
	defer release()
	return work()
}

func (r *Root) lockDirectory(ctx context.Context) (release func(), err error) {
	dir := filepath.Join(r.location, ledger.Dir)
	if err := atomicfile.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	file := flock.New(filepath.Join(dir, "turn"), flock.SetPermissions(0o644))
	if err := acquire(ctx, file.TryLock); err != nil {
		return nil, err
	}
	return func() { _ = file.Close() }, nil
}

func (r *Root) lockDatabase(ctx context.Context) (release func(), err error) {
	pinned, err := r.Ledger.Namespace(ctx)
	if err == nil && pinned == "" {
		pinned, err = r.Ledger.PinNamespace(ctx, r.namespace)
	}
	if err != nil {
		return nil, err
	}
	if pinned != r.namespace {
		return nil, ErrBusy // another writer has just named the root: open it afresh
	}
	config, err := store.PostgresConfig(r.database)
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("reach the graphs' database: %w", err)
	}
	release = func() { _ = conn.Close(context.WithoutCancel(ctx)) }
	// The keepalives free the lock of a machine that vanished without a word.
	if _, err = conn.Exec(ctx, "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4"); err == nil {
		err = acquire(ctx, func() (got bool, err error) {
			err = conn.QueryRow(ctx, "SELECT pg_try_advisory_lock(hashtextextended($1, 0))", "kedge cluster "+r.namespace).Scan(&got)
			return got, err
		})
	}
	if err != nil {
		release()
		return nil, err
	}
	return release, nil
}

func acquire(ctx context.Context, try func() (bool, error)) error {
	for deadline := time.Now().Add(lockPatience); time.Now().Before(deadline); {
		if got, err := try(); got || err != nil {
			return err
		}
		if !pace.Sleep(ctx, lockPoll) {
			return ctx.Err()
		}
	}
	return ErrBusy
}
