package agent_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestEnrolmentRenewalAndRevocation(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	site := k.Site(k.Dev("--host-cert-lifetime", "16s").API)
	host := site.Invite("web-1")[0]
	host.Args = []string{"--heartbeat", "200ms"}
	host.Start()
	host.AwaitLog("msg=enrolled")

	twin := site.Host("twin")
	twin.Name = "web-1"
	twin.Token = host.Token
	twin.Start()
	require.Contains(t, twin.Wait().Exits(1).Stderr, "the token has been used")

	k.OK("fleet", "certify", "ops", "--out", "ops")
	identities := func(cert, key string) int { return statusOf(t, site, cert, key, schemas.IdentitiesPath) }
	require.Equal(t, http.StatusOK, identities(filepath.Join(k.Dir, "ops/operator.pem"), filepath.Join(k.Dir, "ops/operator.key")))
	require.Equal(t, http.StatusForbidden, identities(host.Path("state/host.pem"), host.Path("state/host.key")))

	host.AwaitLog("renewed the certificate")
	k.OK("fleet", "revoke", "web-1", "--reason", "retired")
	host.AwaitLog("the certificate was revoked")
	require.Regexp(t, `host +web-1 +revoked +retired`, k.OK("fleet", "identities").Stdout)

	host.Stop().Exits(0)
	host.Token = k.OK("fleet", "token", "web-1").Stdout
	host.Start()
	host.AwaitLog("msg=enrolled")
	require.Regexp(t, `host +web-1 +enrolled`, k.OK("fleet", "identities").Stdout)
}

func statusOf(t *testing.T, site *harness.Site, certFile, keyFile, path string) int {
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	require.NoError(t, err)
	ca, err := os.ReadFile(site.CAFile)
	require.NoError(t, err)
	config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(ca)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}
	response, err := client.Get("https://" + site.API + path)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode
}
