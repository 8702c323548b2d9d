package blobstore

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/stretchr/testify/require"
	"gocloud.dev/gcerrors"
	"golang.org/x/sync/errgroup"
	"google.golang.org/api/googleapi"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
)

func open(t *testing.T, location string, opts ...Option) *Bucket {
	t.Helper()
	b, err := Open(t.Context(), location, opts...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, b.Close()) })
	return b
}

func eachBackend(t *testing.T, test func(t *testing.T, location string)) {
	t.Parallel()
	t.Run("directory", func(t *testing.T) { test(t, "file://"+t.TempDir()) })
	t.Run("s3", func(t *testing.T) { test(t, s3test.Start(t).URLOf(s3test.Bucket+"/some/prefix")) })
}

func keys(t *testing.T, b *Bucket, prefix string) []string {
	t.Helper()
	var found []string
	for object, err := range b.List(t.Context(), prefix) {
		require.NoError(t, err)
		found = append(found, object.Key)
	}
	return found
}

func TestWriteReadDelete(t *testing.T) {
	eachBackend(t, func(t *testing.T, location string) {
		b, ctx, key := open(t, location), t.Context(), "a=1/b%2Fc/é.json"
		require.NoError(t, b.Write(ctx, key+".longer", strings.NewReader("")))
		_, err := b.Read(ctx, key)
		require.ErrorIs(t, err, ErrNotFound)

		for _, want := range [][]byte{[]byte("small"), bytes.Repeat([]byte("large"), 4<<20)} {
			require.NoError(t, b.Write(ctx, key, bytes.NewReader(want)))
			got, err := b.Read(ctx, key)
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got))
			object, err := b.Stat(ctx, key)
			require.NoError(t, err)
			require.EqualValues(t, len(want), object.Size)
		}

		require.NoError(t, b.Delete(ctx, key))
		require.NoError(t, b.Delete(ctx, key))
		_, err = b.Stat(ctx, key)
		require.ErrorIs(t, err, ErrNotFound)
		require.NoError(t, b.Probe(ctx))
		require.Equal(t, []string{key + ".longer"}, keys(t, b, ""))
	})
}

func TestFailedWriteChangesNothing(t *testing.T) {
	eachBackend(t, func(t *testing.T, location string) {
		b, broken := open(t, location), errors.New("broken")
		require.NoError(t, b.Write(t.Context(), "k", strings.NewReader("old")))
		err := b.Write(t.Context(), "k", io.MultiReader(strings.NewReader("new"), iotest.ErrReader(broken)))
		require.ErrorIs(t, err, broken)
		got, err := b.Read(t.Context(), "k")
		require.NoError(t, err)
		require.Equal(t, "old", string(got))
	})
}

func TestOneCreateWins(t *testing.T) {
	eachBackend(t, func(t *testing.T, location string) {
		var group errgroup.Group
		var winners atomic.Int32
		var winner string
		for i := range 8 {
			b, name := open(t, location), fmt.Sprint(i) // no shared memory, as between processes
			group.Go(func() error {
				err := b.Create(t.Context(), "ledger/1", []byte(name))
				if errors.Is(err, ErrExists) {
					return nil
				}
				if winners.Add(1) == 1 {
					winner = name
				}
				return err
			})
		}
		require.NoError(t, group.Wait())
		require.EqualValues(t, 1, winners.Load())
		got, err := open(t, location).Read(t.Context(), "ledger/1")
		require.NoError(t, err)
		require.Equal(t, winner, string(got))
	})
}

func TestListIsInKeyOrder(t *testing.T) {
	eachBackend(t, func(t *testing.T, location string) {
		b, want := open(t, location), []string{"a-b", "a/10", "a/2", "a/2x/y", "a0", "b"}
		for _, key := range want {
			require.NoError(t, b.Create(t.Context(), key, nil))
		}
		require.Equal(t, want, keys(t, b, ""))
		require.Equal(t, want[2:4], keys(t, b, "a/2"))
		require.Empty(t, keys(t, b, "c/d/"))
	})
}

func TestListPagesWhileDeleting(t *testing.T) {
	t.Parallel()
	b := open(t, s3test.Start(t).URL())
	for i := range pageSize + 5 {
		require.NoError(t, b.Create(t.Context(), fmt.Sprintf("k/%d", i), nil))
	}
	seen := 0
	for object, err := range b.List(t.Context(), "k/") {
		require.NoError(t, err)
		if seen++; seen%100 == 0 {
			require.NoError(t, b.Delete(t.Context(), object.Key))
		}
	}
	require.Equal(t, pageSize+5, seen)
}

