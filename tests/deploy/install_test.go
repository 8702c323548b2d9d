package deploy_test

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

func run(t *testing.T, dir string, argv ...string) {
	t.Helper()
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", output)
}

func TestMakeInstall(t *testing.T) {
	t.Parallel()
	prefix := filepath.Join(t.TempDir(), "a prefix")
	run(t, testkit.RepoRoot(t), "make", "--old-file=build", "install", "PREFIX="+prefix, "BIN="+filepath.Dir(harness.Binary(t, "kedge")))
	useFromAnEmptyDirectory(t, filepath.Join(prefix, "bin"))
}

// TestMakeDist builds for this machine alone, and without -trimpath, which would compile everything again.
func TestMakeDist(t *testing.T) {
	if !testkit.Long() {
		t.Skip("it links the binaries again; set KEDGE_TEST_LONG=1")
	}
	t.Parallel()
	dist, name := t.TempDir(), "kedge-v9.9.9-"+runtime.GOOS+"-"+runtime.GOARCH
	run(t, testkit.RepoRoot(t), "make", "dist", "DIST="+dist, "DIST_FLAGS=", "VERSION=v9.9.9", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	run(t, dist, "sh", "-c", "$(command -v sha256sum || echo shasum -a 256) -c SHA256SUMS && tar -xzf "+name+".tar.gz")
	require.Contains(t, string(must(exec.Command(filepath.Join(dist, name, "kedge"), "version").Output())), "v9.9.9")
	useFromAnEmptyDirectory(t, filepath.Join(dist, name))
}

func useFromAnEmptyDirectory(t *testing.T, bin string) {
	dir, env := harness.TempDir(t), []string{"HOME=" + harness.TempDir(t), "PATH=/usr/bin:/bin"}
	start := func(program string, args ...string) *harness.Process {
		cmd := exec.Command(filepath.Join(bin, program), args...)
		cmd.Dir, cmd.Env = dir, env
		return harness.StartProcess(t, cmd)
	}
	start("kedge-agent", "--help").Wait().Exits(0)
	for _, args := range [][]string{{"dag", "new", "w"}, {"dag", "run", "w"}, {"cluster", "new", "c"}, {"cluster", "apply", "--config", "c"}} {
		start("kedge", args...).Wait().Exits(0)
	}
	server, listening := start("kedge", "serve", "--cluster", "c", "--bind", "127.0.0.1:0", "--unauthenticated"), regexp.MustCompile(`LISTEN_ADDR=(\S+)\n`)
	server.Await("it listens", func() bool { return listening.MatchString(server.Stdout()) })
	response, err := http.Get("http://" + listening.FindStringSubmatch(server.Stdout())[1] + "/readyz")
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	require.Equal(t, http.StatusOK, response.StatusCode)
}
