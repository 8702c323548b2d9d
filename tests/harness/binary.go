// Package harness runs the built binaries as a user would, and kills them.
package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

var build sync.Once

// Binary is the path of "kedge" or "kedge-agent". It runs `make build` first,
// unless KEDGE_TEST_BIN names a directory that holds them already.
func Binary(t testing.TB, name string) string {
	t.Helper()
	if dir := os.Getenv("KEDGE_TEST_BIN"); dir != "" {
		return filepath.Join(dir, name)
	}
	root := testkit.RepoRoot(t)
	build.Do(func() {
		require.NoError(t, os.MkdirAll(filepath.Join(root, "bin"), 0o755))
		turn := flock.New(filepath.Join(root, "bin", ".lock")) // each test package is a process
		require.NoError(t, turn.Lock())
		defer func() { _ = turn.Close() }()
		output, err := exec.Command("make", "-C", root, "build").CombinedOutput()
		require.NoError(t, err, "%s", output)
	})
	return filepath.Join(root, "bin", name)
}
