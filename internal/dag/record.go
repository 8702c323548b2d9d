package dag

import (
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Record is a run as its main chain tells it. Apply is its one mutator.
type Record struct {
	shape     *Shape
	execution schemas.ID
	tasks     map[string]int
	formulas  map[string]int

	round        int
	ended        bool
	formulaState Statuses
	units        []unitRecord         // by task
	items        map[int][]unitRecord // of the tasks that fanned out
}

// unitRecord joins what the scheduler recorded of a unit with what its steps did.
type unitRecord struct {
	outcome            Outcome // the status is empty until the unit starts
	startedAt, endedAt time.Time

	// These are of the newest attempt at the unit's own step.
	step      schemas.URN
	status    schemas.Status
	claimedAt time.Time
	failure   *schemas.Failure
	wait      *schemas.Wait
	child     schemas.ID
	// spent counts the retries before it. One that an operator ordered is free.
	spent    int
	retryDue bool
}

// NewRecord returns the record of a run, ready for its first event.
func NewRecord(shape *Shape, execution schemas.ID) *Record {
	r := &Record{
		shape: shape, execution: execution, tasks: shape.Index(), formulas: map[string]int{},
		formulaState: make(Statuses, len(shape.Formulas)), units: make([]unitRecord, len(shape.Tasks)), items: map[int][]unitRecord{},
	}
	for i, formula := range shape.Formulas {
		r.formulas[formula.ID] = i
	}
	return r
}

// Apply takes the next event.
func (r *Record) Apply(event schemas.Event) error {
	switch {
	case event.Type.IsTerminal():
		r.end(event.Time)
	case event.Type == schemas.EventDAGAdvanced:
		round, err := schemas.DataOf[schemas.DAGAdvanced](event)
		if err != nil {
			return err
		}
		for _, change := range round.Changes {
			if err := r.Change(change, event.Time); err != nil {
				return fmt.Errorf("event %s: %w", event.ID, err)
			}
		}
		r.round = round.Round
	case !event.URN.IsZero():
		if unit, ok := r.UnitOf(event.URN); ok {
			return r.unit(unit).apply(event)
		}
	}
	return nil
}

// Change takes one change of a round.
func (r *Record) Change(change schemas.DAGChange, at time.Time) error {
	outcome := Outcome{Status: Status(change.Status), URN: change.URN, Reason: change.Reason, Adopted: change.Adopted}
	if change.Status == "" {
		outcome.Status = Running
	}
	if formula, known := r.formulas[change.Formula]; known && change.Node == "" {
		r.formulaState.Set(formula, outcome.Status)
		return nil
	}
	unit, known := r.UnitNamed(change)
	if !known {
		return fmt.Errorf("the plan has no task %s, or no such item of it", TaskOf(change))
	}
	switch u := r.unit(unit); change.Kind {
	case schemas.DAGTaskStarted:
		u.outcome, u.startedAt = outcome, at
	case schemas.DAGTaskExpanded:
		r.items[unit.Task] = make([]unitRecord, change.Items)
	default:
		u.outcome, u.endedAt = outcome, at
	}
	return nil
}

// UnitNamed finds the unit that a change is about.
func (r *Record) UnitNamed(change schemas.DAGChange) (Unit, bool) {
	task, known := r.tasks[TaskOf(change)]
	if change.Item == nil {
		return Unit{task, Whole}, known
	}
	return Unit{task, *change.Item}, known && *change.Item >= 0 && *change.Item < len(r.items[task])
}

// UnitOf finds the unit whose own step a URN names.
func (r *Record) UnitOf(urn schemas.URN) (Unit, bool) {
	task, known := r.tasks[urn.Step]
	if urn.Frame != itemFrame {
		return Unit{task, Whole}, known
	}
	return Unit{task, int(urn.Row)}, known && urn.Row < uint64(len(r.items[task]))
}

func (r *Record) unit(unit Unit) *unitRecord {
	if unit.IsItem() {
		return &r.items[unit.Task][unit.Part]
	}
	return &r.units[unit.Task]
}

func (u *unitRecord) apply(event schemas.Event) (err error) {
	if event.URN.Attempt > u.step.Attempt {
		if u.status == schemas.StatusFailed && !u.retryDue {
			u.spent++
		}
		u.step, u.status, u.claimedAt = event.URN, schemas.StatusRunning, event.Time
		u.failure, u.wait, u.child = nil, nil, 0
	}
	if event.URN.Attempt < u.step.Attempt || u.status.IsFinal() { // it lost a race with the outcome
		return nil
	}
	switch {
	case event.Type == schemas.EventStepClaimed:
		claim, err := schemas.DataOf[schemas.Claim](event)
		if u.status, u.wait = schemas.StatusRunning, nil; claim.Child && claim.Number == 1 {
			u.child = event.ID
		}
		return err
	case event.Type == schemas.EventStepWaiting:
		u.status = schemas.StatusWaiting
		u.wait, err = schemas.DataOf[*schemas.Wait](event)
	case event.Type == schemas.EventStepInDoubt:
		u.status = schemas.StatusInDoubt
		u.wait, err = schemas.DataOf[*schemas.Wait](event)
	case event.Type.IsOutcome():
		outcome, err := schemas.DataOf[schemas.Outcome](event)
		u.status, u.failure, u.wait, u.retryDue = outcome.Status, outcome.Failure, nil, outcome.Retry
		return err
	}
	return err
}

// end settles what the scheduler left open, as it does when its workflow is terminated.
func (r *Record) end(at time.Time) {
	r.ended = true
	for task := range r.units {
		r.units[task].abandon(at)
		for item := range r.items[task] {
			r.items[task][item].abandon(at)
		}
	}
}

func (u *unitRecord) abandon(at time.Time) {
	if u.outcome.Status.Ended() {
		return
	}
	u.outcome, u.endedAt = Outcome{Status: Cancelled, URN: u.step, Reason: "the run was ended from outside"}, at
	switch {
	case u.status.IsFinal():
		u.outcome = OutcomeOf(schemas.Outcome{URN: u.step, Status: u.status, Failure: u.failure})
	case u.status != "":
		u.status = schemas.StatusInDoubt
	}
}

// OutcomeOf is how a unit ends, given its step's last outcome.
func OutcomeOf(step schemas.Outcome) Outcome {
	outcome := Outcome{Status: Status(step.Status), URN: step.URN}
	switch {
	case step.Status == schemas.StatusInDoubt:
		outcome.Status, outcome.Reason = Cancelled, step.Wait.Reason
	case step.Failure != nil:
		outcome.Reason = step.Failure.Message
	}
	return outcome
}

// Round is the number of the last round.
func (r *Record) Round() int { return r.round }

// Ended reports whether the execution has ended.
func (r *Record) Ended() bool { return r.ended }

// Outcome returns how a unit ended. Before that, its status is Pending or Running.
func (r *Record) Outcome(unit Unit) Outcome {
	if unit.Part >= len(r.items[unit.Task]) || r.unit(unit).outcome.Status == "" {
		return Outcome{Status: Pending}
	}
	return r.unit(unit).outcome
}

// Items is how many items a task's for_each found.
func (r *Record) Items(task int) int { return len(r.items[task]) }

// Progress returns what a new scheduler needs to carry on.
func (r *Record) Progress() Progress {
	progress := Progress{Formulas: append(Statuses{}, r.formulaState...), Tasks: statusesOf(r.units), Items: map[int]Statuses{}}
	for task, items := range r.items {
		if !r.units[task].outcome.Status.Ended() {
			progress.Items[task] = statusesOf(items)
		}
	}
	return progress
}

func statusesOf(units []unitRecord) Statuses {
	statuses := make(Statuses, len(units))
	for i, unit := range units {
		if unit.outcome.Status != "" {
			statuses.Set(i, unit.outcome.Status)
		}
	}
	return statuses
}

// Attempt is where the step of a unit in progress has got to.
type Attempt struct {
	Unit      Unit      `json:"unit"`
	Number    uint32    `json:"number"`
	Retries   int       `json:"retries,omitempty"` // spent on reaching it
	ClaimedAt time.Time `json:"claimed_at"`
}

// Attempts lists the steps in progress.
func (r *Record) Attempts() (attempts []Attempt) {
	for task := range r.units {
		for part := Whole; part < len(r.items[task]); part++ {
			if u := r.unit(Unit{task, part}); u.outcome.Status == Running && !u.step.IsZero() {
				attempts = append(attempts, Attempt{Unit{task, part}, u.step.Attempt, u.spent, u.claimedAt})
			}
		}
	}
	return attempts
}
