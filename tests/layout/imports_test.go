// Package layout_test holds the rules on what may import what.
package layout_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

const module = "github.com/kedgeworks/kedge/"

// list returns, for each package of the module, the import paths in one of `go list`'s fields.
func list(t *testing.T, field string) map[string][]string {
	cmd := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "./...")
	cmd.Dir = testkit.RepoRoot(t)
	output, err := cmd.Output()
	require.NoError(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(string(output)) {
		paths := strings.Fields(line)
		packages[strings.TrimPrefix(paths[0], module)] = paths[1:]
	}
	return packages
}

func under(path string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return path == root || strings.HasPrefix(path, root+"/") })
}

func TestFoldersImportOnlyWhatIsBelowThem(t *testing.T) {
	allowed := map[string][]string{
		"schemas":    {},
		"internal":   {"schemas"},
		"workflows":  {"schemas", "internal"},
		"activities": {"schemas", "internal"},
		"starter":    {"schemas", "internal"},
		"workers":    {"schemas", "internal", "workflows", "activities"},
	}
	for name, imports := range list(t, "Imports") {
		folder, _, _ := strings.Cut(name, "/")
		below, ruled := allowed[folder]
		for _, path := range imports {
			if own, isOwn := strings.CutPrefix(path, module); isOwn && ruled {
				assert.True(t, under(own, append(below, folder)...), "%s imports %s", name, own)
			}
		}
	}
}

func TestPureCoresAndWorkflowsImportNoIO(t *testing.T) {
	imports := list(t, "Imports")
	var check func(name, via string)
	check = func(name, via string) {
		require.Contains(t, imports, name)
		for _, path := range imports[name] {
			isIO := path == "os" || path == "net" || under(path, "os/exec", "net/http", "database/sql", "syscall", "github.com/nats-io", "github.com/jackc", "gocloud.dev")
			assert.False(t, isIO, "%s imports %s", via, path)
			// The cores use only userfile's parser, which is pure.
			if own, isOwn := strings.CutPrefix(path, module); isOwn && own != "internal/userfile" {
				check(own, via+" → "+own)
			}
		}
	}
	for name := range imports {
		if under(name, "workflows", "schemas", "internal/cluster", "internal/dag", "internal/rollout", "internal/fleet", "internal/job",
			"internal/scheduler", "internal/federation", "internal/manifest") {
			check(name, name)
		}
	}
}

func TestHeavyDependenciesStayWhereTheyBelong(t *testing.T) {
	packages := list(t, "Deps")
	require.Contains(t, packages, "cmd/kedge-agent")
	for name, dependencies := range packages {
		for _, path := range dependencies {
			if name != "cmd/kedge" && name != "internal/embedded" {
				require.False(t, under(path, "go.temporal.io/server"), "%s links %s", name, path)
			}
			if name == "cmd/kedge-agent" {
				require.False(t, under(path, "go.temporal.io", "github.com/nats-io", "gocloud.dev", "github.com/aws", "cloud.google.com"), "the agent links %s", path)
			}
		}
	}
}
