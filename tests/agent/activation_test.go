package agent_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func withPolicy(policy string) string {
	return strings.Replace(oneHost, "{failureThreshold: 0s}", "{"+policy+"}", 1)
}

func TestAnActivationOutlivesItsAgent(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	id := s.roll(oneHost, s.Pack(harness.Release{Name: "v1", Activate: untilFile("go")}))
	awaitActivations(t, s.host, "activate v1")
	s.host.Kill()
	s.host.Start()
	s.host.AwaitLog("msg=ready")
	s.host.Kill()
	s.host.Touch("go") // it ends with no agent running
	s.host.Start()
	s.await(id, schemas.SoakConverged)
	require.Equal(t, []string{"activate v1"}, s.host.Activations())
}

func TestKillsAtAnyMomentRepeatNoHookAndLoseNoEvent(t *testing.T) {
	s := newStandIn(t)
	rounds, kills := 6, 0
	if testkit.Long() {
		rounds = 200
	}
	random := rand.New(rand.NewPCG(1, 2))
	var want []string
	for round := range rounds {
		release, ending := harness.Release{Name: fmt.Sprint("v", round), Activate: "sleep 0.02"}, schemas.SoakConverged
		want = append(want, "activate "+release.Name)
		if round%2 == 1 {
			release.Probe, ending = "false", schemas.RollbackComplete
			want = append(want, fmt.Sprint("rollback v", round-1))
		}
		id := s.roll(oneHost, s.Pack(release))
		// Lives grow longer, so that a slow machine gets through too.
		for life, ended := 10*time.Millisecond, false; !ended; life += life / 8 {
			require.Less(t, life, testkit.Patience/8, "%+v", s.eventsOf(id))
			s.host.Start()
			time.Sleep(time.Duration(random.Int64N(int64(life))))
			s.host.Kill()
			kills++
			_, ended = s.find(id, ending)
		}
	}
	require.Equal(t, want, s.host.Activations())
	t.Logf("%d kills in %d rollouts", kills, rounds)
}

func TestAFailedActivationRollsBack(t *testing.T) {
	for name, c := range map[string]struct{ hook, policy, reason string }{
		"exit code": {"echo no database; exit 7", "", "activate exited with 7: no database"},
		"deadline":  {untilFile("never"), "activationDeadline: 4s", "within the deadline of 4s"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStandIn(t)
			s.host.Start()
			v1 := s.settle()
			id := s.roll(withPolicy(c.policy), s.Pack(harness.Release{Name: "v2", Activate: c.hook}))
			require.Contains(t, s.await(id, schemas.ActivationFailed).Reason, c.reason)
			require.Equal(t, v1, s.await(id, schemas.RollbackComplete).Closure)
			require.Equal(t, []string{"activate v1", "activate v2", "rollback v1"}, s.host.Activations())
			current, err := os.Readlink(s.host.Path("root/current"))
			require.NoError(t, err)
			require.Equal(t, "releases/"+v1, current)
		})
	}
}

func TestAHookThatDiesWithTheMachineIsNotRunAgain(t *testing.T) {
	s := newStandIn(t)
	stop := s.host.Embed(s.host.Config())
	s.settle()
	id := s.roll(oneHost, s.Pack(harness.Release{Name: "v2", Activate: untilFile("never")}))
	awaitActivations(t, s.host, "activate v1", "activate v2")
	stop()
	pid, err := os.ReadFile(s.host.Path("state/runs/2-activate/pid"))
	require.NoError(t, err)
	group, err := strconv.Atoi(strings.TrimSpace(string(pid)))
	require.NoError(t, err)
	require.NoError(t, syscall.Kill(-group, syscall.SIGKILL))
	require.NoError(t, os.RemoveAll(s.host.Path("state/runs"))) // it was never synced

	s.reboot(s.host.Config())
	s.await(id, schemas.RollbackComplete)
	require.Equal(t, []string{"activate v1", "activate v2", "rollback v1"}, s.host.Activations())
}

