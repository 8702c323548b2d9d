package cli

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

// run has no host, so a command that tried to start a server would fail.
func run(args ...string) (code int, stdout, stderr string) {
	var out, errs bytes.Buffer
	code = Main(nil, args, &out, &errs)
	return code, out.String(), errs.String()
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
		"statsu 7":           `"status"`,
		"wal":                "verify",
		"events 7 --folow":   "--follow",
		"status":             "kedge status [flags] ID",
		"status 7 8":         "kedge status [flags] ID",
		"status seven":       "kedge list",
		"list --limit many":  "kedge list [flags]",
		"result get 7":       "kedge result list",
		"job run echo -n hi": "put -- before",
	} {
		code, stdout, _ := run(append(strings.Fields(given), "--json")...)
		assert.Equal(t, exitUsage, code, given)
		var envelope struct {
			OK          bool
			Diagnostics []schemas.Diagnostic
		}
		require.NoError(t, json.Unmarshal([]byte(stdout), &envelope), given)
		assert.False(t, envelope.OK)
		assert.Equal(t, codeUsage, envelope.Diagnostics[0].Code, given)
		assert.Contains(t, envelope.Diagnostics[0].Remedy, remedy, given)
	}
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
