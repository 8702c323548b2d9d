package dagview_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagview"
	"github.com/kedgeworks/kedge/schemas"
)

func failedRun() (*dag.Shape, []schemas.TaskReport) {
	shape := &dag.Shape{
		Formulas: []dag.FormulaShape{{ID: "db", End: 2, Server: "db-0"}},
		Tasks:    []dag.TaskShape{{ID: `a"]<b>\`}, {ID: "undo", Needs: []dag.Need{{Trigger: dag.OnFailure}}}},
	}
	return shape, []schemas.TaskReport{
		{Name: shape.Name(0), Status: "failed", StartedAt: time.Unix(1, 0), DurationMS: 1500, Reason: "exit status 3", LastLines: []string{"\x1b[2Jdisk\rfull"}},
		{Name: shape.Name(1), Status: "pending"},
	}
}

func TestNamesStayTextInExports(t *testing.T) {
	shape, reports := failedRun()
	drawing, err := dagview.Draw("dev", shape, reports)
	require.NoError(t, err)

	require.Contains(t, drawing.DOT(), `"db::a\"]<b>\\" [label="a\"]<b>\\\nfailed", fillcolor="#fca5a5"];`)
	require.Contains(t, drawing.DOT(), `"db::a\"]<b>\\" -> "db::undo" [label="OnFailure", style=dashed];`)
	require.Equal(t, `flowchart LR
  subgraph f0["db on db-0"]
    t0["db::a#34;#93;#60;b#62;#92; (failed)"]
    t1["db::undo (pending)"]
  end
  t0 -.->|OnFailure| t1
  classDef failed fill:#fca5a5,color:#000000
  class t0 failed
  classDef pending fill:#ffffff,color:#000000
  class t1 pending
`, drawing.Mermaid())
}

func TestTreeShowsDurationsAndHarmlessLastLines(t *testing.T) {
	shape, reports := failedRun()
	require.Equal(t, `db on db-0
├─ ✗ db::a"]<b>\  failed  1.5s  exit status 3
│      disk full
└─ · db::undo     pending
1 failed, 1 pending`, strings.Join(dagview.Tree(shape, reports, dagview.Style{}), "\n"))
}

func TestTreeFitsTheScreen(t *testing.T) {
	shape := &dag.Shape{Formulas: []dag.FormulaShape{{ID: "f", End: 100}}, Tasks: make([]dag.TaskShape, 100)}
	reports := make([]schemas.TaskReport, 100)
	for i := range reports {
		reports[i].Status = []string{"succeeded", "running"}[i/50]
	}
	lines := dagview.Tree(shape, reports, dagview.Style{MaxLines: 10})
	require.Len(t, lines, 10)
	require.Contains(t, lines[1], "running")
	require.Equal(t, "50 succeeded, 50 running", lines[9])
}