func TestAReleaseThatCannotBeFetchedTouchesNothing(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	v1, v2 := s.settle(), s.Pack(harness.Release{Name: "v2"})
	tarball := func(release string) string { return filepath.Join(s.Releases, release+".tar.gz") }
	require.NoError(t, os.Rename(tarball(v1), tarball(v2)))
	require.Contains(t, s.await(s.roll(oneHost, v2), schemas.ActivationFailed).Reason, "the source holds other content")
	require.Equal(t, []string{"activate v1"}, s.host.Activations())
}

func TestHaltLeavesTheFailedReleaseAndTheNextOneFallsBackPastIt(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	s.settle()
	halt := withPolicy("failureThreshold: 0s, onHealthFailure: halt")
	s.await(s.roll(halt, s.Pack(harness.Release{Name: "v2", Probe: "false"})), schemas.SoakFailed)
	s.await(s.roll(oneHost, s.Pack(harness.Release{Name: "v3", Probe: "false"})), schemas.RollbackComplete)
	require.Equal(t, []string{"activate v1", "activate v2", "activate v3", "rollback v1"}, s.host.Activations())
}

func TestAFailedRollbackIsReported(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	s.await(s.roll(oneHost, s.Pack(harness.Release{Name: "v1", Activate: `[ "$KEDGE_ACTION" = activate ]`})), schemas.SoakConverged)
	id := s.roll(oneHost, s.Pack(harness.Release{Name: "v2", Probe: "false"}))
	require.Equal(t, 1, s.await(id, schemas.RollbackFailed).ExitCode)
}

func TestAWithdrawnDispatchActivatesNothing(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	s.settle()
	o := offerOf(s.Manifest(oneHost, s.Pack(harness.Release{Name: "v2"}), time.Now()))
	o.withdrawn = true
	s.await(s.send(o), schemas.DispatchAck)
	s.host.AwaitLog("the control plane refused events")
	s.await(s.roll(oneHost, s.Pack(harness.Release{Name: "v3"})), schemas.SoakConverged)
	require.Equal(t, []string{"activate v1", "activate v3"}, s.host.Activations())
}

func TestANewerReleaseTakesOverFromASoak(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	s.settle()
	soaking := s.roll(withPolicy("waves: [{selector: {all: true}, soak: 1h}]"), s.Pack(harness.Release{Name: "v2"}))
	s.await(soaking, schemas.ProbeResult)
	s.await(s.roll(oneHost, s.Pack(harness.Release{Name: "v3", Probe: "false"})), schemas.RollbackComplete)
	s.await(soaking, schemas.DispatchSuperseded)
	require.Equal(t, []string{"activate v1", "activate v2", "activate v3", "rollback v1"}, s.host.Activations(), "v2 was never proven")
}

func TestAProbeThatRecoversInTimeConverges(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	id := s.roll(withPolicy("failureThreshold: 1h"), s.Pack(harness.Release{Name: "v1", Probe: `test -e "$HOST_DIR/up"`}))
	require.Equal(t, schemas.ProbeFail, s.await(id, schemas.ProbeResult).Status)
	s.host.Touch("up")
	s.await(id, schemas.SoakConverged)
}

func TestAFailureGivesTheProbesLatestReason(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	probe := `cd "$HOST_DIR"; if [ -e probed ]; then echo broken; else echo starting; fi; touch probed; false`
	id := s.roll(withPolicy("failureThreshold: 3s"), s.Pack(harness.Release{Name: "v1", Probe: probe}))
	require.Contains(t, s.await(id, schemas.SoakFailed).Reason, "broken")
}

func TestAHookCanAskForAReboot(t *testing.T) {
	s := newStandIn(t)
	stop := s.host.Embed(s.host.Config())
	id := s.roll(oneHost, s.Pack(harness.Release{Name: "v1", Activate: "exit 100"}))
	s.await(id, schemas.ActivationDeferred)
	stop()

	s.host.Start() // a restart is no reboot
	s.host.AwaitLog("msg=ready")
	s.host.Stop().Exits(0)
	require.Equal(t, schemas.HostDeferred, s.host.State().Record.Host.State)

	s.reboot(s.host.Config())
	s.await(id, schemas.SoakConverged)
	require.Equal(t, []string{"activate v1"}, s.host.Activations())
}
