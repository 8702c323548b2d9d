package dag_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/dag"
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
	t        *rapid.T
	shape    *dag.Shape
	record   dag.Progress
	fails    map[dag.Unit]bool
	finished map[dag.Unit]bool
}

func newWorld(t *rapid.T, shape *dag.Shape, fails map[dag.Unit]bool) *world {
	return &world{t: t, shape: shape, fails: fails, finished: map[dag.Unit]bool{}, record: dag.Progress{
		Formulas: make(dag.Statuses, len(shape.Formulas)), Tasks: make(dag.Statuses, len(shape.Tasks)), Items: map[int]dag.Statuses{},
	}}
}

func (w *world) restart() *dag.Scheduler {
	copied := dag.Progress{Formulas: slices.Clone(w.record.Formulas), Tasks: slices.Clone(w.record.Tasks), Items: map[int]dag.Statuses{}}
	for task, items := range w.record.Items {
		copied.Items[task] = slices.Clone(items)
	}
	return dag.NewScheduler(w.shape, copied)
}

func (w *world) write(changes []dag.Change) {
	for _, c := range changes {
		switch c.Kind {
		case dag.FormulaStarted:
			require.Equal(w.t, dag.Pending, w.record.Formulas.At(c.Index))
			w.record.Formulas.Set(c.Index, dag.Running)
		case dag.FormulaEnded:
			require.False(w.t, w.record.Formulas.At(c.Index).Ended())
			w.record.Formulas.Set(c.Index, c.Status)
		case dag.GateStarted:
			w.record.Tasks.Set(c.Index, dag.Running)
		case dag.TaskExpanded:
			w.record.Items[c.Index] = make(dag.Statuses, c.N)
		case dag.ItemEnded:
			w.record.Items[c.Index].Set(c.N, c.Status)
			w.finished[dag.Unit{Task: c.Index, Part: c.N}] = true
		case dag.TaskEnded:
			require.False(w.t, w.record.Tasks.At(c.Index).Ended())
			w.record.Tasks.Set(c.Index, c.Status)
			w.finished[dag.Unit{Task: c.Index, Part: dag.Whole}] = true
		}
	}
}

func (w *world) begin(unit dag.Unit) {
	require.False(w.t, w.finished[unit], "an ended unit was handed out again")
	task := w.shape.Tasks[unit.Task]
	for _, need := range task.Needs {
		require.True(w.t, w.record.Tasks.At(need.On).Ended())
	}
	for _, need := range w.shape.Formulas[task.Formula].Needs {
		require.True(w.t, w.record.Formulas.At(need.On).Ended())
	}
	w.record.Tasks.Set(unit.Task, dag.Running)
	if unit.IsItem() {
		w.record.Items[unit.Task].Set(unit.Part, dag.Running)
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
			require.True(t, crashing.record.Tasks.At(i).Ended())
		}
		if !shape.FailFast { // what fail_fast catches depends on the order of endings
			require.Equal(t, calm.record.Tasks, crashing.record.Tasks)
			require.Equal(t, calm.record.Formulas, crashing.record.Formulas)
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
