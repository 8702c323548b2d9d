package tasklog_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

func newStore(t *testing.T) *tasklog.Store {
	t.Parallel()
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	store, err := tasklog.Open(t.Context(), conn)
	require.NoError(t, err)
	return store
}

func chunk(execution schemas.ID, offset int64, data string) tasklog.Chunk {
	return tasklog.Chunk{
		URN: schemas.NewURN(execution, "a.b *> c"), Stream: tasklog.Stdout,
		Offset: offset, End: offset + int64(len(data)), Data: []byte(data),
	}
}

func text(t *testing.T, store *tasklog.Store, q tasklog.Query) string {
	var all strings.Builder
	require.NoError(t, store.Read(t.Context(), q, func(c tasklog.Chunk) error {
		all.Write(c.Data)
		return nil
	}))
	return all.String()
}

func TestAppendStoresEachByteOnce(t *testing.T) {
	store, ctx := newStore(t), t.Context()
	for _, c := range []tasklog.Chunk{chunk(1, 0, "ab"), chunk(2, 0, "X"), chunk(1, 0, "ab"), chunk(1, 2, "cd"), chunk(1, 0, "abc")} {
		require.NoError(t, store.Append(ctx, c))
	}
	require.Equal(t, &tasklog.MisplacedError{End: 4}, store.Append(ctx, chunk(1, 3, "de")))
	require.Equal(t, &tasklog.MisplacedError{End: 4}, store.Append(ctx, chunk(1, 9, "z")))
	require.ErrorContains(t, store.Append(ctx, tasklog.Chunk{Stream: "a.b", End: 1}), "malformed")

	require.Equal(t, "abcd", text(t, store, tasklog.Query{Execution: 1}))
	require.Equal(t, "abXcd", text(t, store, tasklog.Query{}))
	require.Equal(t, "X", text(t, store, tasklog.Query{After: 1, Limit: 1}))
	require.NoError(t, store.Delete(ctx, 1))
	require.Equal(t, "X", text(t, store, tasklog.Query{}))
}

func TestOverlappingWritersLeaveOneMaskedCopy(t *testing.T) {
	store, masker := newStore(t), secret.NewMasker("hunter2")
	var output string
	for i := range 20 {
		output += fmt.Sprintf("%d hunter2 hun", i)
	}
	var writers errgroup.Group
	for _, size := range []int{3, 7, 11} {
		writers.Go(func() error {
			w := store.NewWriter(chunk(1, 0, ""))
			for at := 0; at < len(output); at += size {
				if err := w.Write(t.Context(), masker, []byte(output[at:min(at+size, len(output))])); err != nil {
					return err
				}
			}
			return w.Close(t.Context(), masker, int64(len(output)))
		})
	}
	require.NoError(t, writers.Wait())
	require.Equal(t, masker.String(output), text(t, store, tasklog.Query{}))
}

func TestACutLogSaysSoAndShowsNoPartOfASecret(t *testing.T) {
	store, masker := newStore(t), secret.NewMasker("hunter2")
	w := store.NewWriter(chunk(1, 0, ""))
	require.NoError(t, w.Write(t.Context(), masker, []byte("is hunte")))
	require.NoError(t, w.Close(t.Context(), masker, 100))
	require.Equal(t, "is \nkedge: 97 more bytes are not in the log\n", text(t, store, tasklog.Query{}))
}
