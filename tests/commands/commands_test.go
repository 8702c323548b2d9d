// Package commands_test runs supervised commands through the built binary.
package commands_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// held notes its start and its supervisor, and prints a line on each side of a wait.
var held = harness.Node{ID: "a", Run: `echo before; echo ran >>"$OUT/ran"; echo $PPID >"$OUT/supervisor"; ` + harness.Hold + `; echo after; echo >"$OUT/done"`}

// together runs subtests at once. They mostly wait, so -parallel should not hold them back.
func together(t *testing.T, tests map[string]func(*testing.T)) {
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func TestWithOneWorkerThatStaysUp(t *testing.T) {
	t.Parallel()
	server := testkit.SSHD(t)
	k := harness.New(t).With("KEDGE_SSH_CONFIG="+server.Config, "KEDGE_SSH_STATE_DIR="+server.StateDir,
		"DB_PASSWORD=hunter2-rosebud", "KEDGE_PASS_ENV=SHOWN_*", "SHOWN_HERE=yes")
	dev := k.Dev()
	tests := map[string]func(*testing.T){"logs": func(t *testing.T) { testLogs(t, k.For(t)) }}
	for place, where := range map[string]string{"here": "", "ssh": "ssh: server"} {
		for name, test := range map[string]func(*testing.T, *harness.Kedge, string){
			"cancel": testCancel, "timeout": testTimeout, "dead supervisor": testDeadSupervisor, "secrets": testSecrets,
		} {
			tests[name+" "+place] = func(t *testing.T) { test(t, k.For(t), where) }
		}
	}
	together(t, tests)

	t.Run("a cut connection", func(t *testing.T) {
		f := k.For(t).Formula("ssh: server", held)
		run := f.Start()
		f.Await("supervisor")
		server.SetDown(true)
		f.Release()
		f.Await("done")
		server.SetDown(false)
		requireRanOnce(t, k.For(t), f, run)
	})
	t.Run("the environment", func(t *testing.T) {
		f := k.For(t).Formula("", harness.Node{ID: "a", Run: `echo "$SHOWN_HERE,$DB_PASSWORD,$KEDGE_DATA_DIR" >"$OUT/seen"`})
		f.Start().Wait().Exits(0)
		require.Equal(t, "yes,,\n", f.Read("seen"))
	})
	t.Run("memory", func(t *testing.T) { testMemory(t, k.For(t), dev) })
}

func requireRanOnce(t *testing.T, k *harness.Kedge, f *harness.Formula, run harness.FormulaRun) {
	t.Helper()
	run.Wait().Exits(0)
	require.Equal(t, "ran\n", f.Read("ran"))
	require.Equal(t, "before\nafter\n", k.OK("logs", run.ID, "f::a").Stdout)
}

// family leaves a child that notes TERM and carries on, so that only KILL ends it.
const family = `sh -c 'trap "echo term >\"$OUT/term\"" TERM; echo $$ >"$OUT/child"; ` + harness.Hold + `' & ` + harness.Hold

func requireFamilyEnded(t *testing.T, f *harness.Formula) {
	t.Helper()
	require.Equal(t, "term\n", f.Read("term"))
	state, _ := exec.Command("ps", "-o", "stat=", "-p", f.Await("child")).Output() // it fails where there is no such process
	require.Regexp(t, `^(Z.*)?$`, strings.TrimSpace(string(state)))
}

func testCancel(t *testing.T, k *harness.Kedge, where string) {
	f := k.Formula(where, harness.Node{ID: "a", Run: family})
	run := f.Start()
	f.Await("child")
	k.OK("cancel", run.ID)
	require.Equal(t, schemas.StatusCancelled, run.Wait().Exits(1).Envelope().Status)
	requireFamilyEnded(t, f)
}

func testTimeout(t *testing.T, k *harness.Kedge, where string) {
	f := k.Formula(where, harness.Node{ID: "a", Run: family, With: "timeout: 5s"})
	require.Contains(t, f.Start().Wait().Exits(1).Stdout, "timeout of 5s")
	requireFamilyEnded(t, f)
}

func testDeadSupervisor(t *testing.T, k *harness.Kedge, where string) {
	f := k.Formula(where, held, harness.Node{ID: "b", Run: `echo next >>"$OUT/ran"`, With: "depends_on: [a]"})
	run := f.Start()
	supervisor, err := strconv.Atoi(f.Await("supervisor"))
	require.NoError(t, err)
	require.NoError(t, syscall.Kill(supervisor, syscall.SIGKILL))
	waits := run.Wait().Exits(3).Envelope().Waits
	require.Contains(t, waits[0].Reason, "supervisor died")

	f.Release()
	k.OK("resolve", waits[0].URN.String(), "--as", "done")
	k.OK("wait", run.ID)
	require.Equal(t, "ran\nnext\n", f.Read("ran"))
}

func testSecrets(t *testing.T, k *harness.Kedge, where string) {
	f := k.Formula(where, harness.Node{ID: "a", Run: `echo "$DB_PASSWORD" >"$OUT/seen"; echo "is $DB_PASSWORD"; echo "bad $DB_PASSWORD" >&2; exit 1`, With: "secrets: [DB_PASSWORD]"})
	run := f.Start()
	require.Contains(t, run.Wait().Exits(1).Stdout, "bad ***")
	require.Equal(t, "hunter2-rosebud\n", f.Read("seen"))
	require.Equal(t, "is ***\n", k.OK("logs", run.ID, "f::a", "--stream", "stdout").Stdout)
	for _, store := range []string{"nats", "temporal"} {
		require.NoError(t, filepath.WalkDir(filepath.Join(k.DataDir, store), func(path string, _ fs.DirEntry, _ error) error {
			content, _ := os.ReadFile(path) // directories, and files that have just gone, hold nothing
			require.False(t, strings.Contains(string(content), "rosebud"), path)
			return nil
		}))
	}
}

func testLogs(t *testing.T, k *harness.Kedge) {
	f := k.Formula("", held, harness.Node{ID: "b", Run: `printf '\033[1mbold\033[0m\a' >&2`, With: "depends_on: [a]"})
	run := f.Start()
	follower := k.Start("logs", run.ID, "--follow")
	follower.Await("it printed the first line", func() bool { return follower.Stdout() == "f::a | before\n" })
	f.Release()
	require.Equal(t, "f::a | before\nf::a | after\nf::b | bold\\a\n", follower.Wait().Exits(0).Stdout)

	require.Equal(t, "\x1b[1mbold\x1b[0m\a", k.OK("logs", run.ID, "b", "--raw").Stdout)
	type output struct{ Task, Stream, Text string }
	require.Equal(t, []output{{"f::b", "stderr", "\x1b[1mbold\x1b[0m\a"}}, harness.Decode[struct{ Logs []output }](k.OK("logs", "--json", run.ID, "f::b")).Logs)
	require.Contains(t, k.Run("logs", run.ID, "f::c").Exits(1).Stderr, "task_not_found")
	require.Contains(t, k.Run("logs", "12345").Exits(1).Stderr, "execution_not_found")
	k.Run("logs", run.ID, "--stream", "both").Exits(2)
}

// testMemory has a worker of its own, since the embedded servers cache what they store.
func testMemory(t *testing.T, k *harness.Kedge, dev *harness.Dev) {
	size := 128 << 20
	if testkit.Long() {
		size = 2 << 30
	}
	worker := k.Beside(dev).Role("worker", "--pool", "big")
	before := worker.PeakMemory()
	if before == 0 {
		t.Skip("this system does not tell a process's peak memory")
	}
	f := k.Formula("pool: big", harness.Node{ID: "a", Run: fmt.Sprintf("yes a line of what a build prints | head -c %d", size)})
	f.Start().Wait().Exits(0)
	require.Less(t, worker.PeakMemory()-before, int64(64<<20))
}

func TestWhenWorkersGo(t *testing.T) {
	t.Parallel()
	server := testkit.SSHD(t)
	o := harness.StartOutside(t, harness.Parts{})
	o.Env = append(o.Env, "KEDGE_SSH_CONFIG="+server.Config, "KEDGE_SSH_STATE_DIR="+server.StateDir)
	o.Replica("bridge")
	first := o.Replica("worker")
	start := func(where string) (*harness.Formula, harness.FormulaRun) {
		f := o.Formula(where, held)
		run := f.Start()
		f.Await("supervisor")
		return f, run
	}

	// A graceful stop and a SIGKILL each leave the commands running.
	local, localRun := start("")
	remote, remoteRun := start("ssh: server")
	first.Stop().Exits(0)
	first.Restart()
	first.Kill()

	// Another machine can re-attach over SSH, but not to what runs on the first.
	o.Replica("worker")
	remote.Release()
	requireRanOnce(t, o.Kedge, remote, remoteRun)
	require.Equal(t, "machine_unreachable", localRun.Wait().Exits(3).Envelope().Waits[0].Code)

	// The command ends with nobody watching, and its machine's next worker settles the doubt.
	local.Release()
	local.Await("done")
	first.Restart()
	testkit.Eventually(t, "the doubt is lifted", func() bool { return o.Run("wait", localRun.ID).Code != 3 })
	localRun.Process = o.Start("wait", localRun.ID)
	requireRanOnce(t, o.Kedge, local, localRun)
}
