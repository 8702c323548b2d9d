package supervisor

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// stubbornChild leaves a process in the group that only KILL ends.
const stubbornChild = `sh -c 'trap "" TERM; echo $$ >"$OUT/child"; ` + untilReleased + `' & `

func TestStopSendsTermFirst(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.start(f.spec("a", `trap 'echo tidied; exit 3' TERM; echo $$ >"$OUT/pid"; `+untilReleased))
		f.line(f.out + "/pid")
		require.NoError(f, f.Stop(f.Context(), "a", testkit.Patience))
		got := f.wait("a")
		require.Equal(f, result{Stopped, 3, "tidied\n", got.Stderr}, got)
	})
}

func TestStopEndsTheWholeGroup(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.start(f.spec("a", stubbornChild+"wait"))
		child := f.pid(f.out + "/child")
		require.NoError(f, f.Stop(f.Context(), "a", 100*time.Millisecond))
		require.False(f, running(child))
		require.Equal(f, Stopped, f.wait("a").Reason)
	})
}

func TestStopAfterTheEndChangesNothing(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.run(f.spec("a", "echo done"))
		require.NoError(f, f.Stop(f.Context(), "a", 0))
		require.Equal(f, result{Exited, 0, "done\n", ""}, f.wait("a"))
	})
}

func TestTimeoutNeedsNoWatcher(t *testing.T) {
	onEverySite(t, func(f fixture) {
		spec := f.spec("a", stubbornChild+"wait")
		spec.Timeout, spec.Grace = 500*time.Millisecond, 100*time.Millisecond
		f.start(spec)
		f.line(f.path("a", "exit"))
		if content, _ := os.ReadFile(f.out + "/child"); len(content) > 0 { // a slow machine may not get that far
			require.False(f, running(f.pid(f.out+"/child")))
		}
		require.Equal(f, TimedOut, f.wait("a").Reason)
	})
}

func TestABackgroundServiceOutlivesItsCommandUnlessTheGroupIsEnded(t *testing.T) {
	const started = `until [ -s "$OUT/child" ]; do sleep 0.01; done; echo up`
	onEverySite(t, func(f fixture) {
		spec := f.spec("ended", stubbornChild+started)
		spec.EndGroup, spec.Grace = true, 0
		require.Equal(f, Exited, f.run(spec).Reason)
		require.False(f, running(f.pid(f.out+"/child")))

		spec = f.spec("kept", `{ `+untilReleased+`; echo still printing && echo alive >"$OUT/later"; } & echo up`)
		spec.Timeout = time.Hour
		require.Equal(f, result{Exited, 0, "up\n", ""}, f.run(spec))
		require.NoError(f, f.Forget(f.Context(), "kept"))
		f.release()
		require.Equal(f, "alive", f.line(f.out+"/later"))
	})
}

func TestADeadSupervisorIsLostAndItsCommandCanStillBeStopped(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.start(f.spec("a", `echo $$ >>"$OUT/pid"; `+untilReleased))
		command := f.pid(f.out + "/pid")
		require.NoError(f, syscall.Kill(f.pid(f.path("a", "supervisor")), syscall.SIGKILL))
		_, err := f.Watch(f.Context(), "a", Feed{})
		require.ErrorIs(f, err, ErrLost)

		f.start(f.spec("a", `echo again >>"$OUT/pid"`))
		require.True(f, running(command))
		require.NoError(f, f.Stop(f.Context(), "a", 0))
		require.False(f, running(command))
		require.Equal(f, command, f.pid(f.out+"/pid"))
	})
}

// After a reboot the files remain, and their pids belong to other processes.
func TestAReusedPidIsNeitherAliveNorSignalled(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.run(f.spec("a", "true"))
		bystander := exec.CommandContext(f.Context(), "sleep", "600")
		bystander.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		require.NoError(f, bystander.Start())
		f.Cleanup(func() { _ = bystander.Wait() })
		pid := bystander.Process.Pid
		require.NoError(f, os.Remove(f.path("a", "exit")))
		require.NoError(f, os.WriteFile(f.path("a", "supervisor"), fmt.Appendln(nil, pid), 0o600))
		require.NoError(f, os.WriteFile(f.path("a", "leader"), fmt.Appendln(nil, pid, "another-boot", 1), 0o600))

		_, err := f.Watch(f.Context(), "a", Feed{})
		require.ErrorIs(f, err, ErrLost)
		require.NoError(f, f.Stop(f.Context(), "a", 0))
		require.True(f, running(pid))
	})
}

func TestMissingEvidenceIsNeverReadAsNotStarted(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.run(f.spec("a", "echo output"))
		require.NoError(f, os.Truncate(f.path("a", "stdout"), 2))
		_, err := f.Watch(f.Context(), "a", Feed{})
		require.ErrorIs(f, err, ErrLost)

		require.NoError(f, os.RemoveAll(f.root))
		again, err := identify(f.Context(), f.host, strings.TrimSuffix(f.root, "/v1"))
		require.NoError(f, err)
		require.NotEqual(f, f.ID(), again.ID())
		_, err = f.Watch(f.Context(), "a", Feed{})
		require.ErrorIs(f, err, ErrReplaced)
		require.ErrorIs(f, f.Start(f.Context(), f.spec("a", "true")), ErrReplaced)
	})
}
