package execution

import (
	"slices"

	"github.com/kedgeworks/kedge/schemas"
)

// Fold derives the state of an execution from the events of its main chain.
// The zero Fold is ready for the root.
type Fold struct {
	state    schemas.Execution
	stepAt   map[schemas.URN]int
	reported []schemas.Wait
	parked   bool // nothing has happened since the execution said that it waits
}

// Apply takes the next event.
func (f *Fold) Apply(event schemas.Event) error {
	f.parked = event.Type == schemas.EventExecutionWaiting
	switch {
	case event.Type == schemas.EventExecutionStarted:
		root, err := schemas.DataOf[schemas.ExecutionStarted](event)
		f.state = schemas.Execution{
			ID: event.Execution, Workflow: root.Workflow, WorkflowID: root.WorkflowID, Summary: root.Summary,
			Parent: root.Parent, Status: schemas.StatusRunning, StartedAt: event.Time,
		}
		return err
	case event.Type == schemas.EventExecutionWaiting:
		waiting, err := schemas.DataOf[schemas.ExecutionWaiting](event)
		f.reported = waiting.Waits
		return err
	case event.Type == schemas.EventCancelRequested:
		f.state.CancelRequested = true
	case event.Type.IsTerminal():
		ended, err := schemas.DataOf[schemas.ExecutionEnded](event)
		f.state.Status, f.state.EndedAt, f.state.Result, f.state.Diagnostics = ended.Status, event.Time, ended.Result, ended.Diagnostics
		return err
	case event.Type == schemas.EventStepClaimed, event.Type == schemas.EventStepWaiting, event.Type == schemas.EventStepInDoubt, event.Type.IsOutcome():
		return f.applyToStep(event)
	}
	return nil
}

func (f *Fold) applyToStep(event schemas.Event) (err error) {
	step := f.step(event)
	if step.Status.IsFinal() { // a claim or a doubt that lost the race with the outcome
		return nil
	}
	switch event.Type {
	case schemas.EventStepClaimed:
		claim, err := schemas.DataOf[schemas.Claim](event)
		step.Status, step.Wait = schemas.StatusRunning, nil
		if claim.Child && claim.Number == 1 {
			step.Child = event.ID
		}
		return err
	case schemas.EventStepWaiting:
		step.Status = schemas.StatusWaiting
		step.Wait, err = schemas.DataOf[*schemas.Wait](event)
	case schemas.EventStepInDoubt:
		step.Status = schemas.StatusInDoubt
		step.Wait, err = schemas.DataOf[*schemas.Wait](event)
	default:
		outcome, err := schemas.DataOf[schemas.Outcome](event)
		step.Status, step.Failure, step.Wait, step.EndedAt = outcome.Status, outcome.Failure, nil, event.Time
		return err
	}
	return err
}

func (f *Fold) step(event schemas.Event) *schemas.StepState {
	i, known := f.stepAt[event.URN]
	if !known {
		if f.stepAt == nil {
			f.stepAt = map[schemas.URN]int{}
		}
		i = len(f.state.Steps)
		f.stepAt[event.URN] = i
		f.state.Steps = append(f.state.Steps, schemas.StepState{Name: event.URN.Step, URN: event.URN, StartedAt: event.Time})
	}
	return &f.state.Steps[i]
}

// Execution returns the state so far, given the state of its children. It
// waits for an operator once it has said so and nothing has happened since,
// here or in the child that it waits for.
func (f *Fold) Execution(children ...schemas.Execution) schemas.Execution {
	state := f.state
	state.Steps, state.Children = slices.Clone(state.Steps), children
	if state.Status.IsFinal() {
		return state
	}
	state.Waits = slices.Clone(f.reported)
	for _, step := range state.Steps {
		if step.Wait != nil && step.Child == 0 {
			state.Waits = append(state.Waits, *step.Wait)
		}
	}
	needsOperator := slices.ContainsFunc(state.Waits, func(w schemas.Wait) bool { return w.Operator })
	childIsBusy := false
	for _, child := range children {
		state.Waits = append(state.Waits, child.Waits...)
		needsOperator = needsOperator || child.Status == schemas.StatusWaiting
		childIsBusy = childIsBusy || child.Status != schemas.StatusWaiting && f.awaits(child.ID)
	}
	if f.parked && needsOperator && !childIsBusy {
		state.Status = schemas.StatusWaiting
	}
	return state
}

func (f *Fold) awaits(child schemas.ID) bool {
	return slices.ContainsFunc(f.state.Steps, func(step schemas.StepState) bool { return step.Child == child && !step.Status.IsFinal() })
}
