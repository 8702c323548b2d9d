package cli

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/charmbracelet/x/ansi"
	"golang.org/x/term"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/dagview"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	redrawEvery = 150 * time.Millisecond
	// lookEvery is how often plain progress looks for tasks that no worker has taken.
	lookEvery = 3 * time.Second
)

// runProgress shows a run on stderr: as a tree that is redrawn on a terminal, and otherwise as a line for each change.
type runProgress struct {
	in    *invocation
	run   *dagrun.Run
	style dagview.Style
	live  bool
	done  chan struct{}
	loop  sync.WaitGroup

	mu     sync.Mutex
	record *dag.Record
	drawn  int               // lines of the tree on the screen
	said   map[string]string // the last line printed of each task
}

func watchRun(in *invocation, run *dagrun.Run) *runProgress {
	p := &runProgress{
		in: in, run: run, record: run.NewRecord(), said: map[string]string{}, done: make(chan struct{}),
		live: terminal.IsLive(in.stderr), style: dagview.Style{Colour: terminal.HasColour(in.stderr)},
	}
	every, refresh := lookEvery, p.sayWaits
	if p.live {
		every, refresh = redrawEvery, p.redraw
	}
	p.loop.Go(func() {
		for ticks := time.Tick(every); ; {
			select {
			case <-p.done:
				return
			case <-ticks:
				p.mu.Lock()
				refresh()
				p.mu.Unlock()
			}
		}
	})
	return p
}

// stop clears the live tree, to make way for the final one.
func (p *runProgress) stop() {
	close(p.done)
	p.loop.Wait()
	p.replace(nil)
}

func (p *runProgress) observe(event schemas.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.record.Apply(event) != nil || p.live { // the final report meets the same error
		return
	}
	switch event.Type {
	case schemas.EventDAGAdvanced:
		round, _ := schemas.DataOf[schemas.DAGAdvanced](event) // Apply has decoded it
		for _, change := range round.Changes {
			if unit, isUnit := p.record.UnitNamed(change); isUnit && change.Kind != schemas.DAGTaskExpanded {
				p.say(p.record.Report(unit, event.Time))
			}
		}
	case schemas.EventStepWaiting, schemas.EventStepInDoubt, schemas.EventStepClaimed:
		if unit, isUnit := p.record.UnitOf(event.URN); isUnit && (unit.IsItem() || !p.run.Shape.Tasks[unit.Task].FansOut) {
			p.say(p.record.Report(unit, event.Time))
		}
	}
}

func (p *runProgress) sayWaits() {
	for _, report := range p.record.Reports(time.Now()) {
		if report.Status == string(dag.Waiting) {
			p.say(report)
		}
	}
}

// say prints a task's line, unless only time has passed since the last.
func (p *runProgress) say(report schemas.TaskReport) {
	if !dag.Status(report.Status).Ended() {
		report.StartedAt = time.Time{}
	}
	if line := p.style.Line(report, 0); line != p.said[report.Name] {
		p.said[report.Name] = line
		printLines(p.in.stderr, []string{line})
	}
}

func (p *runProgress) redraw() {
	width, height, err := term.GetSize(int(p.in.stderr.(*os.File).Fd()))
	if err != nil || width < 10 || height < 5 {
		width, height = 80, 24
	}
	style := p.style
	style.MaxLines = height - 1
	lines := dagview.Tree(&p.run.Shape, p.record.Reports(time.Now()), style)
	for i, line := range lines { // a line that wrapped could not be counted back
		lines[i] = ansi.Truncate(line, width-1, "…")
	}
	p.replace(lines)
}

// replace draws lines over those drawn last, in one write so that nothing flickers.
func (p *runProgress) replace(lines []string) {
	if p.drawn == 0 && len(lines) == 0 {
		return
	}
	var frame strings.Builder
	if p.drawn > 0 {
		frame.WriteString("\r" + ansi.CursorUp(p.drawn))
	}
	for _, line := range lines {
		frame.WriteString(line + ansi.EraseLineRight + "\n")
	}
	_, _ = fmt.Fprint(p.in.stderr, frame.String(), ansi.EraseScreenBelow) // nobody is left to tell of a closed terminal
	p.drawn = len(lines)
}
