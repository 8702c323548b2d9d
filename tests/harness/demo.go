package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// Demo runs an example's demo.sh, which must succeed and leave no files, and returns what it printed.
func Demo(t testing.TB, example string) string {
	t.Helper()
	scratch := TempDir(t)
	demo := exec.Command(filepath.Join(testkit.RepoRoot(t), "examples", example, "demo.sh"))
	demo.Env = append(os.Environ(), "TMPDIR="+scratch, "PATH="+filepath.Dir(Binary(t, "kedge"))+":"+os.Getenv("PATH"))
	process := StartProcess(t, demo)
	t.Cleanup(func() { process.Stop() }) // unlike a kill, this lets it stop what it started
	printed := process.Wait().Exits(0).Stdout
	left, err := os.ReadDir(scratch)
	require.NoError(t, err)
	require.Empty(t, left)
	return printed
}
