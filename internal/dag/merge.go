package dag

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Graph is a workspace's formulas merged into one graph of tasks.
type Graph struct {
	Shape Shape `json:"shape"`
	// Actions holds what each of Shape.Tasks does.
	Actions []Action `json:"actions"`
}

// Merge checks a spec and merges its formulas. It reports every problem that
// it finds, and returns a graph unless one of them is an error.
func Merge(spec Spec) (*Graph, diag.List) {
	m := &merger{spec: spec}
	if !m.checkSize() {
		return nil, m.problems
	}
	m.checkServers()
	m.checkFormulas()
	m.compose()
	m.checkReferences()
	if m.problems.Err() != nil {
		return nil, m.problems
	}
	return &m.graph, m.problems
}

type merger struct {
	spec     Spec
	graph    Graph
	problems diag.List

	servers  *names
	formulas *names
	nodes    []sortedNodes // by formula, as declared
}

// sortedNodes is one formula's own graph.
type sortedNodes struct {
	needs  [][]Need
	sorted []int
}

func (m *merger) checkSize() bool {
	tasks, dependencies := len(m.spec.Composition.Entries), 0
	for _, entry := range m.spec.Composition.Entries {
		dependencies += len(entry.DependsOn)
		if entry.Gate == nil {
			tasks--
		}
	}
	for _, formula := range m.spec.Formulas {
		tasks += len(formula.Nodes)
		dependencies += len(formula.Edges)
		for _, node := range formula.Nodes {
			dependencies += len(node.DependsOn)
		}
	}
	if tasks <= MaxTasks && dependencies <= MaxDependencies {
		return true
	}
	m.problems.Add(m.spec.Composition.At.Errorf("graph_too_large", "the infra has %d tasks and %d dependencies; the limits are %d and %d",
		tasks, dependencies, MaxTasks, MaxDependencies).WithRemedy("split it into several, or use for_each"))
	return false
}

func (m *merger) checkServers() {
	m.servers = newNames("server", &m.problems)
	for i, server := range m.spec.Servers {
		m.servers.declare(Ref{server.At, server.Name}, i)
	}
}

func (m *merger) checkFormulas() {
	m.formulas = newNames("formula", &m.problems)
	for i, formula := range m.spec.Formulas {
		m.formulas.declare(Ref{formula.At, formula.ID}, i)
		if formula.Server.Name != "" {
			m.servers.find(formula.Server)
		}
		if len(formula.Nodes) == 0 {
			m.problems.Add(formula.At.Errorf("empty_formula", "formula %q is empty: it has no nodes", formula.ID).WithRemedy("add a node, or remove the formula"))
		}
		m.nodes = append(m.nodes, m.sortNodes(formula))
	}
}

func (m *merger) sortNodes(formula Formula) sortedNodes {
	nodes := newNames("node", &m.problems)
	nodes.within = "formula " + strconv.Quote(formula.ID)
	for i, node := range formula.Nodes {
		nodes.declare(Ref{node.At, node.ID}, i)
		m.problems.Add(CheckScript(node.Action.Script))
	}
	dependencies := make([][]Dependency, len(formula.Nodes))
	for i, node := range formula.Nodes {
		dependencies[i] = slices.Clone(node.DependsOn)
	}
	for _, edge := range formula.Edges {
		if to, ok := nodes.find(edge.To); ok {
			dependencies[to] = append(dependencies[to], Dependency{edge.From, edge.Trigger})
		} else {
			nodes.find(edge.From)
		}
	}
	needs := make([][]Need, len(formula.Nodes))
	for i := range needs {
		needs[i] = m.resolve(dependencies[i], nodes)
	}
	return sortedNodes{needs, m.sort(needs, func(i int) Ref {
		return Ref{formula.Nodes[i].At, formula.ID + Separator + formula.Nodes[i].ID}
	})}
}

// resolve turns names into needs, with at most one for each upstream.
func (m *merger) resolve(dependencies []Dependency, known *names) []Need {
	var needs []Need
	seen := map[int]Trigger{}
	for _, dependency := range dependencies {
		on, ok := known.find(dependency.On)
		if !ok {
			continue
		}
		if trigger, repeated := seen[on]; !repeated {
			seen[on] = dependency.Trigger
			needs = append(needs, Need{on, dependency.Trigger})
		} else if trigger != dependency.Trigger {
			m.problems.Add(dependency.On.At.Errorf("conflicting_dependency", "the dependency on %q is given twice, in different ways", dependency.On.Name).
				WithRemedy("keep one; to run however it ends, use always"))
		}
	}
	return needs
}

