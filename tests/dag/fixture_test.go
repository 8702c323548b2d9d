package dag_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// fixture is a workspace. In its files, @OUT stands for a directory in which commands leave their traces.
type fixture struct {
	*harness.Kedge
	t        testing.TB
	dir, out string
}

func newFixture(t testing.TB, k *harness.Kedge) *fixture {
	dir, err := os.MkdirTemp(k.Dir, "workspace-")
	require.NoError(t, err)
	return &fixture{Kedge: k.For(t), t: t, dir: dir, out: harness.TempDir(t)}
}

func (f *fixture) file(name, content string) {
	f.Write(filepath.Join(filepath.Base(f.dir), name), strings.ReplaceAll(content, "@OUT", f.out))
}

func (f *fixture) define(servers, dag string) *fixture {
	f.file("infra/dev/servers.yaml", servers)
	f.file("infra/dev/dag.yaml", dag)
	return f
}

// nodes defines one formula, called f.
func (f *fixture) nodes(nodes ...string) *fixture {
	return f.define("formulas:\n- id: f\n  nodes:\n  - "+strings.Join(nodes, "\n  - ")+"\n", "composition: {formulas: [{formula_id: f}]}")
}

// trace is what the commands have appended to @OUT/trace.
func (f *fixture) trace() []string {
	content, err := os.ReadFile(filepath.Join(f.out, "trace"))
	if !os.IsNotExist(err) {
		require.NoError(f.t, err)
	}
	return strings.Fields(string(content))
}

func (f *fixture) awaitTrace(word string) {
	f.t.Helper()
	testkit.Eventually(f.t, "a command wrote "+word, func() bool { return slices.Contains(f.trace(), word) })
}

// hold is a command that writes its name, and ends once release is called or the test's files are gone.
func hold(name string) string {
	return fmt.Sprintf("'echo %s >> @OUT/trace; while [ -d @OUT ] && [ ! -e @OUT/go ]; do sleep 0.05; done'", name)
}

func (f *fixture) release() {
	require.NoError(f.t, os.WriteFile(filepath.Join(f.out, "go"), nil, 0o644))
}

// report is the JSON of `kedge dag run` and `kedge resume`.
type report struct {
	harness.Envelope
	Tasks []schemas.TaskReport `json:"tasks"`
}

func (f *fixture) run(exit int, flags ...string) report {
	f.t.Helper()
	return f.json(exit, append([]string{"dag", "run", f.dir}, flags...)...)
}

func (f *fixture) json(exit int, args ...string) report {
	f.t.Helper()
	return harness.Decode[report](f.Run(append(args, "--json")...).Exits(exit))
}

// follow waits for a run that may have ended already, and returns its tasks.
func (f *fixture) follow(exit int, id schemas.ID) report {
	f.t.Helper()
	ended := f.json(exit, "wait", id.String())
	ended.Tasks = f.json(0, "dag", "show", "--execution", id.String()).Tasks
	return ended
}

func (f *fixture) result(urn schemas.URN) string {
	f.t.Helper()
	return f.OK("result", "get", urn.String(), "--format", "json").Stdout
}

func (r report) task(name string) schemas.TaskReport {
	return r.Tasks[slices.IndexFunc(r.Tasks, func(task schemas.TaskReport) bool { return task.Name == name || task.Name == "f::"+name })]
}

func (r report) statuses() map[string]string {
	statuses := map[string]string{}
	for _, task := range r.Tasks {
		statuses[strings.TrimPrefix(task.Name, "f::")] = task.Status
	}
	return statuses
}
