package rollout

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func (f *fixture) metrics() string {
	return string(caller{f, http.DefaultClient, "http://" + f.dev.API}.expect(http.StatusOK, "GET", "/metrics", nil))
}

// caller makes requests of the API with one certificate.
type caller struct {
	*fixture
	client *http.Client
	base   string
}

func (f *fixture) caller(certFile, keyFile string) caller {
	f.t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	authority, err := os.ReadFile(f.site.CAFile)
	require.NoError(f.t, err)
	require.True(f.t, config.RootCAs.AppendCertsFromPEM(authority))
	if certFile != "" {
		cert, err := tls.LoadX509KeyPair(certFile, keyFile)
		require.NoError(f.t, err)
		config.Certificates = []tls.Certificate{cert}
	}
	return caller{f, &http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}, "https://" + f.dev.API}
}

func (c caller) expect(status int, method, path string, body any) []byte {
	c.t.Helper()
	var sent []byte
	if body != nil {
		sent = schemas.MustJSON(body)
	}
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.base+path, bytes.NewReader(sent))
	require.NoError(c.t, err)
	response, err := c.client.Do(request)
	require.NoError(c.t, err)
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	require.NoError(c.t, err)
	require.Equal(c.t, status, response.StatusCode, "%s %s: %s", method, path, answer)
	return answer
}

func ask[T any](c caller, method, path string, body any) (answer T) {
	c.t.Helper()
	require.NoError(c.t, json.Unmarshal(c.expect(http.StatusOK, method, path, body), &answer))
	return answer
}

func routes(f *fixture) {
	f.OK("fleet", "certify", "ops", "--out", "ops")
	operator := f.caller(filepath.Join(f.Dir, "ops", "operator.pem"), filepath.Join(f.Dir, "ops", "operator.key"))
	host := f.caller(f.hosts["b"].Path("state/host.pem"), f.hosts["b"].Path("state/host.key"))

	f.caller("", "").expect(http.StatusUnauthorized, "GET", "/v1/agent/dispatch?wait=0", nil)
	f.caller("", "").expect(http.StatusUnauthorized, "GET", "/v1/operator/status", nil)
	operator.expect(http.StatusForbidden, "GET", "/v1/agent/dispatch?wait=0", nil)
	host.expect(http.StatusForbidden, "GET", "/v1/operator/status", nil)
	host.expect(http.StatusForbidden, "POST", "/v1/operator/rollouts/prod/retry", nil)
	host.expect(http.StatusForbidden, "POST", "/v1/agent/heartbeat", schemas.Heartbeat{Hostname: "a"})
	ack := []schemas.HostEvent{{Kind: schemas.DispatchAck, Seq: 1, At: time.Now()}}
	host.expect(http.StatusForbidden, "POST", "/v1/agent/events", schemas.EventBatch{Hostname: "a", Events: ack})
	host.expect(http.StatusConflict, "POST", "/v1/agent/events", schemas.EventBatch{Hostname: "b", DispatchID: "1.1", Events: ack})
	host.expect(http.StatusBadRequest, "POST", "/v1/agent/events", "not a batch")
	host.expect(http.StatusNoContent, "GET", "/v1/agent/dispatch?wait=0", nil)
	host.expect(http.StatusBadRequest, "GET", "/v1/agent/dispatch?wait=-1", nil)
	host.expect(http.StatusNotFound, "GET", "/v1/manifests/unheard-of", nil)

	signed := f.site.Manifest(canaryFirst, f.pack("posted"), time.Now())
	offered := schemas.SignedManifest{Manifest: signed.Data, Signature: signed.Signature}
	operator.expect(http.StatusUnprocessableEntity, "POST", "/v1/operator/manifests", schemas.SignedManifest{Manifest: signed.Data})
	f.hosts["a"].Touch("hold")
	id := ask[schemas.PublishReport](operator, "POST", "/v1/operator/manifests", offered).Rollouts[0].RolloutID
	require.Equal(f.t, offered, ask[schemas.SignedManifest](host, "GET", "/v1/manifests/"+signed.Digest, nil))
	f.awaitActivation("a", "posted")

	rollout := "/v1/operator/rollouts/" + id
	require.Equal(f.t, "paused by ops: freeze", ask[schemas.RolloutSummary](operator, "POST", rollout+"/pause", schemas.Steering{Reason: "freeze"}).Reason)
	require.Equal(f.t, schemas.GatePaused, gates(ask[schemas.RolloutStatus](operator, "GET", rollout, nil))["b"])
	require.Equal(f.t, schemas.RolloutAborted, ask[schemas.RolloutSummary](operator, "POST", rollout+"/abort", nil).State)
	operator.expect(http.StatusConflict, "POST", rollout+"/resume", nil)
	f.remove("a", "hold")
	require.Contains(f.t, harness.Decode[harness.Envelope](f.Run("fleet", "status", "--watch", "--json").Exits(1)).Codes(), "rollout_aborted")
	operator.expect(http.StatusOK, "POST", rollout+"/retry", nil)
	f.OK("fleet", "status", "--watch")
	f.requireOnceEach("posted")

	require.Len(f.t, ask[schemas.RolloutReplay](operator, "GET", rollout+"/replay", nil).Hosts, 2, "the retry ran b and c")
	require.Equal(f.t, id, ask[schemas.RolloutList](operator, "GET", "/v1/operator/rollouts", nil).Rollouts[0].RolloutID)
	require.NotZero(f.t, ask[schemas.FleetStatus](operator, "GET", "/v1/operator/status", nil).Rollouts[0].Hosts[0].LastSeen)
	require.Empty(f.t, ask[schemas.QuarantineList](operator, "GET", "/v1/operator/quarantine", nil).Quarantine)
	operator.expect(http.StatusNotFound, "DELETE", "/v1/operator/quarantine/prod", nil)
	operator.expect(http.StatusNotFound, "GET", "/v1/operator/rollouts/lab", nil)
}
