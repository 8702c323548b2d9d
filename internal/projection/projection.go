// Package projection copies the log's events into PostgreSQL, for audit and
// ad-hoc SQL. No decision reads it, and it can be dropped at any time.
package projection

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	connectTimeout = 10 * time.Second
	// batchTimeout keeps a server that hangs from looking like progress.
	batchTimeout = time.Minute
)

// Projection is the log's copy in one database. It is safe for concurrent use, also by many processes.
type Projection struct {
	pool *pgxpool.Pool
	log  *wal.Log
}

// Open connects only when it is first used, so that a database that is down stops nothing else.
func Open(url string, log *wal.Log) (*Projection, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil { // pgx leaves the password out
		return nil, diag.Errorf("postgres_url_invalid", "%v", err).
			WithRemedy("set KEDGE_POSTGRES_URL to a URL such as postgres://kedge@db.internal/kedge")
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	return &Projection{pool: pool, log: log}, err
}

// Close ends its connections.
func (p *Projection) Close() { p.pool.Close() }

// Job is the bridge's job that keeps the projection current.
func (p *Projection) Job() bridge.Job {
	return bridge.Job{Name: "projection", Filter: wal.Everything, Rest: 100 * time.Millisecond, Unordered: true, Handle: p.Write}
}

// Write stores the events that are not stored yet. Where the tables are
// missing or belong to another log, it first copies the whole log.
func (p *Projection) Write(ctx context.Context, events []schemas.Event) error {
	err := p.write(ctx, events)
	if errors.Is(err, errNotCopied) || sqlState(err) == undefinedTable {
		if err = p.Ensure(ctx); err == nil {
			err = p.write(ctx, events)
		}
	}
	if state := sqlState(err); len(state) > 2 && (state[:2] == dataExceptions || state[:2] == limitsExceeded) {
		return bridge.Poison(err)
	}
	return err
}

var errNotCopied = errors.New("the tables hold no copy of this log")

func (p *Projection) write(ctx context.Context, events []schemas.Event) error {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	conn, err := p.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	copiedTo, err := p.copiedTo(ctx, conn)
	if err != nil {
		return err
	}
	if isCopied := func(event schemas.Event) bool { return event.Sequence <= copiedTo }; slices.ContainsFunc(events, isCopied) {
		events = slices.DeleteFunc(slices.Clone(events), isCopied)
	}
	// Nearly every batch is new, and a plain COPY is several times faster than a merge.
	if err = copyEvents(ctx, conn.Conn(), eventsTable, events); sqlState(err) != uniqueViolation {
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return mergeEvents(ctx, tx, events) })
}

// database is a pool, a connection or a transaction.
type database interface {
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// copiedTo is the sequence up to which this log was last copied whole.
func (p *Projection) copiedTo(ctx context.Context, db database) (sequence uint64, err error) {
	state, err := p.log.State(ctx)
	if err != nil {
		return 0, err
	}
	err = db.QueryRow(ctx, "SELECT copied_to FROM kedge_projection WHERE log_epoch = $1", state.Epoch).Scan(&sequence)
	if errors.Is(err, pgx.ErrNoRows) {
		return 0, errNotCopied
	}
	return sequence, err
}

// Ensure migrates the tables, and copies the log into them unless that was done.
// The rows of an earlier log are kept.
func (p *Projection) Ensure(ctx context.Context) error {
	return p.exclusively(ctx, func(tx pgx.Tx) error {
		if _, err := p.copiedTo(ctx, tx); !errors.Is(err, errNotCopied) {
			return err
		}
		_, err := p.copyLog(ctx, tx)
		return err
	})
}

// Rebuild replaces every row with the log's events, in one transaction, and counts them.
func (p *Projection) Rebuild(ctx context.Context) (events int, err error) {
	err = p.exclusively(ctx, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "TRUNCATE "+eventsTable); err != nil {
			return err
		}
		events, err = p.copyLog(ctx, tx)
		return err
	})
	return events, err
}

const (
	copyBatchEvents = 5000
	copyBatchBytes  = 16 << 20
)

func (p *Projection) copyLog(ctx context.Context, tx pgx.Tx) (events int, err error) {
	state, err := p.log.State(ctx)
	if err != nil {
		return 0, err
	}
	var batch []schemas.Event
	var bytes int
	err = p.log.ScanReadable(ctx, state.LastSequence, func(event schemas.Event) (err error) {
		batch, bytes, events = append(batch, event), bytes+len(event.Data), events+1
		if len(batch) == copyBatchEvents || bytes >= copyBatchBytes {
			err, batch, bytes = mergeEvents(ctx, tx, batch), batch[:0], 0
		}
		return err
	})
	if err == nil {
		err = mergeEvents(ctx, tx, batch)
	}
	if err != nil {
		return 0, fmt.Errorf("copy the log into PostgreSQL: %w", err)
	}
	_, err = tx.Exec(ctx, "WITH old AS (DELETE FROM kedge_projection) INSERT INTO kedge_projection VALUES ($1, $2)", state.Epoch, state.LastSequence)
	return events, err
}

// Check says what keeps the projection from being written, with a remedy, or else describes it.
func (p *Projection) Check(ctx context.Context) (string, error) {
	var version string
	if err := p.pool.QueryRow(ctx, "SHOW server_version").Scan(&version); err != nil {
		return "", unreachable(err)
	}
	if _, err := p.copiedTo(ctx, p.pool); errors.Is(err, errNotCopied) || sqlState(err) == undefinedTable {
		return "", diag.Warnf("projection_missing", "PostgreSQL holds no copy of this log").
			WithRemedy("run `kedge init`, or let the bridge make one at the next event")
	} else if err != nil {
		return "", err
	}
	return "PostgreSQL " + version, nil
}

func unreachable(err error) error {
	return diag.Errorf("postgres_unreachable", "cannot use PostgreSQL: %v", err).
		WithRemedy("check that it runs, and KEDGE_POSTGRES_URL with its password and sslmode")
}

// SQLSTATE codes, and classes of them.
const (
	uniqueViolation = "23505"
	undefinedTable  = "42P01"
	dataExceptions  = "22"
	limitsExceeded  = "54"
)

func sqlState(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	}
	return ""
}
