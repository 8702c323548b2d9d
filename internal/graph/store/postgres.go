package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
)

const postgresConnections = 16

var postgresTuning = tuning{
	lockRow:     " FOR UPDATE",
	insertBatch: 256,
	isDuplicate: func(err error) bool {
		const uniqueViolation = "23505"
		e, ok := errors.AsType[*pgconn.PgError](err)
		return ok && e.Code == uniqueViolation
	},
}

// PostgresConfig reads the URL of the graphs' database. That may be the
// projection's too, so it leaves out pool_max_conns and its like, which the
// server would refuse.
func PostgresConfig(url string) (*pgx.ConnConfig, error) {
	pool, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, fmt.Errorf("read the PostgreSQL URL: %w", err)
	}
	pool.ConnConfig.ConnectTimeout = cmp.Or(pool.ConnConfig.ConnectTimeout, 30*time.Second)
	return pool.ConnConfig, nil
}

// Postgres returns the store that keeps each graph as a schema of a PostgreSQL
// database. Clusters that share the database must differ in namespace. It
// connects on first use.
func Postgres(url, namespace string) (*Store, error) {
	config, err := PostgresConfig(url)
	if err != nil {
		return nil, err
	}
	db := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		// The planner overrates nested blocks, and then spends seconds compiling them.
		_, err := conn.Exec(ctx, "SET jit = off")
		return err
	}))
	db.SetMaxOpenConns(postgresConnections)
	db.SetMaxIdleConns(postgresConnections)
	return &Store{postgres{
		db:     db,
		server: "postgres://" + net.JoinHostPort(config.Host, strconv.Itoa(int(config.Port))) + "/" + config.Database,
		prefix: "kedge_" + shortHash(namespace) + "_",
	}}, nil
}

func shortHash(text string) string { return fmt.Sprintf("%.5x", sha256.Sum256([]byte(text))) }

type postgres struct {
	db             *sql.DB
	server, prefix string
}

// name fits any id into 63 bytes. The schema's comment holds the id in full.
func (p postgres) name(at site) string {
	name := fmt.Sprintf("%s%.24s_%s", p.prefix, at.id, shortHash(at.id))
	if at.retired != "" {
		name += "_" + at.retired
	}
	return name
}

func (p postgres) quoted(at site) string { return pgx.Identifier{p.name(at)}.Sanitize() }
func (p postgres) uri(id string) string  { return p.server + "#" + p.name(site{id: id}) }
func (p postgres) close() error          { return p.db.Close() }
func (postgres) sweep() error            { return nil }

func (p postgres) sites(ctx context.Context) ([]site, error) {
	rows, err := p.db.QueryContext(ctx, `SELECT nspname::text, coalesce(obj_description(oid, 'pg_namespace'), '')
		FROM pg_namespace WHERE starts_with(nspname, $1) ORDER BY 1`, p.prefix)
	if err != nil {
		return nil, err
	}
	var sites []site
	var name, id string
	err = eachRow(rows, []any{&name, &id}, func() error {
		if rest, ours := strings.CutPrefix(name, p.name(site{id: id})); ours {
			sites = append(sites, site{id: id, retired: strings.TrimPrefix(rest, "_")})
		}
		return nil
	})
	return sites, err
}

func (p postgres) exists(ctx context.Context, q querier, at site) (found bool, err error) {
	err = q.QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM pg_namespace WHERE nspname = $1)", p.name(at)).Scan(&found)
	return found, err
}

func (p postgres) open(ctx context.Context, at site) (*database, error) {
	found, err := p.exists(ctx, p.db, at)
	if err != nil {
		return nil, fmt.Errorf("open graph %s: %w", at.id, err)
	}
	if !found {
		return nil, notFound(at.id)
	}
	shared := func() error { return nil }
	return &database{DB: p.db, dialect: sqlgen.Postgres{Schema: p.name(at)}, release: shared, tuning: postgresTuning}, nil
}

// alone runs change while no other process changes a site of the same id, and
// tells it whether the given site exists.
func (p postgres) alone(ctx context.Context, at site, change func(tx *sql.Tx, exists bool) error) error {
	return transact(ctx, p.db, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", p.name(site{id: at.id})); err != nil {
			return err
		}
		exists, err := p.exists(ctx, tx, at)
		if err != nil {
			return err
		}
		return change(tx, exists)
	})
}

func (p postgres) create(ctx context.Context, id string, fill func(*sql.Tx, sqlgen.Dialect) error) error {
	at := site{id: id}
	return p.alone(ctx, at, func(tx *sql.Tx, exists bool) error {
		if exists {
			return errSiteExists
		}
		d := sqlgen.Postgres{Schema: p.name(at)}
		// A comment takes no argument; checkID has kept quotes out of the id.
		if err := execAll(ctx, tx, "CREATE SCHEMA "+p.quoted(at), "COMMENT ON SCHEMA "+p.quoted(at)+" IS '"+id+"'", d.CreateGate()); err != nil {
			return err
		}
		return fill(tx, d)
	})
}

func (p postgres) retire(ctx context.Context, to site) error {
	return p.alone(ctx, to, func(tx *sql.Tx, moved bool) error {
		if moved {
			return nil
		}
		return execAll(ctx, tx, "ALTER SCHEMA "+p.quoted(site{id: to.id})+" RENAME TO "+p.quoted(to))
	})
}

func (p postgres) erase(ctx context.Context, at site) error {
	_, err := p.db.ExecContext(ctx, "DROP SCHEMA IF EXISTS "+p.quoted(at)+" CASCADE")
	return err
}
