// Package dagview draws a workspace's graph: as a tree for terminals, and as
// DOT, Mermaid or JSON for other tools.
package dagview

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// maxEdges bounds a drawing. Wiring every end task of one wide formula to every
// root of the next makes far more edges than were written.
const maxEdges = 1_000_000

// Drawing is a graph laid out flat. It is also the JSON export.
type Drawing struct {
	Version     int        `json:"version"`
	Infra       string     `json:"infra"`
	Execution   schemas.ID `json:"execution_id,omitzero"`
	MaxParallel int        `json:"max_parallel_tasks"`
	FailFast    bool       `json:"fail_fast"`
	Tasks       []Task     `json:"tasks"`
	Edges       []Edge     `json:"edges"`

	shape *dag.Shape
}

// Task is a task of a Drawing. Status and URN are set only for an execution.
type Task struct {
	Name      string      `json:"name"`
	Formula   string      `json:"formula"`
	Kind      dag.Kind    `json:"kind"`
	Server    string      `json:"server,omitempty"`
	DependsOn []string    `json:"depends_on"`
	Status    string      `json:"status,omitempty"`
	URN       schemas.URN `json:"urn,omitzero"`
}

// Edge is an edge of a Drawing.
type Edge struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Kind is a node's kind of dependency, or a formula's condition.
	Kind string `json:"kind"`

	wire dag.Wire
}

// Draw lays a graph out. Reports is nil, or holds one report for each task.
func Draw(infra string, shape *dag.Shape, reports []schemas.TaskReport) (*Drawing, error) {
	d := &Drawing{Version: 1, Infra: infra, MaxParallel: shape.MaxParallel, FailFast: shape.FailFast, Edges: []Edge{}, shape: shape}
	for i, task := range shape.Tasks {
		formula := shape.Formulas[task.Formula]
		drawn := Task{Name: shape.Name(i), Formula: formula.ID, Kind: task.Kind, Server: formula.Server, DependsOn: []string{}}
		if reports != nil {
			drawn.Status, drawn.URN, d.Execution = reports[i].Status, reports[i].URN, reports[i].URN.Execution
		}
		d.Tasks = append(d.Tasks, drawn)
	}
	for wire := range shape.Wires() {
		if len(d.Edges) == maxEdges {
			return nil, diag.Errorf("graph_too_large", "the graph has more than %d edges to draw", maxEdges).
				WithRemedy("end each wide formula in one node, or put a health gate after it")
		}
		from, to := d.Tasks[wire.From].Name, &d.Tasks[wire.To]
		to.DependsOn = append(to.DependsOn, from)
		d.Edges = append(d.Edges, Edge{From: from, To: to.Name, Kind: wire.Label(), wire: wire})
	}
	return d, nil
}

// fills are light enough for black text, and the status is written out too.
var fills = map[dag.Status]string{
	dag.Pending: "#ffffff", dag.Running: "#bfdbfe", dag.Waiting: "#fef08a", dag.InDoubt: "#fdba74",
	dag.Succeeded: "#bbf7d0", dag.Failed: "#fca5a5", dag.Skipped: "#e5e7eb", dag.Cancelled: "#ddd6fe",
}

// JSON returns the drawing as indented JSON.
func (d *Drawing) JSON() string {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(d) // a Drawing always encodes
	return out.String()
}

// DOT returns the drawing for Graphviz.
func (d *Drawing) DOT() string {
	var out strings.Builder
	fmt.Fprintf(&out, "digraph %s {\n  rankdir=LR;\n  node [shape=box, style=\"rounded,filled\", fillcolor=\"#ffffff\"];\n", dotString(d.Infra))
	for i, formula := range d.shape.Formulas {
		fmt.Fprintf(&out, "  subgraph cluster_%d {\n    label=%s;\n", i, dotLabel(heading(formula)))
		for t := formula.First; t < formula.End; t++ {
			task := d.Tasks[t]
			attributes := "label=" + dotLabel(d.shape.Tasks[t].ID)
			if task.Status != "" {
				attributes = fmt.Sprintf("label=%s, fillcolor=%q", dotLabel(d.shape.Tasks[t].ID+"\n"+task.Status), fills[dag.Status(task.Status)])
			}
			if task.Kind.Waits() {
				attributes += ", shape=hexagon, style=filled"
			}
			fmt.Fprintf(&out, "    %s [%s];\n", dotString(task.Name), attributes)
		}
		out.WriteString("  }\n")
	}
	for _, edge := range d.Edges {
		attributes := ""
		if edge.wire.Trigger != dag.OnSuccess {
			attributes = fmt.Sprintf(" [label=%q, style=dashed]", edge.Kind)
		}
		fmt.Fprintf(&out, "  %s -> %s%s;\n", dotString(edge.From), dotString(edge.To), attributes)
	}
	return out.String() + "}\n"
}

var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func dotString(text string) string { return `"` + dotEscapes.Replace(text) + `"` }

// dotLabel also escapes "&", because Graphviz reads entities in labels.
func dotLabel(text string) string { return dotString(strings.ReplaceAll(text, "&", "&amp;")) }

// Mermaid returns the drawing as a Mermaid flowchart.
func (d *Drawing) Mermaid() string {
	var out strings.Builder
	out.WriteString("flowchart LR\n")
	for i, formula := range d.shape.Formulas {
		fmt.Fprintf(&out, "  subgraph f%d[%s]\n", i, mermaidString(heading(formula)))
		for t := formula.First; t < formula.End; t++ {
			task := d.Tasks[t]
			label, outline := task.Name, "[%s]"
			if task.Status != "" {
				label += " (" + task.Status + ")"
			}
			if task.Kind.Waits() {
				outline = "{{%s}}"
			}
			fmt.Fprintf(&out, "    t%d%s\n", t, fmt.Sprintf(outline, mermaidString(label)))
		}
		out.WriteString("  end\n")
	}
	for _, edge := range d.Edges {
		arrow := "-->"
		if edge.wire.Trigger != dag.OnSuccess {
			arrow = "-.->|" + edge.Kind + "|"
		}
		fmt.Fprintf(&out, "  t%d %s t%d\n", edge.wire.From, arrow, edge.wire.To)
	}
	defined := map[string]bool{"": true}
	for i, task := range d.Tasks {
		if !defined[task.Status] {
			defined[task.Status] = true
			fmt.Fprintf(&out, "  classDef %s fill:%s,color:#000000\n", task.Status, fills[dag.Status(task.Status)])
		}
		if task.Status != "" {
			fmt.Fprintf(&out, "  class t%d %s\n", i, task.Status)
		}
	}
	return out.String()
}

// mermaidString writes as an entity whatever Mermaid, Markdown or HTML could act on.
func mermaidString(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strings.ContainsRune("\"#&<>`\\*$%[]{}|;", r) {
			fmt.Fprintf(&out, "#%d;", r)
		} else {
			out.WriteRune(r)
		}
	}
	return `"` + out.String() + `"`
}

func heading(formula dag.FormulaShape) string {
	if formula.Server == "" {
		return formula.ID
	}
	return formula.ID + " on " + formula.Server
}
