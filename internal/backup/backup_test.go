package backup_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/backup"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

type server struct {
	conn       *streams.Conn
	log        *wal.Log
	executions *execution.Store
	source     *source.Store
}

func connect(t *testing.T) *streams.Conn {
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	return conn
}

func open(t *testing.T, conn *streams.Conn) (s server) {
	var err error
	s.conn = conn
	s.log, err = wal.Open(t.Context(), conn)
	require.NoError(t, err)
	s.executions, err = execution.NewStore(t.Context(), conn, s.log)
	require.NoError(t, err)
	s.source, err = source.Open(t.Context(), conn, 0)
	require.NoError(t, err)
	return s
}

// live takes an execution through its life, and every third one on to its collection.
func (s server) live(ctx context.Context, name string, n int64) error {
	digest, err := s.source.PutBundleBytes(ctx, fmt.Append(nil, n))
	if err != nil {
		return err
	}
	start := schemas.Start{Workflow: "Test", Input: []byte("{}"), Name: name, Bundles: []schemas.Digest{digest}}
	root, _, err := s.executions.Open(ctx, schemas.ExecutionStarted{Start: start})
	if err == nil {
		_, err = s.executions.Close(ctx, root.ID, schemas.ExecutionEnded{Status: schemas.StatusSucceeded})
	}
	if err == nil && n%3 == 0 {
		err = s.executions.Remove(ctx, root.ID)
	}
	return err
}

func TestABackupOfABusyLogRestoresWhole(t *testing.T) {
	busy := open(t, connect(t))
	var lived atomic.Int64
	var done atomic.Bool
	var writers errgroup.Group
	for i := range 8 {
		writers.Go(func() (err error) {
			for err == nil && !done.Load() && lived.Load() < 20_000 {
				err = busy.live(t.Context(), fmt.Sprint("writer ", i), lived.Add(1))
			}
			return err
		})
	}
	var files []string
	for i := range 3 {
		testkit.Eventually(t, "the log has grown", func() bool { return lived.Load() > int64(40*(i+1)) })
		files = append(files, busy.backUp(t, func() {}))
	}
	done.Store(true)
	require.NoError(t, writers.Wait())

	for _, path := range files {
		restored, stillOpen := restore(t, path)
		restored.requireWhole(t, stillOpen)
	}
}

func TestAnExecutionCollectedDuringABackupDoesNotComeBackOpen(t *testing.T) {
	s, ctx := open(t, connect(t)), t.Context()
	var ids [2]schemas.ID
	for i := range ids {
		root, _, err := s.executions.Open(ctx, schemas.ExecutionStarted{Start: schemas.Start{Workflow: "Test", Input: []byte("{}")}})
		require.NoError(t, err)
		ids[i] = root.ID
	}
	// More than JetStream sends ahead lies between the start of the first and its end.
	noise := make([]byte, 700<<10)
	for range 32 {
		_, _ = rand.Read(noise)
		_, _, err := s.log.Append(ctx, schemas.MainChain(ids[1]), schemas.Draft{Type: "noise", Data: schemas.MustJSON(noise)})
		require.NoError(t, err)
	}
	_, err := s.executions.Close(ctx, ids[0], schemas.ExecutionEnded{Status: schemas.StatusSucceeded})
	require.NoError(t, err)

	_, stillOpen := restore(t, s.backUp(t, func() { require.NoError(t, s.executions.Remove(ctx, ids[0])) }))
	require.Equal(t, ids[1:], stillOpen)
}

type interrupted struct {
	io.Writer
	interrupt func()
}

func (w interrupted) Write(data []byte) (int, error) {
	w.interrupt()
	return w.Writer.Write(data)
}

// backUp calls meanwhile once the first bytes have arrived.
func (s server) backUp(t *testing.T, meanwhile func()) string {
	path := filepath.Join(t.TempDir(), "backup.zip")
	require.NoError(t, atomicfile.WriteFrom(path, 0o600, func(w io.Writer) error {
		_, err := backup.Write(t.Context(), s.conn, interrupted{w, sync.OnceFunc(meanwhile)})
		return err
	}))
	return path
}

func restore(t *testing.T, path string) (server, []schemas.ID) {
	file, err := backup.Open(path)
	require.NoError(t, err)
	defer file.Close()
	conn := connect(t)
	stillOpen, err := file.Restore(t.Context(), conn)
	require.NoError(t, err)
	return open(t, conn), stillOpen
}

func (s server) requireWhole(t *testing.T, stillOpen []schemas.ID) {
	ctx := t.Context()
	report, err := s.log.Verify(ctx, wal.Everything)
	require.NoError(t, err)
	require.Empty(t, report.Breaches)
	require.Greater(t, report.Chains, 10)
	indexed, err := s.executions.OpenIDs(ctx)
	require.NoError(t, err)
	require.ElementsMatch(t, stillOpen, indexed)

	all, err := s.executions.List(ctx, execution.Query{})
	require.NoError(t, err)
	for _, state := range all {
		root, err := s.executions.Root(ctx, state.ID)
		require.NoError(t, err)
		_, err = s.source.ReadBundle(ctx, root.Bundles[0])
		require.NoError(t, err)
		if !state.Status.IsFinal() {
			holder, err := s.executions.Named(ctx, root.Name)
			require.NoError(t, err)
			require.Equal(t, state.ID, holder, "the same command attaches to it")
		}
	}
}
