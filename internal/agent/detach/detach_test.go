package detach

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func shell(t *testing.T, script string) (Run, Command) {
	dir := t.TempDir()
	return Run{Dir: filepath.Join(dir, "run"), Deadline: time.Now().Add(time.Minute)}, Command{Argv: []string{"sh", "-c", script}, Dir: dir}
}

func TestCallersShareOneExecution(t *testing.T) {
	run, command := shell(t, "echo ran >>count; echo done; exit 4")
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			outcome, err := run.Wait(t.Context(), command)
			assert.NoError(t, err)
			assert.Equal(t, Outcome{ExitCode: 4, Tail: "done"}, outcome)
		})
	}
	callers.Wait()
	count, err := os.ReadFile(filepath.Join(command.Dir, "count"))
	require.NoError(t, err)
	require.Equal(t, "ran\n", string(count))
}

func TestACommandStoppedAtItsDeadlineNeverSucceeds(t *testing.T) {
	run, command := shell(t, "trap 'exit 0' TERM; sleep 600 & wait")
	run.Deadline = time.Now().Add(300 * time.Millisecond)
	for range 2 {
		_, err := run.Wait(t.Context(), command)
		require.ErrorIs(t, err, ErrDeadline)
	}
}

func TestCollectOnlyStartsNothing(t *testing.T) {
	run, command := shell(t, "touch ran")
	run.CollectOnly = true
	_, err := run.Wait(t.Context(), command)
	require.ErrorIs(t, err, ErrInterrupted)
	require.NoFileExists(t, filepath.Join(command.Dir, "ran"))
}
