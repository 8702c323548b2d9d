package cli

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/settings"
)

var update = flag.Bool("update", false, "write the tables of docs/reference.md again")

func TestTheReferenceListsEveryCommandAndSetting(t *testing.T) {
	const path, marker = "../../docs/reference.md", "<!-- The rest is written by: go test ./starter/cli -update -->\n"
	cell := strings.NewReplacer("|", `\|`, "`", "").Replace
	tables := "\n## Commands\n\n| Command | Does |\n|---|---|\n"
	for _, c := range slices.SortedFunc(slices.Values(commands), func(a, b command) int { return strings.Compare(a.name, b.name) }) {
		tables += fmt.Sprintf("| `%s` | %s |\n", cell(strings.TrimSpace("kedge "+c.name+" "+c.args)), cell(c.summary))
	}
	tables += "\n## Settings\n\n| Flag | Variable | Role | Meaning | Default |\n|---|---|---|---|---|\n"
	for _, field := range settings.Fields() {
		tables += fmt.Sprintf("| `--%s` | `%s` | %s | %s | %s |\n", field.Flag, field.Env, strings.Join(field.Roles, ", "), cell(field.Usage), field.Default)
	}

	page, err := os.ReadFile(path)
	require.NoError(t, err)
	written, generated, _ := strings.Cut(string(page), marker)
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(written+marker+tables), 0o644))
		return
	}
	require.Equal(t, tables, generated, "run: go test ./starter/cli -update")
}
