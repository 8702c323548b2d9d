package cli

import (
	"io"

	"github.com/kedgeworks/kedge/internal/dagview"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "dag show", args: "[DIR]", summary: "print a workspace's tasks as a tree, or the state of a run", connects: true,
		example: "kedge dag show examples/workspace\nkedge dag show --execution 380512947182034944",
		flags:   workspaceFlags(executionFlag()),
		run:     runDAGShow,
	})
}

func runDAGShow(in *invocation) error {
	shown, err := in.graphToShow()
	if err != nil {
		return err
	}
	if shown.run == 0 {
		return in.reportOutline(shown)
	}
	in.report(struct {
		ID schemas.ID `json:"execution_id"`
	}{shown.run}, nil)
	in.reportTasks(shown, 0)
	return nil
}

func (in *invocation) reportOutline(shown shownGraph) error {
	if !in.json {
		printLines(in.stdout, dagview.Outline(shown.graph))
		return nil
	}
	drawing, err := dagview.Draw(shown.infra, &shown.graph.Shape, shown.reports)
	if err == nil {
		in.report(drawing, nil)
	}
	return err
}

// reportTasks gives the state of each task. A tree of more than maxLines, unless that is 0, keeps only those that need attention.
func (in *invocation) reportTasks(shown shownGraph, maxLines int) {
	in.report(struct {
		Infra  string               `json:"infra"`
		Counts schemas.TaskCounts   `json:"counts"`
		Tasks  []schemas.TaskReport `json:"tasks"`
	}{shown.infra, dagview.Count(shown.reports), shown.reports}, func() {
		printLines(in.stdout, dagview.Tree(&shown.graph.Shape, shown.reports, dagview.Style{Colour: terminal.HasColour(in.stdout), MaxLines: maxLines}))
	})
}

// printLines is for the lines of package dagview, which has made users' text safe and may have added colour.
func printLines(w io.Writer, lines []string) {
	for _, line := range lines {
		_, _ = io.WriteString(w, line+"\n") // nobody is left to tell of a closed output
	}
}
