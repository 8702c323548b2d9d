package workspace_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/workspace"
	"github.com/kedgeworks/kedge/schemas"
)

const onlyF = "composition: {formulas: [{formula_id: f}]}"

func write(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		require.NoError(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o755))
	}
	return dir
}

func load(t *testing.T, servers, order string) (*workspace.Workspace, error) {
	return workspace.Load(t.Context(), write(t, map[string]string{
		"infra/dev/servers.yaml": servers, "infra/dev/dag.yaml": order, "taskservs/postgres/install": "#!/bin/sh\n", "migrate.sh": "",
	}), "")
}

func places(err error) (found []string) {
	for _, d := range diag.From(err) {
		found = append(found, fmt.Sprintf("%s:%d %s", filepath.Base(d.Path), d.Line, d.Code))
	}
	return found
}

func TestLoadMergesFormulas(t *testing.T) {
	w, err := load(t, `
servers:
  - {name: db-0, ssh: deploy@db-0.internal}
  - {name: builders, pool: build}
formulas:
  - id: app
    server: builders
    nodes:
      - {id: notify, http: {url: "https://hooks.internal/x", body: {ok: true}, secret_headers: {authorization: HOOK}}}
      - {id: start, run: [./app, --port, 0080], output: JSONL, timeout: 90, env: {V: 1.10}, secrets: [TOKEN, {name: KEY, file: /run/key}]}
    edges: [{from: start, to: notify, kind: always}]
  - id: database
    server: db-0
    nodes:
      - {id: install, taskserv: {name: postgres, params: {port: 5432, path: /srv, max-conns: 9, tags: [a]}}, parallel: false}
      - {id: migrate, run: "sh './migrate.sh' > migrate.log", depends_on: [{node_id: install, kind: on_success}], on_error: RETRY, max_retries: 2}
`, `
composition:
  fail_fast: true
  formulas:
    - formula_id: app
      depends_on: [{formula_id: database, condition: Completed}]
      health_gate: {command: ./replicas.sh, expect: 3, timeout_seconds: 60, interval_seconds: 0.5}
    - formula_id: database
`)
	require.NoError(t, err)
	require.Empty(t, w.Warnings)
	require.Equal(t, dag.Shape{
		MaxParallel: 8, FailFast: true,
		Formulas: []dag.FormulaShape{
			{ID: "database", End: 2, Server: "db-0"},
			{ID: "app", First: 2, End: 5, Needs: []dag.Need{{On: 0}}, Server: "builders", Pool: "build"},
		},
		Tasks: []dag.TaskShape{
			{ID: "install", Kind: dag.KindTaskserv, Exclusive: true},
			{ID: "migrate", Kind: dag.KindRun, Needs: []dag.Need{{On: 0}}, Retries: 2},
			{ID: "health-gate", Formula: 1, Kind: dag.KindGate},
			{ID: "start", Formula: 1, Kind: dag.KindRun, Needs: []dag.Need{{On: 2}}},
			{ID: "notify", Formula: 1, Kind: dag.KindHTTP, Needs: []dag.Need{{On: 3, Trigger: dag.Always}}},
		},
	}, w.Graph.Shape)

	actions := w.Graph.Actions
	require.Equal(t, &schemas.Command{
		Argv: []string{"./taskservs/postgres/install"}, SSH: "deploy@db-0.internal", Output: schemas.FormatText,
		Env: map[string]string{"port": "5432", "PORT": "5432", "path": "/srv", "max_conns": "9", "MAX_CONNS": "9", "tags": `["a"]`, "TAGS": `["a"]`},
	}, actions[0].Command)
	require.Equal(t, []string{"migrate.sh"}, actions[1].Files)
	require.Equal(t, &schemas.Poll{Expect: new("3"), Interval: 500 * time.Millisecond}, actions[2].Command.Poll)
	require.Equal(t, &schemas.Command{
		Argv: []string{"./app", "--port", "0080"}, Env: map[string]string{"V": "1.10"}, Output: schemas.FormatJSONL, Timeout: 90 * time.Second,
		Secrets: []schemas.Secret{{Name: "TOKEN"}, {Name: "KEY", File: "/run/key"}},
	}, actions[3].Command)
	require.Equal(t, &dag.HTTP{
		Method: "POST", URL: "https://hooks.internal/x", Body: `{"ok":true}`, Headers: map[string]string{"Content-Type": "application/json"},
		SecretHeaders: []schemas.Secret{{Name: "Authorization", Env: "HOOK"}}, Output: schemas.FormatText, Timeout: time.Minute,
	}, actions[4].HTTP)
}