func (m *merger) sort(needs [][]Need, vertex func(int) Ref) []int {
	sorted, cycles := order(needs)
	for _, cycle := range cycles {
		path := make([]string, len(cycle))
		for i, v := range cycle {
			path[i] = vertex(v).Name
		}
		m.problems.Add(vertex(cycle[0]).At.Errorf("cycle", "dependency cycle: %s", strings.Join(path, " -> ")).
			WithRemedy("each waits for the next, so remove one of these dependencies"))
	}
	return sorted
}

// compose appends the composition's formulas to the graph, upstreams first.
func (m *merger) compose() {
	composition := m.spec.Composition
	m.graph.Shape = Shape{MaxParallel: composition.MaxParallel, FailFast: composition.FailFast}
	entries := m.checkEntries()
	needs := make([][]Need, len(composition.Entries))
	for i, entry := range composition.Entries {
		needs[i] = m.resolve(entry.DependsOn, entries)
	}
	sorted := m.sort(needs, func(i int) Ref { return composition.Entries[i].Formula })
	place := places(sorted, 0)
	for _, i := range sorted {
		m.appendFormula(composition.Entries[i], entries.index[composition.Entries[i].Formula.Name] == i, renumber(needs[i], place))
	}
}

func (m *merger) checkEntries() *names {
	composition := m.spec.Composition
	if len(composition.Entries) == 0 {
		m.problems.Add(composition.At.Errorf("empty_composition", "the composition lists no formulas").
			WithRemedy("list them under composition.formulas, each as {formula_id: ID}"))
	}
	entries := newNames("formula", &m.problems)
	entries.within = "the composition"
	for i, entry := range composition.Entries {
		m.formulas.find(entry.Formula)
		entries.add(entry.Formula, i)
		if entry.Gate == nil {
			continue
		}
		m.problems.Add(CheckScript(entry.Gate.Script))
		if len(entry.DependsOn) == 0 {
			m.problems.Add(entry.Formula.At.Errorf("gate_without_depends_on", "formula %q has a health_gate but no depends_on", entry.Formula.Name).
				WithRemedy("a gate checks what an earlier formula did: name that formula in depends_on, or remove the gate"))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(m.formulas.index)) {
		if _, listed := entries.index[id]; !listed && len(composition.Entries) > 0 {
			m.problems.Add(m.formulas.at[id].Warnf("unused_formula", "formula %q is not in the composition, so it will not run", id).
				WithRemedy("add {formula_id: %s} to %s", id, composition.At.Path))
		}
	}
	return entries
}

// appendFormula adds a formula's tasks. Of an entry that is unknown or not the
// first of its name, both reported already, it adds only the place.
func (m *merger) appendFormula(entry Entry, first bool, needs []Need) {
	shape := &m.graph.Shape
	merged := FormulaShape{ID: entry.Formula.Name, First: len(shape.Tasks), Needs: needs, Exclusive: entry.Exclusive}
	if i, known := m.formulas.index[entry.Formula.Name]; known && first {
		var server Server
		if at, ok := m.servers.index[m.spec.Formulas[i].Server.Name]; ok {
			server = m.spec.Servers[at]
		}
		merged.Server, merged.Pool = server.Name, server.Pool
		m.appendTasks(m.spec.Formulas[i], m.nodes[i], entry.Gate, server)
	}
	merged.End = len(shape.Tasks)
	shape.Formulas = append(shape.Formulas, merged)
}

func (m *merger) appendTasks(formula Formula, nodes sortedNodes, gate *Action, server Server) {
	var rootNeeds []Need
	if gate != nil {
		rootNeeds = []Need{{On: len(m.graph.Shape.Tasks)}}
		m.appendTask(TaskShape{ID: GateID}, *gate, server)
	}
	place := places(nodes.sorted, len(m.graph.Shape.Tasks))
	for _, i := range nodes.sorted {
		node := formula.Nodes[i]
		if gate != nil && node.ID == GateID {
			m.problems.Add(node.At.Errorf("duplicate_id", "the id %q is taken by this formula's health gate", GateID).WithRemedy("rename the node"))
		}
		needs := renumber(nodes.needs[i], place)
		if len(needs) == 0 {
			needs = rootNeeds
		}
		m.appendTask(TaskShape{ID: node.ID, Needs: needs, Exclusive: node.Exclusive, Tolerated: node.Tolerated, Retries: node.Retries}, node.Action, server)
	}
}

func (m *merger) appendTask(task TaskShape, action Action, server Server) {
	task.Formula, task.Kind = len(m.graph.Shape.Formulas), action.Kind
	task.Guarded, task.FansOut = action.When.Source != "", action.FansOut()
	if action.Approval != nil {
		task.Patience = action.Approval.Timeout
	}
	if action.Command != nil {
		command := *action.Command
		command.SSH = server.SSH
		action.Command = &command
	}
	m.graph.Shape.Tasks = append(m.graph.Shape.Tasks, task)
	m.graph.Actions = append(m.graph.Actions, action)
}
