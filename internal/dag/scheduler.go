package dag

import (
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/schemas"
)

// Scheduler decides which units may start. Over a whole run its work is
// linear in tasks and edges, and the same calls always give the same answers.
type Scheduler struct {
	shape    *Shape
	recorded Progress
	tasks    []taskState
	formulas []formulaState

	ended     []int  // tasks whose ending has not reached their dependants yet
	concluded []int  // the same for formulas
	admitting []int  // formulas that may start, once no exclusive one is in the way
	queued    []Unit // units that wait for a slot
	immediate []Unit // units that wait for none
	running   []Unit
	stopping  []Unit
	changes   []schemas.DAGChange

	slots          gauge // running units that hold a slot
	activeFormulas gauge
	openFormulas   int
	endedTasks     int
	failedTasks    int
	// halt is how units that have not started end, once fail_fast or a
	// cancellation has stopped the run.
	halt    Outcome
	failure bool
}

type taskState struct {
	status     Status
	unmet      int
	dependants []int
	// reacting is set on a task that answers a failure, directly or through
	// its upstreams. fail_fast lets it run.
	reacting bool
	items    *fanOut
}

type formulaState struct {
	status     Status
	unmet      int
	dependants []int
	open       int
	reacting   bool
	failed     string // the first task that failed it
	cut        bool   // a halt kept some task from finishing
}

// gauge counts what is active, of which an exclusive one must be alone.
type gauge struct{ all, exclusive int }

func (g *gauge) admits(exclusive bool) bool {
	return g.exclusive == 0 && (!exclusive || g.all == 0)
}

func (g *gauge) add(n int, exclusive bool) {
	g.all += n
	if exclusive {
		g.exclusive += n
	}
}

// NewScheduler starts a run, or carries on from its recorded progress. What is
// recorded stands: ended units are not handed out or reported again, and those
// that had begun are handed out first, even if the run has halted since.
func NewScheduler(shape *Shape, recorded Progress) *Scheduler {
	s := &Scheduler{
		shape:        shape,
		recorded:     recorded,
		tasks:        make([]taskState, len(shape.Tasks)),
		formulas:     make([]formulaState, len(shape.Formulas)),
		openFormulas: len(shape.Formulas),
	}
	for i, t := range shape.Tasks {
		s.tasks[i] = taskState{status: Pending, unmet: len(t.Needs)}
		for _, need := range t.Needs {
			s.tasks[need.On].dependants = append(s.tasks[need.On].dependants, i)
		}
	}
	for i, f := range shape.Formulas {
		s.formulas[i] = formulaState{status: Pending, unmet: len(f.Needs), open: f.End - f.First}
		for _, need := range f.Needs {
			s.formulas[need.On].dependants = append(s.formulas[need.On].dependants, i)
		}
	}
	for i, f := range shape.Formulas {
		if len(f.Needs) == 0 {
			s.decideFormula(i)
		}
	}
	s.propagate()
	return s
}

// Next returns a unit that may start now, and counts it as running.
func (s *Scheduler) Next() (Unit, bool) {
	s.admitFormulas()
	var unit Unit
	switch {
	case len(s.immediate) > 0:
		unit, s.immediate = s.immediate[0], s.immediate[1:]
	case len(s.queued) > 0 && s.slots.all < s.shape.MaxParallel && s.slots.admits(s.shape.Tasks[s.queued[0].Task].Exclusive):
		unit, s.queued = s.queued[0], s.queued[1:]
	default:
		return Unit{}, false
	}
	task := &s.shape.Tasks[unit.Task]
	if !task.Kind.Waits() {
		s.slots.add(1, task.Exclusive)
	}
	if unit.Part != Collect && !s.begun(unit) {
		s.changes = append(s.changes, s.shape.unitChange(schemas.DAGTaskStarted, unit, Outcome{}))
	}
	if s.caught(unit.Task) {
		s.stopping = append(s.stopping, unit)
	}
	s.running = append(s.running, unit)
	return unit, true
}