func TestEveryProblemIsReportedInOnePass(t *testing.T) {
	_, err := load(t, `formulas:
  - id: f
    server: nowhere
    nodes:
      - {id: a, run: x, depends_on: [c]}
      - {id: b, run: x, depends_on: [a]}
      - {id: c, run: x, depends_on: [b, ghost]}
      - {id: c, run: x}
      - {id: "x::y", run: x}
      - {id: quote, run: "echo 'open"}
      - {id: slip, run: x, depends: [a]}
  - {id: empty, nodes: []}
`, `composition:
  formulas:
    - {formula_id: f, health_gate: {command: "if true"}}
    - {formula_id: empty, depends_on: [empty]}
    - {formula_id: emtpy}
`)
	require.Equal(t, []string{
		"servers.yaml:3 unknown_server", "servers.yaml:5 cycle", "servers.yaml:7 unknown_node", "servers.yaml:8 duplicate_id",
		"servers.yaml:9 invalid_id", "servers.yaml:10 shell_syntax", "servers.yaml:11 unknown_key", "servers.yaml:12 empty_formula",
		"dag.yaml:3 shell_syntax", "dag.yaml:3 gate_without_depends_on", "dag.yaml:4 cycle", "dag.yaml:5 unknown_formula",
	}, places(err))
	require.ErrorContains(t, err, "f::a -> f::c -> f::b -> f::a")
	require.ErrorContains(t, err, `did you mean "empty"?`)
}

func TestBadNodes(t *testing.T) {
	for node, want := range map[string]string{
		`{id: n}`:                                                        "does nothing",
		`{run: x}`:                                                       "has no id",
		`{id: "n\e[2J", run: x}`:                                         "invisible character",
		`{id: n, run: x, http: "http://h"}`:                              "has run and http",
		`{id: n, run: []}`:                                               "command is empty",
		`{id: n, run: {echo a: b}}`:                                      "put quotes around",
		`{id: n, run: x, on_error: retyr}`:                               `did you mean "Retry"?`,
		`{id: n, run: x, max_retries: -1}`:                               "from 0 to 255",
		`{id: n, run: x, timeout: 0}`:                                    "above zero",
		`{id: n, run: x, env: {A-B: 1}}`:                                 "cannot name an environment variable",
		`{id: n, run: x, env: {A: 1}, secrets: [A]}`:                     "sets the variable A twice",
		`{id: n, run: x, env: {KEDGE_RESULT_URN: 1}}`:                    "Kedge sets",
		`{id: n, taskserv: ../x}`:                                        "cannot name a taskserv",
		`{id: n, taskserv: postgre}`:                                     `did you mean "postgres"?`,
		`{id: n, http: "ftp://h"}`:                                       "not an http or https address",
		`{id: n, http: "http://u:p@h"}`:                                  "holds credentials",
		`{id: n, http: "http://h", env: {A: 1}}`:                         "env has no effect",
		`{id: n, run: x, when: "1 +"}`:                                   "expression is not valid",
		`{id: n, run: x, when: 'result("up") > 1'}`:                      "does not depend on it",
		`{id: n, run: x, inputs: {IN: ghost}}`:                           `unknown node "f::ghost"`,
		`{id: n, run: x, env_from: {A: item}}`:                           "have no value here",
		`{id: n, run: x, for_each: 3}`:                                   "neither a list nor an expression",
		`{id: n, cluster_apply: ../prod}`:                                "outside the workspace",
		`{id: n, rollout: {fleet: f.json, channel: c}}`:                  "there is no",
		`{id: n, job: {command: x, memory: lots}}`:                       "is not a size",
		`{id: n, approval: "Ship?", on_error: Retry}`:                    "cannot be retried",
		`{id: n, run: x, depends_on: [{kind: Always}]}`:                  "node_id is missing",
		`{id: n, run: x, depends_on: [up, {node_id: up, kind: Always}]}`: "given twice",
	} {
		_, err := load(t, "formulas:\n- id: f\n  nodes:\n  - {id: up, run: x}\n  - "+node, onlyF)
		require.ErrorContains(t, err, want, node)
		require.Len(t, diag.From(err), 1, node)
		require.Equal(t, 5, diag.From(err)[0].Line, node)
		require.NotEmpty(t, diag.From(err)[0].Remedy, node)
	}
}

