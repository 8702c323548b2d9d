package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// Formula is a workspace of one formula, "f", whose commands know a directory of the test's as $OUT.
type Formula struct {
	Dir, Out string

	k *Kedge
}

// Hold is shell that waits for Release, or for the end of the test.
const Hold = `while [ -d "$OUT" ] && [ ! -e "$OUT/release" ]; do sleep 0.05; done`

// Node is a task of a Formula: a shell command, and further keys as in a YAML flow mapping.
type Node struct{ ID, Run, With string }

// Formula writes a workspace. server, unless empty, says where it runs: "ssh: HOST" or "pool: NAME".
func (k *Kedge) Formula(server string, nodes ...Node) *Formula {
	k.t.Helper()
	f := &Formula{Out: TempDir(k.t), k: k}
	name := filepath.Base(f.Out)
	text := "formulas:\n- id: f\n"
	if server != "" {
		text = "servers: [{name: s, " + server + "}]\n" + text + "  server: s\n"
	}
	text += "  nodes:\n"
	for _, node := range nodes {
		text += "  - {id: " + node.ID + ", run: '" + strings.ReplaceAll(node.Run, "'", "''") + "', env: {OUT: '" + f.Out + "'}, " + node.With + "}\n"
	}
	k.Write(name+"/infra/test/servers.yaml", text)
	k.Write(name+"/infra/test/dag.yaml", "composition: {formulas: [{formula_id: f}]}\n")
	f.Dir = filepath.Join(k.Dir, name)
	return f
}

// Read returns a file of $OUT, or "" if it is missing.
func (f *Formula) Read(name string) string {
	content, _ := os.ReadFile(filepath.Join(f.Out, name))
	return string(content)
}

// Await waits until a file of $OUT ends a line, and returns its trimmed text.
func (f *Formula) Await(name string) string {
	f.k.t.Helper()
	testkit.Eventually(f.k.t, "a command has written "+name, func() bool { return strings.HasSuffix(f.Read(name), "\n") })
	return strings.TrimSpace(f.Read(name))
}

// Release ends every Hold.
func (f *Formula) Release() {
	if err := os.WriteFile(filepath.Join(f.Out, "release"), nil, 0o600); err != nil {
		f.k.t.Fatal(err)
	}
}

// FormulaRun is a `kedge dag run` in progress.
type FormulaRun struct {
	*Process
	ID string
}

var startedExecution = regexp.MustCompile(`(?:started|attached to) execution (\d+)`)

// Start runs the workspace with --json in the background, and waits for its execution's id.
func (f *Formula) Start() FormulaRun {
	f.k.t.Helper()
	p := f.k.Start("dag", "run", f.Dir, "--json")
	return FormulaRun{p, StartedExecution(p)}
}

// StartedExecution waits until a command has named its execution, and returns the id.
func StartedExecution(p *Process) string {
	p.t.Helper()
	p.Await("it named its execution", func() bool { return startedExecution.MatchString(p.Stderr()) })
	return startedExecution.FindStringSubmatch(p.Stderr())[1]
}