// End reports how a running unit ended.
func (s *Scheduler) End(unit Unit, outcome Outcome) {
	s.release(unit)
	s.endUnit(unit, outcome)
	s.propagate()
}

// Expand ends the Whole unit of a task that fans out, which found n items.
func (s *Scheduler) Expand(task, n int) {
	s.release(Unit{task, Whole})
	change := s.shape.unitChange(schemas.DAGTaskExpanded, Unit{task, Whole}, Outcome{})
	change.Items = n
	s.changes = append(s.changes, change)
	s.expand(task, make(Statuses, n))
	s.propagate()
}

// Cancel stops the run: nothing more starts, and all that runs is to stop.
func (s *Scheduler) Cancel() {
	if s.halt.Status != Cancelled {
		s.stop(Outcome{Status: Cancelled, Reason: "the run was cancelled"})
		s.propagate()
	}
}

// Changes returns what has changed since the last call, in order.
func (s *Scheduler) Changes() []schemas.DAGChange {
	changes := s.changes
	s.changes = nil
	return changes
}

// Stops returns the running units that a halt has caught since the last call.
// Each still has to End.
func (s *Scheduler) Stops() []Unit {
	stops := slices.DeleteFunc(s.stopping, func(unit Unit) bool { return !slices.Contains(s.running, unit) })
	s.stopping = nil
	return stops
}

// Done reports whether every formula has ended.
func (s *Scheduler) Done() bool { return s.openFormulas == 0 }

// halted reports whether fail_fast or Cancel has stopped the run.
func (s *Scheduler) halted() bool { return s.halt.Status != "" }

// Status returns where a task stands. One that waits for a slot is Running.
func (s *Scheduler) Status(task int) Status { return s.tasks[task].status }

// Tally says how far the run has come.
func (s *Scheduler) Tally() string {
	return fmt.Sprintf("%d of %d tasks have ended, and %d failed.", s.endedTasks, len(s.tasks), s.failedTasks)
}

// Running returns the units handed out and not ended, oldest first.
func (s *Scheduler) Running() []Unit { return slices.Clone(s.running) }

func (s *Scheduler) release(unit Unit) {
	at := slices.Index(s.running, unit)
	if at < 0 {
		panic(fmt.Sprintf("dag: %s, part %d, is not running", s.shape.Name(unit.Task), unit.Part))
	}
	s.running = slices.Delete(s.running, at, at+1)
	if task := &s.shape.Tasks[unit.Task]; !task.Kind.Waits() {
		s.slots.add(-1, task.Exclusive)
	}
}

// offer queues a unit whose turn has come, unless the run has halted.
func (s *Scheduler) offer(unit Unit, begun bool) {
	switch {
	case begun:
		s.immediate = append(s.immediate, unit)
	case s.caught(unit.Task):
		s.endUnit(unit, s.halt)
	case s.shape.Tasks[unit.Task].Kind.Waits():
		s.immediate = append(s.immediate, unit)
	default:
		s.queued = append(s.queued, unit)
	}
}

func (s *Scheduler) endUnit(unit Unit, outcome Outcome) {
	if s.halted() && outcome == s.halt {
		s.formulas[s.shape.Tasks[unit.Task].Formula].cut = true
	}
	if unit.IsItem() {
		s.endItem(unit, outcome)
	} else {
		s.endTask(unit.Task, outcome)
	}
}

func (s *Scheduler) endTask(i int, outcome Outcome) {
	if status := s.recorded.Tasks.At(i); status.Ended() {
		outcome = Outcome{Status: status}
	} else {
		s.changes = append(s.changes, s.shape.unitChange(schemas.DAGTaskEnded, Unit{i, Whole}, outcome))
	}
	if s.endedTasks++; outcome.Status == Failed {
		s.failedTasks++
	}
	s.tasks[i].status = outcome.Status
	s.ended = append(s.ended, i)
}

