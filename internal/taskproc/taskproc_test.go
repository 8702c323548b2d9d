//go:build linux

package taskproc

import (
	"crypto/rand"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func startTask(t *testing.T) (Marker, *exec.Cmd) {
	t.Helper()
	marker := Marker("TASK=" + rand.Text())
	cmd := exec.CommandContext(t.Context(), "sleep", "600")
	cmd.Env, cmd.Dir = []string{string(marker), "PATH=/usr/bin:/bin"}, t.TempDir()
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	require.Eventually(t, func() bool { list, _ := marker.Status(); return len(list) == 1 }, time.Minute, time.Millisecond)
	return marker, cmd
}

func TestStatusAndProfileSeeOnlyTheTask(t *testing.T) {
	marker, cmd := startTask(t)
	list, err := marker.Profile(t.Context(), time.Millisecond)
	require.NoError(t, err)
	require.Len(t, list, 1)
	require.Equal(t, cmd.Process.Pid, list[0].PID)
	require.Equal(t, "sleep 600", list[0].Command)
	require.Positive(t, list[0].Samples[list[0].State])
}

func TestExecRunsBesideTheTask(t *testing.T) {
	marker, cmd := startTask(t)
	dir, err := filepath.EvalSymlinks(cmd.Dir)
	require.NoError(t, err)
	response, err := marker.Exec(t.Context(), []string{"sh", "-c", `echo "TASK=$TASK $(pwd -P)"; head -c 300000 /dev/zero >&2; exit 3`}, time.Minute)
	require.NoError(t, err)
	require.Equal(t, string(marker)+" "+dir+"\n", string(response.Stdout))
	require.Equal(t, 3, response.ExitCode)
	require.True(t, response.Truncated)

	response, err = marker.Exec(t.Context(), []string{"sleep", "600"}, time.Millisecond)
	require.NoError(t, err)
	require.Equal(t, exitTimedOut, response.ExitCode)

	_, err = Marker("TASK=none").Exec(t.Context(), []string{"true"}, time.Minute)
	require.ErrorIs(t, err, ErrNoProcess)
}
