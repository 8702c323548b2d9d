package command_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const execution schemas.ID = 7

// stack is JetStream with one open execution, and a directory that commands know as $OUT.
type stack struct {
	testing.TB
	conn   *streams.Conn
	log    *wal.Log
	logs   *tasklog.Store
	source *source.Store
	server *testkit.SSHServer
	dir    string
	out    string
}

func newStack(t testing.TB) *stack {
	s, ctx := &stack{TB: t, dir: t.TempDir(), out: t.TempDir()}, t.Context()
	var err error
	s.conn, err = streams.New(testkit.NATS(t))
	require.NoError(t, err)
	s.log, err = wal.Open(ctx, s.conn)
	require.NoError(t, err)
	s.logs, err = tasklog.Open(ctx, s.conn)
	require.NoError(t, err)
	s.source, err = source.Open(ctx, s.conn, source.DefaultInlineLimit)
	require.NoError(t, err)
	_, _, err = s.log.Append(ctx, schemas.MainChain(execution), schemas.Draft{Type: schemas.EventExecutionStarted})
	require.NoError(t, err)
	return s
}

func newSSHStack(t *testing.T) *stack {
	s := newStack(t)
	s.server = testkit.SSHD(t)
	return s
}

func hereAndOverSSH(t *testing.T, test func(*stack)) {
	t.Parallel()
	t.Run("here", func(t *testing.T) { t.Parallel(); test(newStack(t)) })
	t.Run("ssh", func(t *testing.T) { t.Parallel(); test(newSSHStack(t)) })
}

// worker is one process's barrier and runner.
type worker struct {
	*stack
	barrier *barrier.Barrier
	runner  *command.Runner
}

func (s *stack) worker(machine string) worker {
	b, err := barrier.New(s.log, s.source, s.conn.NATS, machine)
	require.NoError(s, err)
	s.Cleanup(b.Close)
	settings := command.Settings{Environ: command.Inherit(os.Environ()), ConnectPatience: time.Hour, OutagePatience: time.Hour}
	if s.server != nil {
		settings.SSH.ConfigFile, settings.SSH.StateDir = s.server.Config, s.server.StateDir
	}
	return worker{s, b, &command.Runner{
		Dir: filepath.Join(s.dir, machine), WAL: s.log, Logs: s.logs, Bundles: s.source, Settings: settings, OpenResult: s.openInline,
	}}
}

func (s *stack) openInline(ctx context.Context, urn schemas.URN) (io.ReadCloser, error) {
	outcome, err := barrier.Lookup(ctx, s.log, urn)
	if err != nil {
		return nil, err
	}
	if outcome == nil {
		return nil, diag.Errorf("result_not_found", "no such result")
	}
	return io.NopCloser(bytes.NewReader(outcome.Result.Inline)), nil
}

const untilReleased = `while [ -d "$OUT" ] && [ ! -e "$OUT/release" ]; do sleep 0.05; done`

func (s *stack) shell(text string) schemas.Command {
	cmd := schemas.Command{Argv: []string{"sh", "-c", text}, Env: map[string]string{"OUT": s.out}}
	if s.server != nil {
		cmd.SSH = "server"
	}
	return cmd
}

func (s *stack) write(name, content string) string {
	path := filepath.Join(s.out, name)
	require.NoError(s, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (s *stack) read(name string) string {
	content, _ := os.ReadFile(filepath.Join(s.out, name))
	return string(content)
}

func step(name string) schemas.Step { return schemas.Step{URN: schemas.NewURN(execution, name)} }

func (w worker) pass(step schemas.Step, cmd schemas.Command) (schemas.Outcome, error) {
	effect := w.runner.Effect(cmd)
	effect.ReturnValue = true
	ctx, cancel := context.WithTimeout(w.Context(), testkit.Patience)
	defer cancel()
	return w.barrier.Run(ctx, step, effect)
}

func (w worker) run(name string, cmd schemas.Command) schemas.Outcome {
	outcome, err := w.pass(step(name), cmd)
	require.NoError(w, err)
	return outcome
}

// begin starts a step, waits until its log holds the text, and returns the wait for its pass.
func (w worker) begin(name string, cmd schemas.Command, logged string) func() error {
	done := make(chan error, 1)
	go func() {
		_, err := w.pass(step(name), cmd)
		done <- err
	}()
	testkit.Eventually(w, "the command has printed", func() bool { return strings.Contains(w.logged(name), logged) })
	return func() error { return <-done }
}

// beginAndLeave is a worker that stops while its command runs.
func (w worker) beginAndLeave(name string, cmd schemas.Command, logged string) {
	wait := w.begin(name, cmd, logged)
	w.barrier.Drain()
	require.ErrorIs(w, wait(), context.Canceled)
}

func (s *stack) logged(name string) string {
	var text strings.Builder
	require.NoError(s, s.logs.Read(s.Context(), tasklog.Query{Execution: execution}, func(c tasklog.Chunk) error {
		if c.URN.Step == name {
			text.Write(c.Data)
		}
		return nil
	}))
	return text.String()
}

func (s *stack) text(outcome schemas.Outcome) (text string) {
	require.Equal(s, schemas.StatusSucceeded, outcome.Status, "%+v %+v", outcome.Failure, outcome.Wait)
	require.NoError(s, json.Unmarshal(outcome.Result.Inline, &text))
	return text
}

func (w worker) stateDir() string {
	if w.server != nil {
		return w.server.StateDir
	}
	return w.runner.Dir
}

func (w worker) runDir(name string) string {
	return filepath.Join(w.stateDir(), "v1", "runs", step(name).URN.IdempotencyKey())
}

func (w worker) killSupervisor(name string) {
	text, err := os.ReadFile(filepath.Join(w.runDir(name), "supervisor"))
	require.NoError(w, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	require.NoError(w, err)
	require.NoError(w, syscall.Kill(pid, syscall.SIGKILL))
}