func TestNotFoundDoesNotLie(t *testing.T) {
	t.Parallel()
	faulty := func(fault s3test.Fault) string {
		server := s3test.Start(t)
		server.SetFault(fault)
		return server.URL()
	}
	for name, location := range map[string]string{
		"missing directory": filepath.Join(t.TempDir(), "unmounted"),
		"missing bucket":    s3test.Start(t).URLOf("other"),
		"403":               faulty(s3test.Forbidden),
		"500":               faulty(s3test.Failing),
		"hang":              faulty(s3test.Hanging),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := open(t, location, WithPatience(300*time.Millisecond))
			_, readErr := b.Read(t.Context(), "k")
			_, statErr := b.Stat(t.Context(), "k")
			var listErr error
			for _, err := range b.List(t.Context(), "") {
				listErr = err
			}
			for _, err := range []error{readErr, statErr, listErr, b.Delete(t.Context(), "k")} {
				require.Error(t, err)
				require.NotErrorIs(t, err, ErrNotFound)
				require.Equal(t, strings.HasPrefix(name, "missing"), errors.Is(err, ErrNoBucket), err)
				require.Equal(t, name == "403", errors.Is(err, os.ErrPermission), err)
			}
		})
	}
}

func TestADriversNotFoundIsCheckedAgainstTheAnswer(t *testing.T) {
	s3 := func(status int) error {
		return &smithy.OperationError{Err: &smithyhttp.ResponseError{Response: &smithyhttp.Response{Response: &http.Response{StatusCode: status}}}}
	}
	for name, c := range map[string]struct {
		err  error
		want gcerrors.ErrorCode
	}{
		"S3, 404":               {s3(404), gcerrors.NotFound},
		"S3, another region":    {s3(301), gcerrors.NotFound},
		"S3, a taken key":       {s3(412), gcerrors.FailedPrecondition},
		"S3, 503":               {s3(503), gcerrors.Unknown},
		"S3, nothing was sent":  {&smithy.OperationError{Err: errors.New("no credentials")}, gcerrors.Unknown},
		"GCS, 404":              {&googleapi.Error{Code: 404}, gcerrors.NotFound},
		"GCS, 403":              {&googleapi.Error{Code: 403}, gcerrors.PermissionDenied},
		"Azure, 404":            {errors.New("BlobNotFound"), gcerrors.NotFound},
		"Azure, a name look-up": {&net.OpError{Err: &net.DNSError{Err: "no such host"}}, gcerrors.Unknown},
	} {
		require.Equal(t, c.want, recode(c.err), name)
	}
}

func TestProbeCatchesIgnoredConditions(t *testing.T) {
	t.Parallel()
	server := s3test.Start(t)
	server.SetFault(s3test.IgnoreConditions)
	require.ErrorIs(t, open(t, server.URL()).Probe(t.Context()), ErrNoConditionalWrites)
}

func TestKeysStayInsideTheBucket(t *testing.T) {
	b := open(t, t.TempDir())
	for _, key := range []string{"", ".", "../x", "a/../../x", "/x", "a//b", "a/", "a\nb", stagingDir + "/x"} {
		require.ErrorContains(t, b.Create(t.Context(), key, nil), "not a valid object key", key)
	}
}

func TestDeletePrunesWithoutBreakingWriters(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := open(t, dir)
	var group errgroup.Group
	for writer := range 4 {
		group.Go(func() (err error) {
			for i := 0; i < 15 && err == nil; i++ {
				key := fmt.Sprintf("a/b/c/%d", writer)
				err = errors.Join(b.Create(t.Context(), key, nil), b.Delete(t.Context(), key))
			}
			return err
		})
	}
	require.NoError(t, group.Wait())
	_, err := os.Stat(filepath.Join(dir, "a"))
	require.ErrorIs(t, err, os.ErrNotExist)
}

func TestBadLocationsAreExplainedWithoutSecrets(t *testing.T) {
	for location, want := range map[string]string{
		"":                    "empty",
		"ftp://host/x":        "unknown scheme",
		"file://relative/dir": "three slashes",
		"s3://":               "names no bucket",
		"s3://id:hunter2@b":   "holds credentials",
		"s3://b c?x=hunter2":  "invalid character",
	} {
		_, err := Open(t.Context(), location)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
}
