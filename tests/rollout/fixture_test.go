// Package rollout tests the control plane of host rollouts, with the built binaries and real agents.
package rollout

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

const canaryFirst = `
version: 1
hosts:
  a: {channel: prod, tags: [canary]}
  b: {channel: prod}
  c: {channel: prod}
channels:
  prod: {rolloutPolicy: main}
rolloutPolicies:
  main:
    failureThreshold: 0s
    waves:
      - {selector: {tags: [canary]}}
      - {selector: {all: true}}
`

// fixture is a control plane and its hosts, as one test or subtest sees them.
type fixture struct {
	*harness.Kedge
	t     *testing.T
	dev   *harness.Dev
	site  *harness.Site
	hosts map[string]*harness.Agent
}

// run runs a subtest, and ends the test if it fails: each builds on the fleet that the last one left.
func (f *fixture) run(name string, test func(*fixture)) {
	passed := f.t.Run(name, func(t *testing.T) {
		sub := *f
		sub.t, sub.Kedge = t, f.For(t)
		test(&sub)
	})
	if !passed {
		f.t.FailNow()
	}
}

// budgeted is a fleet of all the hosts, with h000 as its canary.
func (f *fixture) budgeted(budget int) string {
	text := "version: 1\nhosts:\n"
	for name := range f.hosts {
		text += "  " + name + ": {channel: prod}\n"
	}
	return text + fmt.Sprintf(`channels:
  prod: {rolloutPolicy: main}
rolloutPolicies:
  main:
    waves: [{selector: {hosts: [h000]}}, {selector: {all: true}}]
disruptionBudgets:
  - {selector: {all: true}, maxInFlight: %d}
`, budget)
}

const waitWhileHeld = `while [ -e "$HOST_DIR/hold" ]; do sleep 0.05; done`

// pack makes a release whose hook waits while its host is held, and whose probe fails while its host is sick.
func (f *fixture) pack(name string) string {
	return f.site.Pack(harness.Release{Name: name, Activate: waitWhileHeld, Probe: `test ! -e "$HOST_DIR/sick"`})
}

func (f *fixture) sign(name string) string { return f.site.Sign(canaryFirst, f.pack(name)) }

func (f *fixture) publish(file string, args ...string) harness.Result {
	f.t.Helper()
	return f.Run(append([]string{"fleet", "publish", file, "--trust", f.site.TrustFile, "--json"}, args...)...)
}

// begin publishes a release, and returns the execution of its rollout once the canary is stuck in its activation.
func (f *fixture) begin(name string) schemas.ID {
	f.t.Helper()
	f.hosts["a"].Touch("hold")
	id := f.publish(f.sign(name)).Exits(0).Envelope().ID
	f.awaitActivation("a", name)
	return id
}

func (f *fixture) remove(host, file string) {
	f.t.Helper()
	require.NoError(f.t, os.Remove(f.hosts[host].Path(file)))
}

func (f *fixture) awaitActivation(host, release string) {
	f.t.Helper()
	testkit.Eventually(f.t, host+" activates "+release, func() bool { return f.activations(host, release) > 0 })
}

func (f *fixture) activations(host, release string) int {
	return len(slices.DeleteFunc(f.hosts[host].Activations(), func(line string) bool { return line != "activate "+release }))
}

func (f *fixture) requireActivations(release string, want map[string]int) {
	f.t.Helper()
	for host := range f.hosts {
		require.Equal(f.t, want[host], f.activations(host, release), "activations of %s on %s", release, host)
	}
}

func (f *fixture) requireOnceEach(release string) {
	f.t.Helper()
	for host := range f.hosts {
		require.Equal(f.t, 1, f.activations(host, release), "activations of %s on %s", release, host)
	}
}

func (f *fixture) rollout(name string) schemas.RolloutStatus {
	f.t.Helper()
	return harness.Decode[schemas.FleetStatus](f.OK("fleet", "status", name, "--json")).Rollouts[0]
}

func (f *fixture) awaitRollout(name, what string, holds func(schemas.RolloutStatus) bool) (status schemas.RolloutStatus) {
	f.t.Helper()
	testkit.Eventually(f.t, "the rollout "+what, func() bool {
		status = f.rollout(name)
		return holds(status)
	})
	return status
}

func (f *fixture) awaitExecution(id schemas.ID, want schemas.Status) (state schemas.Execution) {
	f.t.Helper()
	testkit.Eventually(f.t, "execution "+id.String()+" is "+string(want), func() bool {
		state = f.Status(id)
		return state.Status == want || state.Status.IsFinal()
	})
	require.Equal(f.t, want, state.Status, "%v", state.Diagnostics)
	return state
}

func (f *fixture) requireRefusal(result harness.Result, code string) {
	f.t.Helper()
	require.Contains(f.t, result.Exits(1).Envelope().Codes(), code)
}

func gates(status schemas.RolloutStatus) map[string]schemas.Gate {
	held := map[string]schemas.Gate{}
	for _, host := range status.Hosts {
		if host.Gate != "" {
			held[host.Host] = host.Gate
		}
	}
	return held
}

func byName(agents []*harness.Agent) map[string]*harness.Agent {
	hosts := map[string]*harness.Agent{}
	for _, agent := range agents {
		hosts[agent.Name] = agent
	}
	return hosts
}
