package cli

import (
	"io"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/dagview"
)

func init() {
	register(command{
		name: "dag export", args: "[DIR]", summary: "write a workspace's graph as DOT, Mermaid or JSON", connects: true,
		about:   "With --execution, each task is coloured by its state in that run.",
		example: "kedge dag export examples/workspace --format dot | dot -Tsvg > graph.svg",
		flags:   workspaceFlags(executionFlag(), &urfave.StringFlag{Name: "format", Value: "dot", Usage: "the `FORMAT`: dot, mermaid or json"}),
		run:     runDAGExport,
	})
}

func runDAGExport(in *invocation) error {
	format := strings.ToLower(in.flags.String("format"))
	write, known := map[string]func(*dagview.Drawing) string{
		"dot": (*dagview.Drawing).DOT, "mermaid": (*dagview.Drawing).Mermaid, "json": (*dagview.Drawing).JSON,
	}[format]
	if !known {
		return in.misuse("--format must be dot, mermaid or json")
	}
	shown, err := in.graphToShow()
	if err != nil {
		return err
	}
	drawing, err := dagview.Draw(shown.infra, &shown.graph.Shape, shown.reports)
	if err != nil {
		return err
	}
	if !in.json {
		_, err = io.WriteString(in.stdout, write(drawing))
		return err
	}
	export := struct {
		*dagview.Drawing
		Format string `json:"format"`
		Text   string `json:"text,omitempty"`
	}{Drawing: drawing, Format: format}
	if format != "json" {
		export.Text = write(drawing)
	}
	in.report(export, nil)
	return nil
}
