package fleetapi

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const oneHost = `
version: 1
hosts:
  a: {channel: prod, release: v1}
channels:
  prod: {rolloutPolicy: main}
rolloutPolicies:
  main: {}
`

func newStore(t *testing.T) *fleetstore.Store {
	conn, err := streams.New(testkit.NATS(t))
	require.NoError(t, err)
	log, err := wal.Open(t.Context(), conn)
	require.NoError(t, err)
	bundles, err := source.Open(t.Context(), conn, source.DefaultInlineLimit)
	require.NoError(t, err)
	return fleetstore.New(log, bundles)
}

func newSigner(t *testing.T) (sign func(ref string, age time.Duration) *manifest.Signed, trustFile string) {
	key, err := manifest.GenerateKey(manifest.Ed25519)
	require.NoError(t, err)
	public, err := manifest.PublicKey(key)
	require.NoError(t, err)
	trustFile = filepath.Join(t.TempDir(), "trust.json")
	require.NoError(t, os.WriteFile(trustFile, schemas.MustJSON(manifest.NewTrust(public)), 0o644))
	return func(ref string, age time.Duration) *manifest.Signed {
		content, _, err := manifest.Resolve("fleet.yaml", []byte(oneHost), manifest.Overrides{})
		require.NoError(t, err)
		signed, err := manifest.Sign("fleet.json", schemas.MustJSON(content), key, ref, time.Now().Add(-age))
		require.NoError(t, err)
		return signed
	}, trustFile
}

func TestPollKeepsTheLastGoodManifest(t *testing.T) {
	sign, trustFile := newSigner(t)
	plain, served, s3 := t.TempDir(), t.TempDir(), s3test.Start(t)
	web := httptest.NewServer(http.FileServer(http.Dir(served)))
	defer web.Close()
	for name, place := range map[string]struct{ bucket, location string }{
		"file": {plain, filepath.Join(plain, "fleet.json")},
		"web":  {served, web.URL + "/fleet.json?token=hush"},
		"s3":   {s3.URLOf(s3test.Bucket + "/ci"), s3.URLOf(s3test.Bucket + "/ci/fleet.json")},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, store := t.Context(), newStore(t)
			bucket, err := blobstore.Open(ctx, place.bucket)
			require.NoError(t, err)
			poller, err := NewPoller(store, place.location, trustFile)
			require.NoError(t, err)
			poll := func(data, signature []byte) (schemas.PublishReport, error) {
				require.NoError(t, bucket.Write(ctx, "fleet.json", bytes.NewReader(data)))
				require.NoError(t, bucket.Write(ctx, "fleet.json.sig", bytes.NewReader(signature)))
				return poller.Poll(ctx)
			}
			_, err = poller.Poll(ctx)
			require.ErrorContains(t, err, "fleet.json")
			require.NotContains(t, err.Error(), "hush")

			old, first, next := sign("old", time.Hour), sign("first", time.Minute), sign("next", 0)
			for _, changed := range []bool{true, false} {
				report, err := poll(first.Data, first.Signature)
				require.NoError(t, err)
				require.Equal(t, changed, report.Changed)
			}
			_, err = poll(old.Data, old.Signature)
			require.True(t, diag.HasCode(err, fleet.CodeDowngrade), err)
			_, err = poll(next.Data, first.Signature) // caught between two uploads
			require.True(t, diag.HasCode(err, manifest.CodeBadSignature), err)
			inForce, err := store.Manifest(ctx, fleetstore.Latest)
			require.NoError(t, err)
			require.Equal(t, first.Digest, inForce.Digest)

			report, err := poll(next.Data, next.Signature)
			require.NoError(t, err)
			require.Equal(t, "prod@next", report.Rollouts[0].RolloutID)
		})
	}
}

func TestAPollerIsRefusedAtTheStart(t *testing.T) {
	_, trustFile := newSigner(t)
	for _, location := range []string{"s3://bucket", "s3://bucket/", "ftp://host/fleet.json", "releases/", "https://[/fleet.json?token=hush"} {
		_, err := NewPoller(nil, location, trustFile)
		require.True(t, diag.HasCode(err, "invalid_manifest_url"), location)
		require.False(t, strings.Contains(err.Error(), "hush"), err)
	}
	_, err := NewPoller(nil, "fleet.json", "")
	require.True(t, diag.HasCode(err, manifest.CodeNoTrustRoots), err)
}
