package dag

import (
	"path"

	"github.com/kedgeworks/kedge/schemas"
)

// Describe returns the start of the WorkspaceRun with this input.
func Describe(in schemas.WorkspaceRunInput) schemas.Start {
	subject := path.Join(path.Base(in.ConfigDir), in.Infra)
	start := schemas.Start{
		Workflow: schemas.WorkflowWorkspaceRun, ID: in.ExecutionID, Summary: "run " + subject, Subject: subject,
		Input: schemas.MustJSON(in),
	}
	if in.Resumes != 0 {
		start.Summary, start.Parent, start.Uses = "resume "+subject+" from "+in.Resumes.String(), in.Resumes, []schemas.ID{in.Resumes}
	}
	return start
}

// The activities of a WorkspaceRun. None is given a command: each finds its
// task in the stored plan.
const (
	ActivityPlan      = "PlanWorkspace"      // schemas.ID
	ActivityLoad      = "LoadWorkspaceRun"   // schemas.ID → Loaded
	ActivityAdvance   = "AdvanceRun"         // schemas.ID, schemas.DAGAdvanced → whether the log agrees
	ActivityAnswer    = "AnswerApproval"     // schemas.ID, schemas.Answer
	ActivitySummarize = "SummarizeWorkspace" // schemas.ID → Summary

	// These are steps, and take a schemas.Step and a Unit.
	ActivityTask    = "RunTask"
	ActivityGuard   = "EvaluateWhen" // the result is true or false
	ActivityItems   = "ListItems"    // the result is a list
	ActivityCollect = "CollectItems"
)

// Loaded is all that a workflow needs to begin a run, or to carry on with it.
type Loaded struct {
	Shape    Packed    `json:"shape"`
	Round    int       `json:"round"`
	Progress Progress  `json:"progress"`
	Attempts []Attempt `json:"attempts,omitempty"`
	// Adoptable marks as Succeeded what a resumed run takes over.
	Adoptable Progress `json:"adoptable,omitzero"`
}

// Summary is how a run ended.
type Summary struct {
	Result   schemas.WorkspaceRunResult `json:"result"`
	Problems []schemas.Diagnostic       `json:"problems,omitempty"`
}
