package command_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/schemas"
)

// held notes its start and any TERM in $OUT/log, and runs until it is released.
const held = `trap 'echo ended >>"$OUT/log"; exit 1' TERM; echo ran >>"$OUT/log"; echo before; ` + untilReleased + `; echo after`

func TestAWorkersStopEndsNoCommand(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		cmd := s.shell(held)
		s.worker("m").beginAndLeave("a", cmd, "before")
		s.write("release", "")

		next := s.worker("other")
		if cmd.SSH == "" {
			require.Equal(s, "m", next.run("a", cmd).Elsewhere, "only its own machine can re-attach")
			next = s.worker("m")
		}
		require.Equal(s, "before\nafter\n", s.text(next.run("a", cmd)))
		require.Equal(s, "before\nafter\n", s.logged("a"))
		require.Equal(s, "ran\n", s.read("log"))
	})
}

func TestStop(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		w, cmd, stop := s.worker("m"), s.shell(held), step("a")
		stop.Stop = true
		wait := w.begin("a", cmd, "before")
		// Whichever pass settles the step removes the files from under the other, which Temporal then repeats.
		outcome, err := w.pass(stop, cmd)
		if err != nil {
			outcome, err = w.pass(stop, cmd)
		}
		require.NoError(s, err)
		require.Equal(s, schemas.StatusCancelled, outcome.Status)
		require.Equal(s, "ran\nended\n", s.read("log"))

		_ = wait()
		require.Equal(s, schemas.StatusCancelled, w.run("a", cmd).Status)
	})
}

func TestADeadSupervisorLeavesTheStepInDoubt(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		w, cmd := s.worker("m"), s.shell(held)
		wait := w.begin("a", cmd, "before")
		w.killSupervisor("a")
		require.NoError(s, wait())
		outcome := w.run("a", cmd)
		require.Equal(s, schemas.StatusInDoubt, outcome.Status)
		require.Contains(s, outcome.Wait.Reason, "supervisor died")
		require.Equal(s, "ran\n", s.read("log"))

		_, err := barrier.Resolve(s.Context(), s.log, outcome.URN, schemas.ResolveRetry, "ops")
		require.NoError(s, err)
		require.True(s, w.run("a", cmd).Retry)
		require.Equal(s, "ran\nended\n", s.read("log"), "the next attempt won't overlap this one")
		require.NoDirExists(s, w.runDir("a"))
	})
}

func TestAnIdempotentCommandRunsAgainOnceTheLostOneHasEnded(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		w, cmd := s.worker("m"), s.shell(`if [ -e "$OUT/log" ]; then cat "$OUT/log"; exit; fi; `+held)
		cmd.Idempotent = true
		w.beginAndLeave("a", cmd, "before")
		w.killSupervisor("a")
		require.Equal(s, "ran\nended\n", s.text(s.worker("m").run("a", cmd)))
		require.NoDirExists(s, w.runDir("a"))
	})
}

func TestAWipedStateDirectoryLeavesTheStepInDoubt(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		w, cmd := s.worker("m"), s.shell(held)
		w.beginAndLeave("a", cmd, "before")
		require.NoError(s, os.RemoveAll(w.stateDir()))
		outcome := s.worker("m").run("a", cmd)
		require.Equal(s, schemas.StatusInDoubt, outcome.Status)
		require.Equal(s, "ran\n", s.read("log"))
	})
}

func TestAServerOutOfReachIsWaitedForAndThenDoubted(t *testing.T) {
	t.Parallel()
	s := newSSHStack(t)
	w, cmd := s.worker("m"), s.shell(held)
	wait := w.begin("a", cmd, "before")
	s.server.SetDown(true)
	require.ErrorIs(t, wait(), supervisor.ErrUnreachable)

	w.runner.Settings.ConnectPatience = 0
	require.Equal(t, command.CodeServerUnreachable, w.run("a", cmd).Wait.Code)
	w.runner.Settings.OutagePatience = 0
	require.Equal(t, schemas.StatusInDoubt, w.run("a", cmd).Status)
	require.Equal(t, schemas.CommandNotStarted, w.run("never placed", cmd).Failure.Code)

	s.write("release", "")
	s.server.SetDown(false)
	require.Equal(t, "before\nafter\n", s.text(w.run("a", cmd)))
	require.Equal(t, "ran\n", s.read("log"))
}

func TestAnUnknownHostKeyFailsAtOnce(t *testing.T) {
	t.Parallel()
	s := newSSHStack(t)
	cmd := s.shell("true")
	cmd.SSH = "stranger"
	require.Contains(t, s.worker("m").run("a", cmd).Failure.Message, "Host key verification failed")
}
