package rollout

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestOneFleet(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	f := &fixture{Kedge: k, t: t, site: k.Site("")}
	f.dev = k.Dev("--trust", f.site.TrustFile, "--manifest-url", filepath.Join(k.Dir, polledFile), "--manifest-poll", "100ms")
	f.site.API = f.dev.API
	f.hosts = byName(f.site.Invite("a", "b", "c"))
	for _, host := range f.hosts {
		host.Args = []string{"--heartbeat", "300ms"}
		host.Start()
	}

	f.run("a good release goes canary first", goodRelease)
	f.run("bad manifests activate nothing", badManifests)
	f.run("a bad release is rolled back and quarantined", badRelease)
	f.run("pause and resume", pauseAndResume)
	f.run("cancel aborts and retry finishes", cancelAndRetry)
	f.run("a newer ref takes over", takeover)
	f.run("a workflow started by name", startedByName)
	f.run("a terminated workflow frees its hosts", terminated)
	f.run("routes", routes)
	f.run("a polled manifest", polled)
	f.run("an offline host is skipped and catches up", offline)
	k.OK("wal", "verify")
}

func goodRelease(f *fixture) {
	require.Contains(f.t, f.OK("fleet", "status").Stdout, "no rollouts")
	f.hosts["a"].Touch("hold")
	file := f.sign("v1")
	id := f.Run("fleet", "publish", file, "--json").Exits(0).Envelope().ID // by the API's trust file alone
	f.awaitActivation("a", "v1")
	require.Equal(f.t, map[string]schemas.Gate{"b": schemas.GateWave, "c": schemas.GateWave}, gates(f.rollout("prod")))
	require.Regexp(f.t, `b +2 +pending .* wave-promotion +wave 1 goes first`, f.OK("fleet", "status").Stdout)

	f.remove("a", "hold")
	require.Contains(f.t, f.OK("fleet", "status", "--watch").Stdout, "converged: 3 converged")
	f.awaitExecution(id, schemas.StatusSucceeded)
	require.Contains(f.t, f.metrics(), `kedge_rollout_hosts{channel="prod",state="converged"} 3`)
	require.Contains(f.t, f.metrics(), `kedge_rollout_state{channel="prod",state="converged"} 1`)

	again := f.publish(file, "--wait").Exits(0)
	require.False(f.t, harness.Decode[schemas.PublishReport](again).Changed)
	require.Equal(f.t, id, again.Envelope().ID)
	f.requireOnceEach("v1")

	replay := harness.Decode[schemas.RolloutReplay](f.OK("fleet", "replay", "prod", "--json"))
	require.Len(f.t, replay.Hosts, 3)
	recorded := replay.Hosts[0].Steps
	require.Equal(f.t, schemas.HostConverged, replay.Hosts[0].State)
	probe := recorded[len(recorded)-2].Event
	delayed := harness.Decode[schemas.RolloutReplay](f.OK("fleet", "replay", "prod", "--json", "--host", "a", "--delay", fmt.Sprintf("a:%d=90s", probe.Seq))).Hosts[0].Steps
	require.WithinDuration(f.t, probe.At.Add(90*time.Second), delayed[len(delayed)-1].Event.At, 0, "convergence waits for the probe")
	f.Run("fleet", "replay", "prod", "--delay", "soon").Exits(2)
	f.requireRefusal(f.Run("fleet", "status", "prdo", "--json"), "unknown_rollout")
}

func badManifests(f *fixture) {
	inForce, release := f.rollout("prod").Execution, f.pack("never")

	tampered := f.sign("v1")
	content, err := os.ReadFile(tampered)
	require.NoError(f.t, err)
	require.NoError(f.t, os.WriteFile(tampered, bytes.ReplaceAll(content, []byte(f.pack("v1")), []byte(release)), 0o644))
	f.requireRefusal(f.publish(tampered), "bad_signature")

	unsigned := f.site.Sign(canaryFirst, release)
	require.NoError(f.t, os.Remove(unsigned+".sig"))
	f.requireRefusal(f.publish(unsigned), "not_signed")

	signedAgo := func(age time.Duration) string {
		return f.site.Write(f.site.Manifest(canaryFirst, release, time.Now().Add(-age)))
	}
	f.requireRefusal(f.publish(signedAgo(48*time.Hour)), "stale")
	f.requireRefusal(f.publish(signedAgo(time.Hour)), "manifest_downgrade")

	stranger := harness.New(f.t).Site("")
	f.requireRefusal(f.Run("fleet", "publish", stranger.Sign(canaryFirst, release), "--trust", stranger.TrustFile, "--json"), "bad_signature")

	require.Equal(f.t, inForce, f.rollout("prod").Execution)
	f.requireActivations("never", nil)
}

