package pki

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func newAuthority(t *testing.T) *Authority {
	t.Helper()
	authority, err := LoadOrCreate(t.TempDir())
	require.NoError(t, err)
	return authority
}

func TestRacersShareOneAuthority(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "pki")
	authorities := make([]*Authority, 8)
	var racers errgroup.Group
	for i := range authorities {
		racers.Go(func() (err error) {
			authorities[i], err = LoadOrCreate(dir)
			return err
		})
	}
	require.NoError(t, racers.Wait())

	onDisk, err := os.ReadFile(filepath.Join(dir, CertFile))
	require.NoError(t, err)
	for _, authority := range authorities {
		require.Equal(t, onDisk, authority.CertPEM())
	}
	info, err := os.Stat(filepath.Join(dir, keyFile))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode().Perm())
}

func TestHalfAnAuthority(t *testing.T) {
	dir := t.TempDir()
	first, err := LoadOrCreate(dir)
	require.NoError(t, err)

	require.NoError(t, os.Remove(filepath.Join(dir, CertFile)))
	second, err := LoadOrCreate(dir)
	require.NoError(t, err)
	require.Equal(t, first.cert.PublicKey, second.cert.PublicKey, "a crash before the certificate keeps the key")

	require.NoError(t, os.Remove(filepath.Join(dir, keyFile)))
	_, err = LoadOrCreate(dir)
	require.ErrorContains(t, err, "restore", "a lost key is never replaced in silence")
}

func TestServerCertificateRenewsAtHalfLife(t *testing.T) {
	authority := newAuthority(t)
	config, err := authority.ServerTLS([]string{"kedge.test"})
	require.NoError(t, err)
	after := func(d time.Duration) *x509.Certificate {
		authority.now = func() time.Time { return time.Now().Add(d) }
		cert, err := config.GetCertificate(nil)
		require.NoError(t, err)
		return cert.Leaf
	}
	first := after(0)
	require.Same(t, first, after(serverLifetime/3))
	renewed := after(serverLifetime * 2 / 3)
	require.True(t, renewed.NotAfter.After(first.NotAfter))
	require.NoError(t, renewed.VerifyHostname("kedge.test"))
}

func TestPeerIsWhoTheAuthoritySays(t *testing.T) {
	authority := newAuthority(t)
	config, err := authority.ServerTLS([]string{"127.0.0.1"})
	require.NoError(t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, ok := Peer(r)
		_, _ = fmt.Fprint(w, id, ok)
	}))
	server.Listener = tls.NewListener(server.Listener, config)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Start()
	defer server.Close()

	whoami := func(issuer *Authority) (string, error) {
		client := &tls.Config{RootCAs: authority.Pool()}
		if issuer != nil {
			key, err := NewKey()
			require.NoError(t, err)
			cert, err := issuer.Issue(Identity{Host, "web-1", "g1"}, key.Public(), time.Hour)
			require.NoError(t, err)
			client.Certificates = []tls.Certificate{{Certificate: [][]byte{cert.Raw}, PrivateKey: key}}
		}
		transport := &http.Transport{TLSClientConfig: client, DisableKeepAlives: true}
		response, err := (&http.Client{Transport: transport}).Get("https://" + server.Listener.Addr().String())
		if err != nil {
			return "", err
		}
		defer func() { _ = response.Body.Close() }()
		body, err := io.ReadAll(response.Body)
		return string(body), err
	}

	got, err := whoami(authority)
	require.NoError(t, err)
	require.Equal(t, "{host web-1 g1} true", got)

	got, err = whoami(nil)
	require.NoError(t, err)
	require.Equal(t, "{  } false", got)

	_, err = whoami(newAuthority(t))
	require.Error(t, err, "another authority's certificate")
}

func TestRequestCarriesItsKey(t *testing.T) {
	key, err := NewKey()
	require.NoError(t, err)
	request, err := NewRequest(key)
	require.NoError(t, err)
	got, err := RequestKey(request)
	require.NoError(t, err)
	require.Equal(t, key.Public(), got)

	_, err = RequestKey([]byte("hello"))
	require.Error(t, err)
}
