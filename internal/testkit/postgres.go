package testkit

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// Postgres returns the URL of an empty database: on the server that
// KEDGE_TEST_POSTGRES_URL names, or else on a throwaway one.
func Postgres(t testing.TB) string {
	t.Helper()
	adminURL := os.Getenv("KEDGE_TEST_POSTGRES_URL")
	if adminURL == "" {
		return StartPostgres(t).URL
	}
	admin := func(statement string) {
		ctx := context.Background()
		conn, err := pgx.Connect(ctx, adminURL)
		require.NoError(t, err)
		_, err = conn.Exec(ctx, statement)
		require.NoError(t, err)
		require.NoError(t, conn.Close(ctx))
	}
	name := "kedge_test_" + strings.ToLower(rand.Text())
	admin("CREATE DATABASE " + name)
	t.Cleanup(func() { admin("DROP DATABASE " + name + " WITH (FORCE)") })
	parsed, err := url.Parse(adminURL)
	require.NoError(t, err)
	parsed.Path = "/" + name
	return parsed.String()
}

// PostgresServer is a throwaway PostgreSQL that a test may crash and restart.
type PostgresServer struct {
	URL string

	t       testing.TB
	binDir  string
	dataDir string
	port    int
	account *syscall.Credential // nil unless the test runs as root, which PostgreSQL refuses
	process *exec.Cmd
	resume  func()
}

// StartPostgres starts a server from the machine's binaries, on loopback.
func StartPostgres(t testing.TB) *PostgresServer {
	t.Helper()
	s := &PostgresServer{t: t, binDir: postgresBinDir(t), port: FreePort(t), resume: func() {}}
	s.URL = fmt.Sprintf("postgres://kedge@127.0.0.1:%d/postgres?sslmode=disable", s.port)

	var err error
	s.dataDir, err = os.MkdirTemp("", "kedge-postgres-") // t.TempDir is closed to other accounts
	require.NoError(t, err)
	t.Cleanup(func() {
		s.Crash()
		require.NoError(t, os.RemoveAll(s.dataDir))
	})
	if os.Geteuid() == 0 {
		s.account = unprivileged(t)
		require.NoError(t, os.Chown(s.dataDir, int(s.account.Uid), int(s.account.Gid)))
	}
	output, err := s.command("initdb", "--username=kedge", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync").CombinedOutput()
	require.NoError(t, err, "%s", output)
	s.Start()
	return s
}

// Start starts the server on its old port, and waits until it answers.
func (s *PostgresServer) Start() {
	s.t.Helper()
	s.process = s.command("postgres", "-h", "127.0.0.1", "-p", strconv.Itoa(s.port), "-k", "")
	require.NoError(s.t, s.process.Start())
	Eventually(s.t, "PostgreSQL answers", func() bool {
		conn, err := pgx.Connect(context.Background(), s.URL)
		return err == nil && conn.Close(context.Background()) == nil
	})
}

// Crash ends the server without a checkpoint, so that Start has to recover.
func (s *PostgresServer) Crash() {
	if s.process != nil {
		s.resume()
		_ = s.process.Process.Signal(syscall.SIGQUIT)
		_ = s.process.Wait()
		s.process = nil
	}
}

// Pause stops the server and each connection's process, until resume is called.
func (s *PostgresServer) Pause() (resume func()) {
	pid := s.process.Process.Pid
	_ = syscall.Kill(pid, syscall.SIGSTOP) // first, so that it neither starts nor reaps a child
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	signalChildren := func(signal syscall.Signal) {
		for _, child := range strings.Fields(string(children)) {
			if id, err := strconv.Atoi(child); err == nil {
				_ = syscall.Kill(id, signal)
			}
		}
	}
	signalChildren(syscall.SIGSTOP)
	s.resume = sync.OnceFunc(func() {
		signalChildren(syscall.SIGCONT)
		_ = syscall.Kill(pid, syscall.SIGCONT)
	})
	return s.resume
}

func (s *PostgresServer) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.binDir, name), append([]string{"-D", s.dataDir}, args...)...)
	cmd.Dir = s.dataDir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.account}
	return cmd
}

func postgresBinDir(t testing.TB) string {
	t.Helper()
	if initdb, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(initdb)
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // Debian keeps it off the PATH
	if len(found) == 0 {
		Missing(t, "PostgreSQL: install it, or set KEDGE_TEST_POSTGRES_URL")
	}
	return filepath.Dir(found[len(found)-1])
}

func unprivileged(t testing.TB) *syscall.Credential {
	t.Helper()
	account, err := user.Lookup("nobody")
	require.NoError(t, err)
	uid, err := strconv.Atoi(account.Uid)
	require.NoError(t, err)
	gid, err := strconv.Atoi(account.Gid)
	require.NoError(t, err)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}
