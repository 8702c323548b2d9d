package dag_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

func drawShape(t *rapid.T) *dag.Shape {
	words := func(prefix string, i int, extras ...string) string {
		text := fmt.Sprint(prefix, i)
		for on := range i {
			if mark := rapid.SampledFrom([]string{"", "", "", "<", "<", "!", "*"}).Draw(t, "need"); mark != "" {
				text += fmt.Sprint(" ", mark, prefix, on)
			}
		}
		for _, extra := range extras {
			if rapid.IntRange(0, 4).Draw(t, extra) == 4 && (extra != "gate" || strings.ContainsAny(text, "<!*")) {
				text += " " + extra
			}
		}
		return text
	}
	var lines []string
	for f := range rapid.IntRange(1, 4).Draw(t, "formulas") {
		var nodes []string
		for n := range rapid.IntRange(1, 5).Draw(t, "nodes") {
			nodes = append(nodes, words("n", n, "continue", "alone", "each"))
		}
		lines = append(lines, words("f", f, "gate", "alone")+": "+strings.Join(nodes, ";"))
	}
	spec := specOf(lines...)
	spec.Composition.MaxParallel = rapid.IntRange(1, 4).Draw(t, "limit")
	spec.Composition.FailFast = rapid.Bool().Draw(t, "fail_fast")
	return &merged(t, spec).Shape
}

// world is what outlives a scheduler: the record, and which units fail.
type world struct {
	t      *rapid.T
	shape  *dag.Shape
	record *dag.Record
	fails  map[dag.Unit]bool
}

func newWorld(t *rapid.T, shape *dag.Shape, fails map[dag.Unit]bool) *world {
	return &world{t: t, shape: shape, fails: fails, record: dag.NewRecord(shape, 1)}
}

func (w *world) restart() *dag.Scheduler { return dag.NewScheduler(w.shape, w.record.Progress()) }

func (w *world) write(changes []schemas.DAGChange) {
	for _, change := range changes {
		if unit, isUnit := w.record.UnitNamed(change); isUnit {
			was := w.record.Outcome(unit).Status
			require.False(w.t, was.Ended() || was == dag.Running && change.Kind == schemas.DAGTaskStarted, "a change was reported again")
		} else {
			at := slices.IndexFunc(w.shape.Formulas, func(f dag.FormulaShape) bool { return f.ID == change.Formula })
			require.Equal(w.t, change.Kind == schemas.DAGFormulaEnded, w.record.Progress().Formulas.At(at) == dag.Running)
			require.False(w.t, w.record.Progress().Formulas.At(at).Ended())
		}
		require.NoError(w.t, w.record.Change(change, time.Time{}))
	}
}

func (w *world) begin(unit dag.Unit) {
	require.Equal(w.t, dag.Running, w.record.Outcome(unit).Status, "a unit was handed out that the record does not hold as running")
	task, progress := w.shape.Tasks[unit.Task], w.record.Progress()
	for _, need := range task.Needs {
		require.True(w.t, progress.Tasks.At(need.On).Ended())
	}
	for _, need := range w.shape.Formulas[task.Formula].Needs {
		require.True(w.t, progress.Formulas.At(need.On).Ended())
	}
}

func (w *world) checkOverlap(running []dag.Unit) {
	working := slices.DeleteFunc(slices.Clone(running), func(u dag.Unit) bool { return w.shape.Tasks[u.Task].Kind == dag.KindGate })
	require.LessOrEqual(w.t, len(working), w.shape.MaxParallel)
	for _, unit := range working {
		task := w.shape.Tasks[unit.Task]
		require.False(w.t, task.Exclusive && len(working) > 1)
		for _, other := range running {
			require.False(w.t, w.shape.Formulas[task.Formula].Exclusive && w.shape.Tasks[other.Task].Formula != task.Formula)
		}
	}
}

// run ends units in a random order. With crashes, it also throws the scheduler
// away at random moments, some of them part-way through writing its changes.
func (w *world) run(crashes int) {
	s := w.restart()
	for {
		var units []dag.Unit
		for unit, ok := s.Next(); ok; unit, ok = s.Next() {
			units = append(units, unit)
		}
		changes := s.Changes()
		if crashes > 0 && rapid.IntRange(0, 3).Draw(w.t, "crash") == 3 {
			w.write(changes[:rapid.IntRange(0, len(changes)).Draw(w.t, "written")])
			s, crashes = w.restart(), crashes-1
			continue
		}
		w.write(changes)
		for _, unit := range units {
			w.begin(unit)
		}
		if s.Done() {
			require.Empty(w.t, s.Running())
			return
		}
		require.NotEmpty(w.t, s.Running(), "the run is stuck")
		w.checkOverlap(s.Running())
		w.end(s, rapid.SampledFrom(s.Running()).Draw(w.t, "unit"))
	}
}

func (w *world) end(s *dag.Scheduler, unit dag.Unit) {
	if _, drawn := w.fails[unit]; !drawn {
		w.fails[unit] = rapid.IntRange(0, 4).Draw(w.t, "fails") == 4
	}
	switch {
	case w.fails[unit]:
		s.End(unit, dag.Outcome{Status: dag.Failed})
	case unit.Part == dag.Whole && w.shape.Tasks[unit.Task].FansOut:
		s.Expand(unit.Task, unit.Task%4)
	default:
		s.End(unit, dag.Outcome{Status: dag.Succeeded})
	}
	for _, stopped := range s.Stops() {
		s.End(stopped, dag.Outcome{Status: dag.Cancelled})
	}
}

func TestAnyRunEndsAndCrashesChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shape, fails := drawShape(t), map[dag.Unit]bool{}
		calm, crashing := newWorld(t, shape, fails), newWorld(t, shape, fails)
		calm.run(0)
		crashing.run(6)
		for i := range shape.Tasks {
			require.True(t, crashing.record.Progress().Tasks.At(i).Ended())
		}
		if !shape.FailFast { // what fail_fast catches depends on the order of endings
			require.Equal(t, calm.record.Progress(), crashing.record.Progress())
		}
	})
}

func TestAGraphIsRefusedExactlyWhenItHasACycle(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const n = 6
		var edge, path [n][n]bool
		var nodes []string
		for i := range n {
			node := fmt.Sprint(i)
			for _, on := range rapid.SliceOfN(rapid.IntRange(0, n-1), 0, 2).Draw(t, "needs") {
				node, edge[i][on] = fmt.Sprint(node, " <", on), true
			}
			nodes = append(nodes, node)
		}
		path = edge
		cyclic := false
		for k := range n {
			for i := range n {
				for j := range n {
					path[i][j] = path[i][j] || path[i][k] && path[k][j]
					cyclic = cyclic || path[i][i]
				}
			}
		}
		graph, problems := dag.Merge(specOf("f: " + strings.Join(nodes, ";")))
		require.Equal(t, cyclic, graph == nil)
		for _, problem := range problems {
			steps := strings.Split(strings.TrimPrefix(problem.Message, "dependency cycle: f::"), " -> f::")
			require.Equal(t, steps[0], steps[len(steps)-1])
			for i := 1; i < len(steps); i++ {
				require.True(t, edge[steps[i-1][0]-'0'][steps[i][0]-'0'], problem.Message)
			}
		}
	})
}
