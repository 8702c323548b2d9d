package dag

import (
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/expression"
)

// Qualify returns the full name of a task that is mentioned inside a formula,
// where a node's bare id is enough.
func Qualify(formula, task string) string {
	if strings.Contains(task, Separator) {
		return task
	}
	return formula + Separator + task
}

// checkReferences compiles every expression, and checks that each task reads
// only the results of tasks that are sure to have ended before it starts.
func (m *merger) checkReferences() {
	shape := &m.graph.Shape
	tasks := newNames("node", &m.problems)
	tasks.index = shape.Index()
	for i := range shape.Tasks {
		action := &m.graph.Actions[i]
		for _, ref := range m.references(action) {
			ref.Name = Qualify(shape.Formulas[shape.Tasks[i].Formula].ID, ref.Name)
			on, known := tasks.find(ref)
			if known && !shape.precedes(on, i) {
				m.problems.Add(ref.At.Errorf("result_not_upstream", "%s reads %s, but does not depend on it", shape.Name(i), ref.Name).
					WithRemedy("add that node, or its formula, to depends_on"))
			}
			action.Reads = append(action.Reads, ref.Name)
		}
		slices.Sort(action.Reads)
		action.Reads = slices.Compact(action.Reads)
	}
}

func (m *merger) references(action *Action) []Ref {
	var refs []Ref
	compile := func(text Text, compile func(string) (*expression.Expression, error), hasItem bool) {
		if text.Source == "" {
			return
		}
		compiled, err := compile(text.Source)
		if err != nil {
			m.problems.Add(text.At.Errorf("invalid_expression", "the expression is not valid: %v", err).
				WithRemedy(`write it in expr, such as: result("scan").count > 0`))
			return
		}
		if compiled.UsesItem && !hasItem {
			m.problems.Add(text.At.Errorf("invalid_expression", "item and index have no value here").
				WithRemedy("use them in env_from or body_from of a node with for_each; to leave items out, use filter() in for_each"))
		}
		for _, task := range compiled.Tasks {
			refs = append(refs, Ref{text.At, task})
		}
	}
	fansOut := action.FansOut()
	compile(action.When, expression.CompileGuard, false)
	compile(action.ForEach, expression.Compile, false)
	if action.HTTP != nil {
		compile(action.HTTP.BodyFrom, expression.Compile, fansOut)
	}
	for _, name := range slices.Sorted(maps.Keys(action.EnvFrom)) {
		compile(action.EnvFrom[name], expression.Compile, fansOut)
	}
	for _, name := range slices.Sorted(maps.Keys(action.Inputs)) {
		refs = append(refs, Ref{action.Inputs[name].At, action.Inputs[name].Source})
	}
	return refs
}

// precedes reports whether a path leads from one task to another.
func (s *Shape) precedes(from, to int) bool {
	if a, b := s.Tasks[from].Formula, s.Tasks[to].Formula; a != b {
		return reaches(b, a, func(i int) []Need { return s.Formulas[i].Needs })
	}
	return reaches(to, from, func(i int) []Need { return s.Tasks[i].Needs })
}

// reaches follows needs back from start. They only point to lower indexes, so
// nothing below the target can lead to it.
func reaches(start, target int, needs func(int) []Need) bool {
	if target >= start {
		return false
	}
	seen := make([]bool, start-target)
	for stack := []int{start}; len(stack) > 0; {
		v := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, need := range needs(v) {
			if need.On == target {
				return true
			}
			if need.On > target && need.On < start && !seen[need.On-target] {
				seen[need.On-target] = true
				stack = append(stack, need.On)
			}
		}
	}
	return false
}
