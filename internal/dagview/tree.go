package dagview

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/charmbracelet/x/ansi"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

// maxNamed is how many upstreams a line names before it counts the rest.
const maxNamed = 5

// Outline returns the tree of a graph that has not run: what each task does
// and what it follows.
func Outline(graph *dag.Graph) []string {
	shape := &graph.Shape
	var lines []string
	for _, formula := range shape.Formulas {
		follows := after(formula.Needs, func(n dag.Need) (string, string) { return shape.Formulas[n.On].ID, n.Trigger.Condition() })
		lines = append(lines, join(heading(formula), follows, when(formula.Exclusive, "alone")))
		width := nameWidth(shape, formula)
		for i := formula.First; i < formula.End; i++ {
			task, action := shape.Tasks[i], &graph.Actions[i]
			notes := slices.DeleteFunc([]string{
				after(task.Needs, func(n dag.Need) (string, string) { return shape.Tasks[n.On].ID, n.Trigger.String() }),
				when(task.Guarded, "when "+oneLine(action.When.Source)),
				when(task.FansOut, "for each of "+oneLine(cmp.Or(action.ForEach.Source, string(action.Items)))),
				when(task.Retries > 0, fmt.Sprintf("up to %d retries", task.Retries)),
				when(task.Tolerated, "may fail"),
				when(task.Exclusive, "alone"),
			}, func(note string) bool { return note == "" })
			lines = append(lines, branch(i == formula.End-1)+join(pad(shape.Name(i), width), oneLine(describe(action)),
				when(len(notes) > 0, "("+strings.Join(notes, "; ")+")")))
		}
	}
	return lines
}

func describe(action *dag.Action) string {
	switch {
	case action.HTTP != nil:
		return action.HTTP.Method + " " + action.HTTP.URL
	case action.ClusterApply != nil && action.ClusterApply.Rollback != "":
		return "roll cluster " + action.ClusterApply.Config + " back to " + action.ClusterApply.Rollback
	case action.ClusterApply != nil:
		return "apply cluster " + action.ClusterApply.Config
	case action.Rollout != nil:
		return "roll out " + action.Rollout.Fleet + " " + action.Rollout.Channel
	case action.Job != nil:
		return "job " + strings.Join(action.Job.Spec.Command, " ")
	case action.Approval != nil:
		return join("approval", action.Approval.Message)
	}
	argv := action.Command.Argv
	if len(argv) == 3 && argv[0] == "sh" && argv[1] == "-c" {
		argv = argv[2:]
	}
	if poll := action.Command.Poll; poll != nil && poll.Expect != nil {
		return fmt.Sprintf("until %q from %s", *poll.Expect, strings.Join(argv, " "))
	}
	return when(action.Command.Poll != nil, "until ") + strings.Join(argv, " ")
}

func after(needs []dag.Need, name func(dag.Need) (upstream, trigger string)) string {
	var names []string
	for _, need := range needs[:min(len(needs), maxNamed)] {
		upstream, trigger := name(need)
		names = append(names, upstream+when(need.Trigger != dag.OnSuccess, " ["+trigger+"]"))
	}
	return when(len(needs) > 0, "after "+strings.Join(names, ", ")) + when(len(needs) > maxNamed, fmt.Sprintf(" and %d more", len(needs)-maxNamed))
}

// Style says how a Tree is drawn.
type Style struct {
	Colour bool
	// MaxLines, if above zero, makes a longer tree show only the tasks that
	// need attention, and cuts it there.
	MaxLines int
}

