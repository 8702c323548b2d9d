package dag_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/dagview"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestANewWorkspaceIsCheckedAndDrawnWithoutState(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	k.OK("dag", "new", "site")
	require.Equal(t, []string{"file_exists"}, k.Run("dag", "new", "site", "--json").Exits(1).Envelope().Codes())
	require.Equal(t, "CROSS_REF_OK\n", k.OK("dag", "validate", "site", "--infra", "dev").Stdout)
	require.Equal(t, k.OK("dag", "show", "site").Stdout, k.OK("dag", "run", "site", "--dry-run").Stdout)
	require.Contains(t, k.OK("dag", "export", "site").Stdout, `"prepare::count" -> "announce::health-gate"`)
	require.Len(t, harness.Decode[dagview.Drawing](k.OK("dag", "export", "site", "--format", "JSON")).Edges, 3)
	k.Run("dag", "export", "site", "--format", "png").Exits(2)

	state, err := os.ReadDir(k.DataDir)
	require.NoError(t, err)
	require.Empty(t, state)
	require.Contains(t, k.OK("dag", "run", "site").Stdout, "4 succeeded")
}

func TestEveryProblemIsReportedAndNothingRuns(t *testing.T) {
	t.Parallel()
	f := newFixture(t, harness.New(t)).define(`
formulas:
- id: a
  server: nowhere
  nodes:
  - {id: x, run: 'true', depends_on: [y]}
  - {id: y, run: 'if true', depends_on: [x, z]}
  - {id: y, run: 'true'}
  - {id: "p::q", run: 'true'}
- {id: empty, nodes: []}
`, `composition: {formulas: [{formula_id: a, health_gate: {command: 'true'}}, {formula_id: empty}, {formula_id: b}]}`)
	want := []string{"unknown_server", "cycle", "shell_syntax", "unknown_node", "duplicate_id", "invalid_id", "empty_formula", "gate_without_depends_on", "unknown_formula"}
	require.ElementsMatch(t, want, f.json(1, "dag", "validate", f.dir).Codes())
	require.ElementsMatch(t, want, f.run(1).Codes())
	require.Empty(t, f.Executions())
}