// propagate carries endings to whatever depends on them, until none is left.
// A failure halts the run only then, so that a scheduler that carries on from
// a record has caught up with all of it first.
func (s *Scheduler) propagate() {
	for {
		switch {
		case len(s.ended) > 0:
			task := s.ended[0]
			s.ended = s.ended[1:]
			s.afterTask(task)
		case len(s.concluded) > 0:
			formula := s.concluded[0]
			s.concluded = s.concluded[1:]
			s.afterFormula(formula)
		case s.failure && s.shape.FailFast && !s.halted():
			s.stop(Outcome{Status: Skipped, Reason: "fail_fast stopped the run"})
		default:
			return
		}
	}
}

func (s *Scheduler) afterTask(i int) {
	task := &s.shape.Tasks[i]
	formula := &s.formulas[task.Formula]
	switch status := s.tasks[i].status; {
	case status == Failed && !task.Tolerated:
		s.failure = true
		if formula.failed == "" {
			formula.failed = s.shape.Name(i)
		}
	case status == Cancelled:
		formula.cut = true
	}
	if task.Kind == KindGate && s.tasks[i].status != Succeeded {
		s.skipTasks(task.Formula, s.unmet("the health gate "+describe(s.tasks[i].status)))
	}
	for _, next := range s.tasks[i].dependants {
		if s.tasks[next].unmet--; s.tasks[next].unmet == 0 && s.tasks[next].status == Pending {
			s.decideTask(next)
		}
	}
	if formula.open--; formula.open == 0 && formula.status == Running {
		s.activeFormulas.add(-1, s.shape.Formulas[task.Formula].Exclusive)
		s.endFormula(task.Formula, formula.outcome())
	}
}

// decideTask starts or skips a task whose upstreams have all ended.
func (s *Scheduler) decideTask(i int) {
	task, state := &s.shape.Tasks[i], &s.tasks[i]
	reason, reacting := judge(task.Needs, func(on int) upstream {
		return upstream{s.shape.Tasks[on].ID, s.tasks[on].status, s.shape.Tasks[on].Tolerated, s.tasks[on].reacting}
	})
	state.status, state.reacting = Running, reacting
	recorded := s.recorded.Tasks.At(i)
	items, expanded := s.recorded.Items[i]
	switch {
	case recorded.Ended():
		s.endTask(i, Outcome{Status: recorded})
	case reason != "":
		s.endTask(i, s.unmet(reason))
	case expanded:
		s.expand(i, items)
	default:
		s.offer(Unit{i, Whole}, recorded == Running)
	}
}

// unmet is the ending of something whose dependencies did not hold.
func (s *Scheduler) unmet(reason string) Outcome {
	if s.halt.Status == Cancelled {
		return s.halt
	}
	return Outcome{Status: Skipped, Reason: reason}
}

// stop halts the run, and ends or stops every unit that the halt catches.
func (s *Scheduler) stop(halt Outcome) {
	s.halt = halt
	for _, unit := range s.running {
		if s.caught(unit.Task) {
			s.stopping = append(s.stopping, unit)
		}
	}
	waiting := slices.Concat(s.immediate, s.queued)
	s.immediate, s.queued = nil, nil
	for _, unit := range waiting {
		s.offer(unit, s.begun(unit))
	}
	admitting := s.admitting
	s.admitting = nil
	for _, formula := range admitting {
		s.decideFormula(formula)
	}
}

func (s *Scheduler) begun(unit Unit) bool { return s.recorded.Of(unit) == Running }

// caught reports whether a halt applies to the task. A cancellation applies
// to all; fail_fast spares what cleans up.
func (s *Scheduler) caught(i int) bool {
	if s.halt.Status != Skipped {
		return s.halted()
	}
	task := &s.shape.Tasks[i]
	return !s.tasks[i].reacting && !handles(task.Needs) && !s.cleansUp(task.Formula)
}
