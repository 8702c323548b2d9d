package projection

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/kedgeworks/kedge/schemas"
)

// advisoryLock is "kedge" in ASCII.
const advisoryLock = 0x6b65646765

// exclusively migrates the tables and runs a transaction on them, one process at a time.
// The lock is the connection's, so a process that dies leaves none behind.
func (p *Projection) exclusively(ctx context.Context, change func(pgx.Tx) error) error {
	conn, err := pgx.ConnectConfig(ctx, p.pool.Config().ConnConfig)
	if err != nil {
		return unreachable(err)
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, "SELECT pg_advisory_lock($1)", advisoryLock); err != nil {
		return err
	}
	if err := p.migrate(ctx, conn); err != nil {
		return fmt.Errorf("create the projection's tables: %w", err)
	}
	return pgx.BeginFunc(ctx, conn, change)
}

func (p *Projection) migrate(ctx context.Context, conn *pgx.Conn) error {
	var whole bool
	err := conn.QueryRow(ctx, `SELECT bool_and(to_regclass(name) IS NOT NULL)
		FROM unnest(ARRAY['kedge_events', 'kedge_projection', 'kedge_migrations']) AS name`).Scan(&whole)
	if err == nil && !whole { // someone dropped some of them, so the migrations start again
		_, err = conn.Exec(ctx, "DROP TABLE IF EXISTS kedge_events, kedge_projection, kedge_migrations")
	}
	if err != nil {
		return err
	}
	files, err := fs.Sub(schemas.Migrations, "migrations")
	if err != nil {
		return err
	}
	migrator, err := goose.NewProvider(goose.DialectPostgres, stdlib.OpenDB(*conn.Config()), files,
		goose.WithTableName("kedge_migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	_, err = migrator.Up(ctx)
	return errors.Join(err, migrator.Close())
}
