package source

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/extract"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

var urn = schemas.NewURN(7, "load")

func open(t *testing.T, nc *nats.Conn) *Store {
	conn, err := streams.New(nc)
	require.NoError(t, err)
	s, err := Open(t.Context(), conn, DefaultInlineLimit)
	require.NoError(t, err)
	return s
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func read(t *testing.T, s *Store, name string) ([]byte, error) {
	object, err := s.OpenObject(t.Context(), name)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(object)
}

func messages(t *testing.T, s *Store) int {
	info, err := s.stream.Info(t.Context())
	require.NoError(t, err)
	return int(info.State.Msgs)
}

func TestAResultIsInlineUpToTheLimit(t *testing.T) {
	s := open(t, testkit.NATS(t))
	for _, size := range []int{0, DefaultInlineLimit, DefaultInlineLimit + 1, chunkSize, chunkSize + 1} {
		text := strings.Repeat("x", size)
		result, err := s.PutResult(t.Context(), urn, schemas.FormatText, strings.NewReader(text))
		require.NoError(t, err)
		require.Equal(t, int64(size), result.Size)
		require.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(text))), result.SHA256)
		summary, err := extract.Parse(result.Extracted)
		require.NoError(t, err)
		require.Equal(t, extract.String, summary.Kind())
		if size <= DefaultInlineLimit {
			require.Empty(t, result.Source)
			require.Equal(t, json.RawMessage(`"`+text+`"`), result.Inline)
			continue
		}
		require.Nil(t, result.Inline)
		stored, err := read(t, s, result.Source)
		require.NoError(t, err)
		require.Equal(t, text, string(stored))
	}
}

func TestMalformedOutputIsRefusedAtAnySizeAndLeavesNothing(t *testing.T) {
	s := open(t, testkit.NATS(t))
	for _, padding := range []string{"", strings.Repeat(" ", 3*chunkSize)} {
		for format, outputs := range map[schemas.Format][]string{
			schemas.FormatJSON:  {"", "[1 2]", "1 2", "tr ue", `{"a":1`, "{}\n{}"},
			schemas.FormatJSONL: {"{} {}", "1,2", "[1\n2]", `{"a":1}` + "\nwarning"},
		} {
			for _, output := range outputs {
				_, err := s.PutResult(t.Context(), urn, format, strings.NewReader(padding+output))
				require.True(t, diag.HasCode(err, "bad_output"), "%s %q: %v", format, output, err)
			}
		}
	}
	require.Zero(t, messages(t, s))
}

func TestAFailedCaptureGivesNoReference(t *testing.T) {
	s, cut := open(t, testkit.NATS(t)), errors.New("cut off")
	for _, format := range []schemas.Format{schemas.FormatText, schemas.FormatJSON} {
		_, err := s.PutResult(t.Context(), urn, format, io.MultiReader(strings.NewReader(`"`+strings.Repeat("x", 2*chunkSize)), iotest.ErrReader(cut)))
		require.ErrorIs(t, err, cut)
		require.False(t, diag.Holds(err), "the step must be asked again, not failed")
	}
	require.Zero(t, messages(t, s))
}

func TestTheClientLibraryReadsOurObjects(t *testing.T) {
	s, data := open(t, testkit.NATS(t)), noise(3*chunkSize+5)
	result, err := s.PutResult(t.Context(), urn, schemas.FormatText, bytes.NewReader(data))
	require.NoError(t, err)
	objects, err := s.conn.JetStream.ObjectStore(t.Context(), BucketName)
	require.NoError(t, err)
	got, err := objects.GetBytes(t.Context(), result.Source)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got))
}

type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestACancelledUploadLeavesNothing(t *testing.T) {
	s, chunk := open(t, testkit.NATS(t)), noise(chunkSize)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := s.PutResult(ctx, urn, schemas.FormatText, io.MultiReader(bytes.NewReader(chunk), readerFunc(cancel), bytes.NewReader(chunk)))
	require.ErrorIs(t, err, context.Canceled)
	require.Zero(t, messages(t, s))
}

func TestACaptureOutlastsARestartOfJetStream(t *testing.T) {
	dir, data := t.TempDir(), noise(4*chunkSize)
	server := testkit.NATSServer(t, dir, -1)
	s, port := open(t, testkit.ConnectNATS(t, server.ClientURL())), server.Addr().(*net.TCPAddr).Port
	restart := readerFunc(func() {
		server.Shutdown()
		server.WaitForShutdown()
		testkit.NATSServer(t, dir, port)
	})
	result, err := s.PutResult(t.Context(), urn, schemas.FormatText, io.MultiReader(bytes.NewReader(data[:2*chunkSize]), restart, bytes.NewReader(data[2*chunkSize:])))
	require.NoError(t, err)
	got, err := read(t, s, result.Source)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got))
}

func TestALostChunkIsNoticed(t *testing.T) {
	s := open(t, testkit.NATS(t))
	result, err := s.PutResult(t.Context(), urn, schemas.FormatText, bytes.NewReader(noise(3*chunkSize)))
	require.NoError(t, err)
	require.NoError(t, s.stream.DeleteMsg(t.Context(), 2))
	_, err = read(t, s, result.Source)
	require.ErrorIs(t, err, ErrDamaged)
}

func TestABundleIsKeptOnceAndAPutOutranksARemoval(t *testing.T) {
	s, data := open(t, testkit.NATS(t)), noise(chunkSize+1)
	digest := fmt.Sprintf("%x", sha256.Sum256(data))
	put := func() error {
		_, err := s.PutBundleBytes(t.Context(), data)
		return err
	}
	listed := func() Object {
		inventory, err := s.Inventory(t.Context())
		require.NoError(t, err)
		return inventory.Bundles[digest]
	}
	var writers errgroup.Group
	for range 4 {
		writers.Go(put)
	}
	require.NoError(t, writers.Wait())
	require.Equal(t, 3, messages(t, s), "two chunks and their description")

	stale := listed()
	require.NoError(t, put())
	removed, err := s.Remove(t.Context(), stale)
	require.NoError(t, err)
	require.False(t, removed)
	got, err := s.ReadBundle(t.Context(), digest)
	require.NoError(t, err)
	require.True(t, bytes.Equal(data, got))

	removed, err = s.Remove(t.Context(), listed())
	require.NoError(t, err)
	require.True(t, removed)
	require.Zero(t, messages(t, s))
	_, err = s.ReadBundle(t.Context(), digest)
	require.True(t, diag.HasCode(err, "bundle_not_found"))
}
