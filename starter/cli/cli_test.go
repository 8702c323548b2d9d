package cli

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/schemas"
)

// run has no host, so a command that tried to start a server would fail.
func run(args ...string) (code int, stdout, stderr string) {
	var out, errs bytes.Buffer
	code = Main(nil, args, &out, &errs)
	return code, out.String(), errs.String()
}

func succeed(t *testing.T, args ...string) {
	t.Helper()
	code, _, stderr := run(args...)
	require.Equal(t, exitDone, code, stderr)
}

// refusal runs a command that must end with the exit code, and returns its last diagnostic.
func refusal(t *testing.T, want int, args ...string) schemas.Diagnostic {
	t.Helper()
	code, stdout, _ := run(append(args, "--json")...)
	require.Equal(t, want, code, "%q: %s", args, stdout)
	var envelope struct {
		OK          bool
		Diagnostics []schemas.Diagnostic
	}
	require.NoError(t, json.Unmarshal([]byte(stdout), &envelope))
	require.False(t, envelope.OK)
	return envelope.Diagnostics[len(envelope.Diagnostics)-1]
}

// parse reads a command line, and calls look in place of the command.
func parse(t *testing.T, look func(*invocation) error, args ...string) {
	t.Helper()
	_, _, found := findCommand(args)
	defer func(own func(*invocation) error) { found.run = own }(found.run)
	found.run = look
	succeed(t, args...)
}

func TestFlagsMayStandAnywhere(t *testing.T) {
	for given, want := range map[string]string{
		"events 7 --follow":                 "events --follow -- 7",
		"--data-dir d events 7":             "events --data-dir d -- 7",
		"wal --json verify 7 --data-dir=d":  "wal verify --json --data-dir=d -- 7",
		"events --json -- --follow":         "events --json -- --follow",
		"events -1 --data-dir events":       "events --data-dir events -- -1",
		"help wal verify":                   "wal verify --help",
		"events 7 --no-such-flag --help":    "events --help",
		"--data-dir wal --json wal verify ": "wal verify --data-dir wal --json --",
	} {
		got, err := orderArguments(strings.Fields(given))
		require.NoError(t, err, given)
		assert.Equal(t, want, strings.Join(got, " "))
	}
}

func TestBadUsageExits2WithARemedy(t *testing.T) {
	t.Setenv("KEDGE_DATA_DIR", t.TempDir())
	for given, remedy := range map[string]string{
		"statsu 7":                `"status"`,
		"wal":                     "verify",
		"events 7 --folow":        "--follow",
		"status":                  "kedge status [flags] ID",
		"status 7 8":              "kedge status [flags] ID",
		"status seven":            "kedge list",
		"list --limit many":       "kedge list [flags]",
		"result get 7":            "kedge result list",
		"job run echo -n hi":      "put -- before",
		"wait 7 --timeout -1s":    "90s",
		"dag run a --config b":    "kedge dag run [flags] [DIR]",
		"cluster apply --config=": "name a directory",
	} {
		problem := refusal(t, exitUsage, strings.Fields(given)...)
		assert.Equal(t, codeUsage, problem.Code, given)
		assert.Contains(t, problem.Remedy, remedy, given)
	}
}

func TestAnEmptyArgumentIsRefused(t *testing.T) {
	assert.Equal(t, "DIR is empty", refusal(t, exitUsage, "dag", "run", "").Message)
	assert.Equal(t, "TASK is empty", refusal(t, exitUsage, "dag", "approve", "7", "").Message)
	assert.Equal(t, "RELEASE is empty", refusal(t, exitUsage, "quarantine", "clear", "prod", "").Message)
}

func TestAFailureUnderATimeoutIsNoInterruption(t *testing.T) {
	t.Setenv("NATS_URL", "")
	assert.Equal(t, "stack_not_running", refusal(t, exitFailed, "wait", "7", "--timeout", "1d", "--data-dir", t.TempDir()).Code)
}

