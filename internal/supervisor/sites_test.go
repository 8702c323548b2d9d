package supervisor

import (
	"archive/tar"
	"bytes"
	"context"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// fixture is a site, and a directory that its commands know as $OUT.
type fixture struct {
	*testing.T
	*Site
	out string
}

// onEverySite runs a test with this machine's sh, over a real sshd, and with
// bash and no setsid, which is what macOS has.
func onEverySite(t *testing.T, test func(fixture)) {
	t.Parallel()
	for name, open := range map[string]func(*testing.T) *Site{
		"local":          localSite,
		"ssh":            func(t *testing.T) *Site { return sshSite(t, testkit.SSHD(t)) },
		"without setsid": siteWithoutSetsid,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(fixture{t, open(t), t.TempDir()})
		})
	}
}

func localSite(t *testing.T) *Site {
	site, err := Local(t.Context(), filepath.Join(t.TempDir(), "it's here"), os.Environ())
	require.NoError(t, err)
	return site
}

func sshSite(t *testing.T, server *testkit.SSHServer) *Site {
	site, err := SSH(t.Context(), "server", SSHOptions{ConfigFile: server.Config, StateDir: server.StateDir})
	require.NoError(t, err)
	return site
}

// siteWithoutSetsid has only the tools that docs/commands.md asks of a server.
func siteWithoutSetsid(t *testing.T) *Site {
	bin := t.TempDir()
	for _, tool := range strings.Fields("bash cat chmod cp date find grep head ln mkdir mkfifo mv ps rm sleep sync tail tar wc") {
		path, err := exec.LookPath(tool)
		if err != nil {
			testkit.Missing(t, tool)
		}
		require.NoError(t, os.Symlink(path, filepath.Join(bin, strings.TrimPrefix(tool, "ba"))))
	}
	site, err := identify(t.Context(), local{sh: filepath.Join(bin, "sh"), env: []string{"PATH=" + bin}}, t.TempDir())
	require.NoError(t, err)
	return site
}

// untilReleased is shell text that waits for fixture.release.
const untilReleased = `while [ -d "$OUT" ] && [ ! -e "$OUT/release" ]; do sleep 0.05; done`

func (f fixture) spec(name, shell string) Spec {
	return Spec{Name: name, Argv: []string{"sh", "-c", shell}, Env: map[string]string{"OUT": f.out}, Grace: testkit.Patience}
}

func (f fixture) start(spec Spec) { require.NoError(f, f.Start(f.Context(), spec)) }

func (f fixture) release() {
	require.NoError(f, os.WriteFile(filepath.Join(f.out, "release"), nil, 0o600))
}

var everything = [2]int64{math.MaxInt64, math.MaxInt64}

type result struct {
	Reason         Reason
	Code           int
	Stdout, Stderr string
}

func (f fixture) wait(name string) result {
	var output [2]bytes.Buffer
	ctx, cancel := context.WithTimeout(f.Context(), testkit.Patience)
	defer cancel()
	outcome, err := f.Watch(ctx, name, Feed{To: everything, Write: func(stream Stream, data []byte) error {
		_, err := output[stream].Write(data)
		return err
	}})
	require.NoError(f, err)
	return result{outcome.Reason, outcome.Code, output[Stdout].String()[:outcome.Size[Stdout]], output[Stderr].String()[:outcome.Size[Stderr]]}
}

func (f fixture) run(spec Spec) result {
	f.start(spec)
	return f.wait(spec.Name)
}

// line waits for a file to hold a whole line.
func (f fixture) line(path string) string {
	var content []byte
	testkit.Eventually(f, path+" is written", func() bool {
		content, _ = os.ReadFile(path)
		return bytes.HasSuffix(content, []byte("\n"))
	})
	return strings.TrimSpace(string(content))
}

func (f fixture) pid(path string) int {
	pid, err := strconv.Atoi(f.line(path))
	require.NoError(f, err)
	return pid
}

func running(pid int) bool {
	state, _ := exec.Command("ps", "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
	return len(state) > 0 && state[0] != 'Z'
}

func textSource(text string) Source {
	return func(context.Context) (io.ReadCloser, error) { return io.NopCloser(strings.NewReader(text)), nil }
}

func tarSource(t *testing.T, name, content string) Source {
	var packed strings.Builder
	archive := tar.NewWriter(&packed)
	require.NoError(t, archive.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(content)), ModTime: time.Unix(0, 0)}))
	_, err := archive.Write([]byte(content))
	require.NoError(t, err)
	require.NoError(t, archive.Close())
	return textSource(packed.String())
}
