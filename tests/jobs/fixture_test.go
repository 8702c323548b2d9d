// Package jobs tests jobs and federation through the built binary.
package jobs

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// TestMain runs more tests at once than a small machine has cores, since they
// spend much of their time waiting for a kill to be noticed.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", strconv.Itoa(max(5, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	m.Run()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// ledger counts the starts of commands, outside Kedge, and holds them until they are released.
type ledger struct {
	t   testing.TB
	dir string
}

func newLedger(t testing.TB) ledger { return ledger{t, harness.TempDir(t)} }

// quick is a script that notes its start and prints its name.
func (l ledger) quick(name string) string {
	return fmt.Sprintf("echo $$ >> %s/%s; echo output of %[2]s", l.dir, name)
}

// held is quick that then waits for its release, or for the test's end.
func (l ledger) held(name string) string {
	return l.quick(name) + fmt.Sprintf("; while [ -d %[1]s ] && [ ! -e %[1]s/%[2]s.released ]; do sleep 0.1; done", l.dir, name)
}

func (l ledger) release(name string) {
	require.NoError(l.t, os.WriteFile(filepath.Join(l.dir, name+".released"), nil, 0o644))
}

func (l ledger) lines(name string) []string {
	content, _ := os.ReadFile(filepath.Join(l.dir, name)) // missing until the first start
	return strings.Fields(string(content))
}

func (l ledger) starts(name string) int { return len(l.lines(name)) }

func (l ledger) awaitStarts(name string, count int) {
	l.t.Helper()
	testkit.Eventually(l.t, fmt.Sprintf("%s has started %d time(s)", name, count), func() bool { return l.starts(name) >= count })
}

// alive reports whether the first start is still a process.
func (l ledger) alive(name string) bool {
	stat, err := os.ReadFile("/proc/" + l.lines(name)[0] + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

// pair is a parent with no GPU, and a peer with eight behind a proxy.
type pair struct {
	east, west *cluster
	proxy      *harness.PeerProxy
	ledger
}

var (
	oneGPU  = []string{"--gpu", "H100"}
	allGPUs = []string{"--gpu", "H100x8"}
)

func newPair(t testing.TB) pair {
	p := pair{east: startCluster(t, "east"), west: startCluster(t, "west", allGPUs...), ledger: newLedger(t)}
	p.proxy = p.west.ProxyTo(p.west.Server.API)
	harness.Pair(p.east.Kedge, p.west.Kedge, "west", p.proxy.Address)
	return p
}

// run runs a subtest on the same clusters.
func (p pair) run(t *testing.T, name string, test func(*testing.T, pair)) {
	t.Run(name, func(t *testing.T) {
		defer p.proxy.Meddle(nil)
		test(t, pair{p.east.For(t), p.west.For(t), p.proxy, newLedger(t)})
	})
}

// agree requires that a job ends in a state, and that both sides say the same of it.
func (p pair) agree(name string, state schemas.JobState) harness.Job {
	p.t.Helper()
	here, there := p.east.awaitState(name, state), p.west.awaitState(name, state)
	require.Equal(p.t, there.Tasks, here.Tasks)
	require.Equal(p.t, []string{there.JobID, there.Reason, "west", "parent"}, []string{here.JobID, here.Reason, here.Cluster, there.From})
	return here
}

func refusal(t testing.TB, k *harness.Kedge, exit int, args ...string) schemas.Diagnostic {
	t.Helper()
	diagnostics := k.Run(append([]string{"--json"}, args...)...).Exits(exit).Envelope().Diagnostics
	require.NotEmpty(t, diagnostics)
	return diagnostics[0]
}

func awaitClosed(t testing.TB, what string, done <-chan struct{}) {
	t.Helper()
	testkit.Eventually(t, what, func() bool {
		select {
		case <-done:
			return true
		default:
			return false
		}
	})
}