func badRelease(f *fixture) {
	f.hosts["a"].Touch("sick")
	// Several heartbeats fall within the threshold, and none may restart its timer.
	patient := strings.Replace(canaryFirst, "failureThreshold: 0s", "failureThreshold: 1s", 1)
	published := f.publish(f.site.Sign(patient, f.pack("v2")), "--wait")
	f.requireRefusal(published, "rollout_failed")
	require.Equal(f.t, schemas.StatusFailed, published.Envelope().Status)
	require.Equal(f.t, "rollout_failed", f.awaitExecution(published.Envelope().ID, schemas.StatusFailed).Diagnostics[0].Code)
	require.Equal(f.t, []string{"activate v1", "activate v2", "rollback v1"}, f.hosts["a"].Activations())
	f.requireActivations("v2", map[string]int{"a": 1})

	quarantined := harness.Decode[schemas.QuarantineList](f.OK("quarantine", "list", "--json")).Quarantine
	require.Len(f.t, quarantined, 1)
	require.Equal(f.t, f.pack("v2"), quarantined[0].Closure)
	require.Contains(f.t, f.metrics(), `kedge_rollout_quarantined_releases{channel="prod"} 1`)
	f.requireRefusal(f.Run("rollout", "retry", "prod", "--json"), "quarantined")

	f.remove("a", "sick")
	f.OK("quarantine", "clear", "prod", quarantined[0].Closure)
	f.requireRefusal(f.Run("quarantine", "clear", "prod", "--json"), "not_quarantined")
	f.OK("rollout", "retry", "prod", "--wait")
	f.requireActivations("v2", map[string]int{"a": 2, "b": 1, "c": 1})
}

func pauseAndResume(f *fixture) {
	id := f.begin("v3")
	f.OK("rollout", "pause", "prod", "--reason", "lunch")
	f.remove("a", "hold")
	status := f.awaitRollout("prod", "has its canary", func(r schemas.RolloutStatus) bool { return r.Counts.Converged == 1 })
	require.Equal(f.t, map[string]schemas.Gate{"b": schemas.GatePaused, "c": schemas.GatePaused}, gates(status))
	require.Contains(f.t, f.awaitExecution(id, schemas.StatusWaiting).Waits[0].Reason, "lunch")
	require.Contains(f.t, f.Run("fleet", "status", "--watch").Exits(3).Stderr, "kedge rollout resume")
	f.requireActivations("v3", map[string]int{"a": 1})

	f.OK("rollout", "resume", "prod")
	f.awaitExecution(id, schemas.StatusSucceeded)
	f.requireOnceEach("v3")
	f.requireRefusal(f.Run("rollout", "abort", "prod", "--json"), "wrong_rollout_state")
}

func cancelAndRetry(f *fixture) {
	id := f.begin("v4")
	f.OK("cancel", id.String(), "--no-wait")
	status := f.awaitRollout("prod", "is aborted", func(r schemas.RolloutStatus) bool { return r.State == schemas.RolloutAborted })
	require.False(f.t, status.Closed(), "the canary is still in flight")
	f.remove("a", "hold")
	f.awaitExecution(id, schemas.StatusCancelled)
	f.requireActivations("v4", map[string]int{"a": 1})

	f.OK("rollout", "retry", "prod", "--wait")
	f.requireOnceEach("v4")
}

func takeover(f *fixture) {
	old := f.begin("v5")
	fix := f.publish(f.sign("v6")).Exits(0).Envelope().ID
	require.Equal(f.t, schemas.GateHostBusy, gates(f.rollout("prod"))["a"])
	f.remove("a", "hold")
	f.awaitExecution(fix, schemas.StatusSucceeded)
	require.Equal(f.t, "rollout_superseded", f.awaitExecution(old, schemas.StatusFailed).Diagnostics[0].Code)
	f.requireActivations("v5", map[string]int{"a": 1})
	f.requireOnceEach("v6")

	history := harness.Decode[schemas.RolloutList](f.OK("rollout", "list", "--limit", "2", "--json")).Rollouts
	require.Equal(f.t, []schemas.ID{fix, old}, []schemas.ID{history[0].Execution, history[1].Execution})
}

const polledFile = "polled/fleet.json"

func polled(f *fixture) {
	signed := f.site.Manifest(canaryFirst, f.pack("polled"), time.Now())
	f.Write(polledFile, string(signed.Data))
	f.Write(polledFile+".sig", string(signed.Signature))
	f.awaitActivation("a", "polled")
	f.OK("fleet", "status", "--watch")
	f.requireOnceEach("polled")
}

func offline(f *fixture) {
	f.hosts["c"].Kill()
	skipping := strings.Replace(canaryFirst, "    waves:", "    onOffline: skip\n    offlineAfter: 1s\n    waves:", 1)
	f.publish(f.site.Sign(skipping, f.pack("v9")), "--wait").Exits(0)
	require.Equal(f.t, schemas.GateOffline, gates(f.rollout("prod"))["c"])
	require.Zero(f.t, f.activations("c", "v9"))

	f.hosts["c"].Start()
	f.awaitRollout("prod", "has caught up", func(r schemas.RolloutStatus) bool { return r.Closed() && r.Counts.Converged == 3 })
	f.requireOnceEach("v9")
}