func TestHarmlessSlipsAreWarnings(t *testing.T) {
	w, err := load(t, "formulas:\n- {id: f, nodes: [{id: n, run: x, max_retries: 2}]}\n- {id: spare, nodes: [{id: n, run: x}]}", onlyF)
	require.NoError(t, err)
	require.Equal(t, []string{"servers.yaml:2 retries_unused", "servers.yaml:3 unused_formula"}, places(w.Warnings))
	require.Zero(t, w.Graph.Shape.Tasks[0].Retries)
}

func TestChoosingTheInfraAndItsFiles(t *testing.T) {
	const servers = `{"formulas": [{"id": "f", "nodes": [{"id": "n", "run": "x"}]}]}`
	dir := write(t, map[string]string{
		"infra/dev/servers.json": servers, "infra/dev/dag.yml": onlyF,
		"infra/prod/servers.json": servers, "infra/prod/servers.yaml": servers,
	})
	for infra, want := range map[string][]string{
		"dev":  nil,
		"":     {"infra:0 ambiguous_infra"},
		"deb":  {"infra:0 unknown_infra"},
		"prod": {"servers.json:0 ambiguous_file", "dag.yaml:0 file_not_found"},
	} {
		_, err := workspace.Load(t.Context(), dir, infra)
		require.Equal(t, want, places(err))
	}
	_, err := workspace.Load(t.Context(), t.TempDir(), "")
	require.True(t, diag.HasCode(err, "not_a_workspace"))
}

// The stand-in for nickel prints the file, which is JSON, or fails on request.
func TestNickelFilesAreExported(t *testing.T) {
	standIn := write(t, map[string]string{"nickel": `#!/bin/sh
[ "$1" = export ] || exit 2
read -r text < "$2"
[ "$text" = broken ] && { echo "error: unbound identifier" >&2; exit 1; }
printf '%s\n' "$text"
`})
	loadNickel := func(servers string) (*workspace.Workspace, error) {
		return workspace.Load(t.Context(), write(t, map[string]string{"infra/dev/servers.ncl": servers + "\n", "infra/dev/dag.yaml": onlyF}), "")
	}
	t.Setenv("PATH", standIn)
	w, err := loadNickel(`{"formulas": [{"id": "f", "nodes": [{"id": "n", "run": "x", "on_error": "Continue"}]}]}`)
	require.NoError(t, err)
	require.True(t, w.Graph.Shape.Tasks[0].Tolerated)

	_, err = loadNickel(`{"formulas": [{"id": "f", "nodes": []}]}`)
	require.Equal(t, []string{"servers.ncl:0 empty_formula"}, places(err))
	_, err = loadNickel("broken")
	require.ErrorContains(t, err, "unbound identifier")

	t.Setenv("PATH", t.TempDir())
	_, err = loadNickel("{}")
	require.Equal(t, []string{"servers.ncl:0 nickel_missing"}, places(err))
}

func TestTooManyTasksAreRefused(t *testing.T) {
	_, err := load(t, "formulas: [{id: f, nodes: ["+strings.Repeat("{id: n, run: [x]},", dag.MaxTasks+1)+"]}]", onlyF)
	require.Equal(t, []string{"dag.yaml:1 graph_too_large"}, places(err))
}

func TestNewWritesAValidWorkspaceOnce(t *testing.T) {
	dir := t.TempDir()
	_, err := workspace.New(dir, "staging")
	require.NoError(t, err)
	w, err := workspace.Load(t.Context(), dir, "staging")
	require.NoError(t, err)
	require.Empty(t, w.Warnings)
	_, err = workspace.New(dir, "staging")
	require.True(t, diag.HasCode(err, "file_exists"))
}

func TestABlankSafeguardIsRefused(t *testing.T) {
	_, err := load(t, `formulas:
  - id: f
    server:
    nodes:
      - id: a
        run: x
        when:
        env: {when: }
  - {id: g, server: null, nodes: [{id: a, run: x}]}
`, "composition: {formulas: [{formula_id: f}, {formula_id: g, depends_on: [f], health_gate: {command: x, expect: null}}]}")
	require.Equal(t, []string{"servers.yaml:3 invalid_value", "servers.yaml:7 invalid_value", "dag.yaml:1 invalid_value"}, places(err))
}

func TestFilesAsOtherProgramsWriteThem(t *testing.T) {
	w, err := workspace.Load(t.Context(), write(t, map[string]string{
		"infra/dev/servers.JSON": `{"formulas": [{"id": "f", "server": null, "nodes": [{"id": "a", "run": "x", "timeout": 1.5e+02}]}]}`,
		"infra/dev/dag.YAML":     onlyF,
	}), "")
	require.NoError(t, err)
	require.Equal(t, 150*time.Second, w.Graph.Actions[0].Command.Timeout)
}