func TestADirectoryIsAnArgumentOrAFlag(t *testing.T) {
	for _, group := range []string{"dag", "cluster"} {
		first, second := t.TempDir(), t.TempDir()
		succeed(t, group, "new", first)
		succeed(t, group, "validate", "--config", first)
		succeed(t, group, "new", "--config", second)
		succeed(t, group, "validate", second)
	}
}

func TestFilesThatTheUserNames(t *testing.T) {
	t.Setenv("KEDGE_DATA_DIR", t.TempDir())
	t.Chdir(t.TempDir())
	succeed(t, "cluster", "new")
	require.NoError(t, os.Symlink("target", "link"))
	succeed(t, "cluster", "plan", "-o", "link")
	assert.FileExists(t, "target", "it wrote through the link")
	assert.Equal(t, "file_exists", refusal(t, exitFailed, "backup", "link", "--force").Code)

	below := filepath.Join("target", "file")
	assert.Equal(t, "file_unwritable", refusal(t, exitFailed, "cluster", "plan", "--out", below).Code)
	assert.Equal(t, "file_unwritable", refusal(t, exitFailed, "fleet", "keygen", "--key", below).Code)
	for _, args := range [][]string{{"restore"}, {"cluster", "load"}, {"fleet", "sign"}, {"fleet", "verify", "m.json", "--trust"}} {
		problem := refusal(t, exitFailed, append(args, "missing")...)
		assert.Equal(t, "missing file_not_found", problem.Path+" "+problem.Code, args)
	}
}

func TestValuesKeepTheirSpacesAndTypes(t *testing.T) {
	t.Setenv("KEDGE_DATA_DIR", t.TempDir())
	parse(t, func(in *invocation) error {
		spec, err := in.jobSpec()
		assert.Equal(t, map[string]string{"PROMPT": "a, b: "}, spec.Env)
		assert.EqualValues(t, 90_000, spec.TimeoutMS)
		return err
	}, "job", "run", "-e", "PROMPT=a, b: ", "--timeout", "90", "true")
	parse(t, func(in *invocation) error {
		params, err := in.queryParams(&query.Decl{Params: []query.Param{
			{Name: "on", Type: schema.Type{Scalar: schema.Bool}}, {Name: "text", Type: schema.Type{Scalar: schema.String}},
		}})
		assert.JSONEq(t, `{"on": true, "text": "true"}`, string(schemas.MustJSON(params)))
		return err
	}, "cluster", "query", "q", "--param", "on=true", "--param", "text=true")
}

func TestAnItemHasTheNameThatItsRunGaveIt(t *testing.T) {
	assert.Equal(t, "f::x[2] (attempt 3)", stepLabel(schemas.URN{Step: "f::x", Frame: 1, Row: 2, Attempt: 3}))
	assert.Equal(t, "dispatch[1/0]", stepLabel(schemas.URN{Step: "dispatch", Frame: 1, Attempt: 1}))
}

func TestEveryCommandHasHelpWithAnExampleThatParses(t *testing.T) {
	for _, c := range commands {
		code, stdout, _ := run(append(strings.Fields(c.name), "--help")...)
		assert.Equal(t, exitDone, code, c.name)
		assert.Contains(t, stdout, "Example:", c.name)
		assert.Contains(t, c.example, " "+c.name)
		if group, _, nested := strings.Cut(c.name, " "); nested {
			assert.NotEmpty(t, groups[group], "the group %s has no summary", group)
		}
		for line := range strings.Lines(c.example) {
			_, typed, _ := strings.Cut(strings.ReplaceAll(line, `"$KEDGE_BIN"`, "kedge"), "kedge ")
			words := strings.Fields(typed)
			if end := slices.IndexFunc(words, func(word string) bool { return strings.ContainsAny(word, "|&>)#") }); end >= 0 {
				words = words[:end]
			}
			_, err := orderArguments(words)
			assert.NoError(t, err, line)
		}
	}
}
