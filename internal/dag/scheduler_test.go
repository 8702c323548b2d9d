package dag_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

// specOf builds a spec from one line for each formula:
//
//	app <db !cache *log gate alone: a; b <a; c !b; d *b continue alone each
//
// where <, ! and * are dependencies on success, on failure and always.
func specOf(lines ...string) dag.Spec {
	spec := dag.Spec{Composition: dag.Composition{MaxParallel: 8}}
	for _, line := range lines {
		head, body, _ := strings.Cut(line, ": ")
		words := strings.Fields(head)
		entry := dag.Entry{Formula: dag.Ref{Name: words[0]}, DependsOn: dependencies(words), Exclusive: slices.Contains(words, "alone")}
		if slices.Contains(words, "gate") {
			entry.Gate = &dag.Action{Kind: dag.KindGate, Command: &schemas.Command{}}
		}
		formula := dag.Formula{ID: words[0]}
		for text := range strings.SplitSeq(body, ";") {
			words := strings.Fields(text)
			node := dag.Node{
				ID: words[0], DependsOn: dependencies(words), Action: dag.Action{Kind: dag.KindRun, Command: &schemas.Command{}},
				Tolerated: slices.Contains(words, "continue"), Exclusive: slices.Contains(words, "alone"),
			}
			if slices.Contains(words, "each") {
				node.Action.ForEach.Source = "1..3"
			}
			if slices.Contains(words, "reads") {
				node.Action.Inputs = map[string]dag.Text{"IN": {Source: node.DependsOn[0].On.Name}}
			}
			formula.Nodes = append(formula.Nodes, node)
		}
		spec.Formulas = append(spec.Formulas, formula)
		spec.Composition.Entries = append(spec.Composition.Entries, entry)
	}
	return spec
}

func dependencies(words []string) (found []dag.Dependency) {
	for _, word := range words {
		if trigger := strings.IndexByte("<!*", word[0]); trigger >= 0 {
			found = append(found, dag.Dependency{On: dag.Ref{Name: word[1:]}, Trigger: dag.Trigger(trigger)})
		}
	}
	return found
}

func merged(t require.TestingT, spec dag.Spec) *dag.Graph {
	graph, problems := dag.Merge(spec)
	require.Empty(t, problems)
	return graph
}

// play runs a graph in rounds: all that can start does, then the oldest unit
// ends. It returns the units by round and every task's status.
func play(shape *dag.Shape, failing ...string) (rounds []string, statuses string) {
	s := dag.NewScheduler(shape, dag.Progress{})
	name := func(u dag.Unit) string {
		name := shape.Tasks[u.Task].ID
		if u.Part != dag.Whole {
			name += fmt.Sprint(u.Part)
		}
		return name
	}
	for {
		var started []string
		for unit, ok := s.Next(); ok; unit, ok = s.Next() {
			started = append(started, name(unit))
		}
		if started != nil {
			rounds = append(rounds, strings.Join(started, " "))
		}
		if s.Done() {
			break
		}
		switch unit := s.Running()[0]; {
		case slices.Contains(failing, name(unit)):
			s.End(unit, dag.Outcome{Status: dag.Failed})
		case shape.Tasks[unit.Task].FansOut && unit.Part == dag.Whole:
			s.Expand(unit.Task, 3)
		default:
			s.End(unit, dag.Outcome{Status: dag.Succeeded})
		}
		for _, unit := range s.Stops() {
			s.End(unit, dag.Outcome{Status: dag.Cancelled})
		}
	}
	var all []string
	for i, task := range shape.Tasks {
		all = append(all, task.ID+"="+string(s.Status(i)))
	}
	return rounds, strings.Join(all, " ")
}

func TestWhatRunsAfterAFailure(t *testing.T) {
	for name, c := range map[string]struct {
		formulas []string
		failFast bool
		failing  []string
		want     string
	}{
		"only dependants stop": {
			formulas: []string{"f: a; b <a; c <b; d", "g: e", "h <f: i"}, failing: []string{"a"},
			want: "a=failed b=skipped c=skipped d=succeeded e=succeeded i=skipped",
		},
		"handlers run": {
			formulas: []string{"f: a; undo !a; tidy *a", "g !f: page", "h *f: report"}, failing: []string{"a"},
			want: "a=failed undo=succeeded tidy=succeeded page=succeeded report=succeeded",
		},
		"failure handlers stay idle on success": {
			formulas: []string{"f: a; undo !a; tidy *undo", "g !f: page", "h <f: next"},
			want:     "a=succeeded undo=skipped tidy=succeeded page=skipped next=succeeded",
		},
		"one failure among those watched is enough": {
			formulas: []string{"f: a; b <a; undo !a !b"}, failing: []string{"a"},
			want: "a=failed b=skipped undo=succeeded",
		},
		"a failure before the formula's last task still fails it": {
			formulas: []string{"f: a; tidy *a", "g <f: next"}, failing: []string{"a"},
			want: "a=failed tidy=succeeded next=skipped",
		},
		"continue lets dependants and later formulas run": {
			formulas: []string{"f: a continue; b <a; note !a", "g <f: next"}, failing: []string{"a"}, failFast: true,
			want: "a=failed b=succeeded note=succeeded next=succeeded",
		},
		"a failed gate keeps all of its formula from running": {
			formulas: []string{"f: a", "g <f gate: b; tidy *b", "h !g: page"}, failing: []string{dag.GateID},
			want: "a=succeeded health-gate=failed b=skipped tidy=skipped page=succeeded",
		},
		"fail_fast stops the unrelated and spares clean-up": {
			formulas: []string{"f: a; undo !a; then <undo", "g: b; c <b; tidy *c", "h <g: d", "i *g: report"}, failing: []string{"a"}, failFast: true,
			want: "a=failed undo=succeeded then=succeeded b=cancelled c=skipped tidy=succeeded d=skipped report=succeeded",
		},
		"a failed item fails its task": {
			formulas: []string{"f: a each; b <a"}, failing: []string{"a1"},
			want: "a=failed b=skipped",
		},
	} {
		t.Run(name, func(t *testing.T) {
			spec := specOf(c.formulas...)
			spec.Composition.FailFast = c.failFast
			_, statuses := play(&merged(t, spec).Shape, c.failing...)
			require.Equal(t, c.want, statuses)
		})
	}
}