// Tree returns the tree of a run, with durations and failing tasks' last lines.
func Tree(shape *dag.Shape, reports []schemas.TaskReport, style Style) []string {
	brief := style.MaxLines > 0 && len(reports)+len(shape.Formulas) >= style.MaxLines
	var lines []string
	for _, formula := range shape.Formulas {
		var shown []schemas.TaskReport
		for _, report := range reports[formula.First:formula.End] {
			if !brief || marks[dag.Status(report.Status)].notable {
				shown = append(shown, report)
			}
		}
		if len(shown) > 0 {
			lines = append(lines, heading(formula))
		}
		width := nameWidth(shape, formula)
		for i, report := range shown {
			last := i == len(shown)-1
			lines = append(lines, branch(last)+style.Line(report, width))
			for _, line := range report.LastLines {
				lines = append(lines, cmp.Or(when(last, " "), "│")+"      "+style.paint("2", printable(line)))
			}
		}
	}
	if style.MaxLines > 2 && len(lines) >= style.MaxLines {
		lines = append(lines[:style.MaxLines-2], "…")
	}
	return append(lines, tally(Count(reports)))
}

var marks = map[dag.Status]struct {
	symbol, colour string
	notable        bool
}{
	dag.Pending: {"·", "2", false}, dag.Running: {"▸", "34", true}, dag.Waiting: {"…", "33", true}, dag.InDoubt: {"?", "33", true},
	dag.Succeeded: {"✓", "32", false}, dag.Failed: {"✗", "31", true}, dag.Skipped: {"-", "2", false}, dag.Cancelled: {"⊘", "35", false},
}

// Line describes one task, with its name padded to width.
func (s Style) Line(report schemas.TaskReport, width int) string {
	mark := marks[dag.Status(report.Status)]
	return s.paint(mark.colour, mark.symbol) + " " + join(
		pad(report.Name, width),
		s.paint(mark.colour, report.Status),
		when(!report.StartedAt.IsZero() && report.AdoptedFrom.IsZero(), duration(report.DurationMS)),
		when(!report.AdoptedFrom.IsZero(), "adopted from "+report.AdoptedFrom.Execution.String()),
		when(report.URN.Attempt > 1, fmt.Sprintf("attempt %d", report.URN.Attempt)),
		when(len(report.Items) > 0, "items: "+tally(report.Items)),
		when(report.Child != 0, "execution "+report.Child.String()),
		printable(report.Reason),
		when(report.Tolerated, "(on_error: Continue)"),
	)
}

// Count counts tasks by status.
func Count(reports []schemas.TaskReport) schemas.TaskCounts {
	counts := schemas.TaskCounts{}
	for _, report := range reports {
		counts[report.Status]++
	}
	return counts
}

// tally words counts, as in "3 succeeded, 1 failed".
func tally(counts schemas.TaskCounts) string {
	var parts []string
	for _, status := range []dag.Status{dag.Succeeded, dag.Failed, dag.InDoubt, dag.Skipped, dag.Cancelled, dag.Running, dag.Waiting, dag.Pending} {
		if n := counts[string(status)]; n > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", n, strings.ReplaceAll(string(status), "_", " ")))
		}
	}
	return strings.Join(parts, ", ")
}

func (s Style) paint(colour, text string) string {
	if !s.Colour {
		return text
	}
	return "\x1b[" + colour + "m" + text + "\x1b[0m"
}

func duration(ms int64) string {
	if d := time.Duration(ms) * time.Millisecond; d >= time.Minute {
		return d.Round(time.Second).String()
	}
	return fmt.Sprintf("%.1fs", float64(ms)/1000)
}

// printable keeps a command's output from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, ansi.Strip(text))
}

func oneLine(text string) string {
	return ansi.Truncate(strings.Join(strings.Fields(printable(text)), " "), 72, "…")
}

func nameWidth(shape *dag.Shape, formula dag.FormulaShape) (width int) {
	for i := formula.First; i < formula.End; i++ {
		width = max(width, ansi.StringWidth(shape.Name(i)))
	}
	return min(width, 48)
}

func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(0, width-ansi.StringWidth(text)))
}

func branch(last bool) string { return cmp.Or(when(last, "└─ "), "├─ ") }

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "  ")
}
