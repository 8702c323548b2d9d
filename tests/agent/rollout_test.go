package agent_test

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

const canaryFirst = `version: 1
hosts:
  web-1: {channel: live, tags: [canary]}
  web-2: {channel: live}
channels: {live: {rolloutPolicy: careful, freshness: 1h}}
rolloutPolicies:
  careful:
    failureThreshold: 1s
    waves: [{selector: {tags: [canary]}}, {selector: {all: true}}]
`

func TestAHostRollsBackWithTheControlPlaneDown(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	dev := k.Dev()
	site := k.Site(dev.API)
	agents := site.Agents("web-1", "web-2")
	canary, rest := agents[0], agents[1]
	site.Publish(site.Sign(canaryFirst, site.Pack(harness.Release{Name: "v1"})), "--wait").Exits(0)

	v2 := site.Pack(harness.Release{Name: "v2", Activate: untilFile("go"), Probe: "false"})
	site.Publish(site.Sign(canaryFirst, v2)).Exits(0)
	awaitActivations(t, canary, "activate v1", "activate v2")
	dev.Kill()
	canary.Kill()
	canary.Touch("go")
	canary.Start()
	canary.AwaitState(v2, schemas.HostReverted)
	require.NotEmpty(t, canary.State().Outbox)
	canary.Kill() // the outbox is on disk

	k.Dev()
	canary.Start()
	var status schemas.FleetStatus
	testkit.Eventually(t, "the release is quarantined", func() bool {
		status = harness.Decode[schemas.FleetStatus](k.Run("fleet", "status", "--json"))
		return len(status.Quarantine) > 0
	})
	require.Equal(t, v2, status.Quarantine[0].Closure)
	require.Equal(t, schemas.RolloutFailed, status.Rollouts[0].State)
	require.Equal(t, []string{"activate v1", "activate v2", "rollback v1"}, canary.Activations())
	require.Equal(t, []string{"activate v1"}, rest.Activations())
}

func TestTheControlPlaneRefusesBadManifests(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	site := k.Site("")
	site.API = k.Dev("--trust", site.TrustFile).API
	host := site.Agents("web-1")[0]
	v1, v2 := site.Pack(harness.Release{Name: "v1"}), site.Pack(harness.Release{Name: "v2"})
	site.Publish(site.Sign(oneHost, v1), "--wait").Exits(0)

	tampered := site.Manifest(oneHost, v1, time.Now())
	tampered.Data = bytes.ReplaceAll(tampered.Data, []byte(v1), []byte(v2))
	unsigned := site.Sign(oneHost, v2)
	require.NoError(t, os.Remove(unsigned+".sig"))
	for code, file := range map[string]string{
		"bad_signature":      site.Write(tampered),
		"not_signed":         unsigned,
		"stale":              site.Write(site.Manifest(oneHost, v2, time.Now().Add(-2*time.Hour))),
		"manifest_downgrade": site.Write(site.Manifest(oneHost, v2, time.Now().Add(-30*time.Minute))),
	} {
		require.Contains(t, site.Publish(file).Exits(1).Envelope().Codes(), code)
	}
	site.Publish(site.Sign(oneHost, site.Pack(harness.Release{Name: "v3"})), "--wait").Exits(0)
	require.Equal(t, []string{"activate v1", "activate v3"}, host.Activations())
}

func TestTheDemo(t *testing.T) {
	t.Parallel()
	output := harness.Demo(t, "rollout")
	_, afterBad, _ := strings.Cut(output, "== A bad release")
	require.Equal(t, 5, strings.Count(afterBad, "answers: hello from the good release"), output)
	require.Regexp(t, `web-1 .*reverted`, afterBad)
	require.Regexp(t, `(?s)quarantine list.*probe greets failed`, afterBad)
}
