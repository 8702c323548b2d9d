// Package testkit gives tests the real parts that they run against.
package testkit

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/freeport"
)

// Patience bounds every wait in a test. It is far above any normal delay, so
// that only a real hang reaches it.
const Patience = 3 * time.Minute

// Long reports whether campaigns should run at full length (KEDGE_TEST_LONG=1).
func Long() bool { return os.Getenv("KEDGE_TEST_LONG") != "" }

// Eventually waits until holds returns true, and fails the test after Patience.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		asked := time.Now()
		if holds() {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		// A costly check, such as a command, must leave the CPU to what it waits for.
		time.Sleep(max(pause, min(time.Since(asked), time.Second)))
	}
}

// Missing skips the test for want of something outside the repository. Where
// CI=true it fails the test, so that CI never passes by skipping.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI needs %s", what)
	}
	t.Skipf("skipped: this test needs %s", what)
}

// RepoRoot is the directory of the main go.mod.
func RepoRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	require.NoError(t, err)
	for {
		if _, err := os.Stat(filepath.Join(dir, "schemas", "doc.go")); err == nil {
			return dir
		}
		require.NotEqual(t, dir, filepath.Dir(dir), "the test runs outside the repository")
		dir = filepath.Dir(dir)
	}
}

// SharedData returns a writable copy of a directory, such as "fleets", from
// the third-party samples in ../shared/data beside the repository.
func SharedData(t testing.TB, dir string) string {
	t.Helper()
	source := filepath.Join(RepoRoot(t), "..", "shared", "data", dir)
	if _, err := os.Stat(source); err != nil {
		Missing(t, "the third-party samples in "+source)
	}
	return CopyDir(t, source)
}

// CopyDir returns a writable copy of dir that goes when the test ends.
func CopyDir(t testing.TB, dir string) string {
	t.Helper()
	copied := filepath.Join(t.TempDir(), filepath.Base(dir))
	require.NoError(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// FreePort returns a loopback port that nothing listens on.
func FreePort(t testing.TB) int {
	t.Helper()
	port, err := freeport.Port()
	require.NoError(t, err)
	return port
}
