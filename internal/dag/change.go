package dag

import (
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// maxReasonBytes bounds a change. The step's own outcome has the whole story.
const maxReasonBytes = 600

func (s *Shape) formulaChange(kind schemas.DAGChangeKind, formula int, outcome Outcome) schemas.DAGChange {
	reason := outcome.Reason
	if len(reason) > maxReasonBytes {
		reason = strings.ToValidUTF8(reason[:maxReasonBytes], "") + "…"
	}
	return schemas.DAGChange{
		Kind: kind, Formula: s.Formulas[formula].ID,
		Status: string(outcome.Status), Reason: reason, URN: outcome.URN, Adopted: outcome.Adopted,
	}
}

func (s *Shape) unitChange(kind schemas.DAGChangeKind, unit Unit, outcome Outcome) schemas.DAGChange {
	task := &s.Tasks[unit.Task]
	change := s.formulaChange(kind, task.Formula, outcome)
	change.Node, change.Gate = task.ID, task.Kind == KindGate
	if unit.IsItem() {
		change.Item = &unit.Part
	}
	return change
}

// TaskOf is the full name of the task that a change is about.
func TaskOf(change schemas.DAGChange) string { return change.Formula + Separator + change.Node }

// Notice returns the subject on which a change is announced, or "" if it is not.
func Notice(change schemas.DAGChange) string {
	const formula, gate = "provisioning.dag.formula.", "provisioning.dag.healthgate."
	switch status := Status(change.Status); {
	case change.Kind == schemas.DAGFormulaStarted:
		return formula + "started"
	case change.Kind == schemas.DAGFormulaEnded && status == Succeeded:
		return formula + "completed"
	case change.Kind == schemas.DAGFormulaEnded:
		return formula + "failed"
	case !change.Gate:
		return ""
	case change.Kind == schemas.DAGTaskStarted:
		return gate + "checking"
	case status == Succeeded:
		return gate + "passed"
	case status == Failed, status == Cancelled && !change.URN.IsZero():
		return gate + "failed"
	}
	return ""
}