func TestWhatOverlaps(t *testing.T) {
	for name, c := range map[string]struct {
		formulas []string
		limit    int
		want     []string
	}{
		"independent nodes and formulas": {[]string{"f: a; b; c <a <b", "g: d"}, 8, []string{"a b d", "c"}},
		"up to the limit":                {[]string{"f: a; b; c"}, 2, []string{"a b", "c"}},
		"nothing with an exclusive node": {[]string{"f: a; b alone; c", "g: d"}, 8, []string{"a", "b", "c d"}},
		"nor an exclusive formula":       {[]string{"f: a", "g alone: b; c", "h: d"}, 8, []string{"a", "b c", "d"}},
		"a gate takes no slot":           {[]string{"f: a", "g <f gate: b", "h: c"}, 1, []string{"a", "health-gate c", "b"}},
		"items take slots":               {[]string{"f: a each; b <a"}, 2, []string{"a", "a0 a1", "a2", "a-2", "b"}},
	} {
		t.Run(name, func(t *testing.T) {
			spec := specOf(c.formulas...)
			spec.Composition.MaxParallel = c.limit
			rounds, _ := play(&merged(t, spec).Shape)
			require.Equal(t, c.want, rounds)
		})
	}
}

func TestCancelStartsNothingMore(t *testing.T) {
	shape := &merged(t, specOf("f: a; tidy *a", "g *f: report")).Shape
	s := dag.NewScheduler(shape, dag.Progress{})
	unit, _ := s.Next()
	s.Cancel()
	require.Equal(t, []dag.Unit{unit}, s.Stops())
	s.End(unit, dag.Outcome{Status: dag.Cancelled})
	require.True(t, s.Done())
	for i := range shape.Tasks {
		require.Equal(t, dag.Cancelled, s.Status(i))
	}
}

func TestWires(t *testing.T) {
	shape := &merged(t, specOf("app <db gate: x; y", "db: a; b <a; c <a", "page !db: p; q")).Shape
	var wires []string
	for wire := range shape.Wires() {
		wires = append(wires, shape.Name(wire.From)+" "+shape.Name(wire.To)+" "+wire.Label())
	}
	require.Equal(t, []string{
		"db::a db::b OnSuccess", "db::a db::c OnSuccess",
		"db::b app::health-gate completed", "db::c app::health-gate completed",
		"app::health-gate app::x OnSuccess", "app::health-gate app::y OnSuccess",
		"db::b page::p failed", "db::c page::p failed", "db::b page::q failed", "db::c page::q failed",
	}, wires)
}

func TestWhatAResumedRunReuses(t *testing.T) {
	graph := merged(t, specOf(
		"f: same; edited; after <edited; reader <edited reads; idle !same; sweep *idle",
		"g: ok; broke <ok; undo !broke; tidy *broke",
		"h <f gate: gated; unfinished",
		"i *g: report",
	))
	var reused []string
	for i, reusable := range graph.Reusable(func(i int) dag.Earlier {
		id := graph.Shape.Tasks[i].ID
		status, odd := map[string]dag.Status{"broke": dag.Failed, "idle": dag.Skipped, "unfinished": dag.Cancelled}[id]
		if !odd {
			status = dag.Succeeded
		}
		return dag.Earlier{Unchanged: id != "edited", Status: status}
	}) {
		if reusable {
			reused = append(reused, graph.Shape.Tasks[i].ID)
		}
	}
	require.Equal(t, []string{"same", "after", "idle", "sweep", "ok", "broke", "gated", "unfinished"}, reused)
}

func BenchmarkScheduler(b *testing.B) {
	for _, n := range []int{500, 5000} {
		nodes := make([]string, n/2)
		for i := range nodes {
			nodes[i] = fmt.Sprint("n", i)
		}
		spec := specOf("f: "+strings.Join(nodes, ";"), "g <f: "+strings.Join(nodes, ";"))
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				play(&merged(b, spec).Shape)
			}
		})
	}
}
