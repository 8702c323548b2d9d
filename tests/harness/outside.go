package harness

import (
	"context"
	"path/filepath"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// Temporal is a Temporal server in a process of its own, which runs none of Kedge's roles.
type Temporal struct {
	*Dev
	host *Kedge
}

// StartTemporal starts one on loopback.
func StartTemporal(t testing.TB) *Temporal {
	t.Helper()
	temporal := &Temporal{host: New(t)}
	temporal.Restart()
	return temporal
}

// Restart kills the server if it runs, and starts it on its old address.
func (s *Temporal) Restart() {
	s.host.t.Helper()
	old := s.Dev
	if old != nil {
		old.Kill()
	}
	s.Dev = s.host.Dev("--roles", "none")
	if old != nil {
		require.Equal(s.host.t, old.Temporal, s.Temporal, "another program took Temporal's port")
	}
}

// Lose kills the server, deletes its database, and starts it empty.
func (s *Temporal) Lose() {
	s.host.t.Helper()
	s.Kill()
	s.host.LoseTemporal()
	s.Restart()
}

// Parts says what an outside stack has besides Temporal. The zero value is one JetStream server.
type Parts struct {
	NATSNodes    int
	Postgres, S3 bool
}

// Production is all that a deployment has.
var Production = Parts{NATSNodes: 3, Postgres: true, S3: true}

// Outside is a deployment's servers on loopback. Its Kedge is an operator's
// command line, which runs no role; StartRoles or Machine add those.
type Outside struct {
	*Kedge
	Temporal    *Temporal
	NATS        NATSCluster
	PKIDir      string
	PostgresURL string         // if it is a part
	S3          *s3test.Server // if it is a part
}

// StartOutside starts the servers and runs `kedge init`. All stop when the test ends.
func StartOutside(t testing.TB, parts Parts) *Outside {
	t.Helper()
	o := &Outside{Kedge: New(t), NATS: StartNATS(t, max(parts.NATSNodes, 1), SyncedNATS, ""), Temporal: StartTemporal(t)}
	shared := TempDir(t)
	bucket := filepath.Join(shared, "bucket")
	o.PKIDir = filepath.Join(shared, "pki")
	if parts.S3 {
		o.S3 = s3test.Start(t)
		bucket, o.Env = o.S3.URL(), s3test.Env()
	}
	if parts.Postgres {
		o.PostgresURL = testkit.Postgres(t)
	}
	o.Env = append(o.Env,
		"NATS_URL="+o.NATS.URL(), "TEMPORAL_ADDRESS="+o.Temporal.Temporal, "KEDGE_POSTGRES_URL="+o.PostgresURL,
		"KEDGE_BUCKET="+bucket, "KEDGE_PKI_DIR="+o.PKIDir)
	o.OK("init")
	return o
}

// Machine returns a Kedge with a data dir of its own, as on another machine.
// A worker that it starts again finds the commands of the one before.
func (o *Outside) Machine() *Kedge {
	return &Kedge{t: o.t, DataDir: TempDir(o.t), Dir: o.Dir, Env: slices.Clone(o.Env)}
}

// Replica is one role's process, on a machine of its own.
type Replica struct {
	*Process
	Machine *Kedge
	// Health is the host:port of /healthz, /readyz and /metrics.
	Health string

	args []string
}

// Replica starts a role, such as "worker", "--pool", "gpu", and waits until it is ready.
func (o *Outside) Replica(args ...string) *Replica {
	o.t.Helper()
	r := &Replica{Machine: o.Machine(), Health: FreeAddress(o.t)}
	r.args = append(slices.Clone(args), "--health-bind", r.Health)
	r.Restart()
	return r
}

// Restart kills the role if it runs, and starts it again on the same machine and addresses.
func (r *Replica) Restart() {
	r.Machine.t.Helper()
	if r.Process != nil {
		r.Kill()
	}
	r.Process = r.Machine.Role(r.args...)
}

// Roles are the processes of a deployment.
type Roles struct {
	Workers     []*Replica
	Bridge, API *Replica
	// APIAddress is the API's host:port. Its authority is in $KEDGE_PKI_DIR.
	APIAddress string
}

// StartRoles starts some workers, a bridge and an API server.
func (o *Outside) StartRoles(workers int) *Roles {
	o.t.Helper()
	roles := &Roles{APIAddress: FreeAddress(o.t), Bridge: o.Replica("bridge")}
	roles.API = o.Replica("api", "--bind", roles.APIAddress)
	for range workers {
		roles.Workers = append(roles.Workers, o.Replica("worker"))
	}
	return roles
}

// LoseProjection drops everything in the PostgreSQL database.
func (o *Outside) LoseProjection() {
	o.t.Helper()
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, o.PostgresURL)
	require.NoError(o.t, err)
	defer func() { _ = conn.Close(ctx) }()
	rows, _ := conn.Query(ctx, `SELECT nspname::text FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'`)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(o.t, err)
	statements := ""
	for _, name := range names {
		statements += "DROP SCHEMA " + pgx.Identifier{name}.Sanitize() + " CASCADE; "
	}
	testkit.Eventually(o.t, "the projection is dropped", func() bool { // it may deadlock with a bridge that writes
		_, err := conn.Exec(ctx, statements+"CREATE SCHEMA public")
		return err == nil
	})
}
