// Package workspace holds the activities of the WorkspaceRun workflow.
package workspace

import (
	"context"
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/dagview"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// Activities run workspaces on one worker.
type Activities struct {
	stack    *stack.Stack
	runs     *dagrun.Store
	barrier  *barrier.Barrier
	commands *command.Runner
	results  *results.Tier
	items    *itemCache
}

// New returns the activities.
func New(s *stack.Stack, b *barrier.Barrier, commands *command.Runner, tier *results.Tier) *Activities {
	return &Activities{
		stack: s, runs: dagrun.NewStore(s.WAL, s.Source, s.Executions),
		barrier: b, commands: commands, results: tier, items: newItemCache(),
	}
}

// PlanWorkspace gives a plan to a run that was started without one.
func (a *Activities) PlanWorkspace(ctx context.Context, id schemas.ID) error {
	if _, err := a.runs.Open(ctx, id); !diag.HasCode(err, dagrun.CodeNotPlanned) {
		return err
	}
	in, err := a.runs.Input(ctx, id)
	if err != nil {
		return err
	}
	planned, err := a.plan(ctx, in)
	if err != nil {
		return err
	}
	return a.runs.RecordPlan(ctx, id, planned)
}

func (a *Activities) plan(ctx context.Context, in schemas.WorkspaceRunInput) (none schemas.DAGPlanned, _ error) {
	switch {
	case in.ConfigDir == "" && in.Resumes == 0:
		return none, diag.Errorf("invalid_input", "the input names no workspace").WithRemedy(`start it with {"config_dir": "DIR"}`)
	case in.ConfigDir == "":
		earlier, err := a.runs.Open(ctx, in.Resumes)
		if err != nil {
			return none, err
		}
		return earlier.Planned, nil
	}
	dir, err := a.stack.Settings.AllowedDir(in.ConfigDir)
	if err != nil {
		return none, err
	}
	loaded, err := dagrun.Load(ctx, dir, in.Infra)
	if err != nil {
		return none, err
	}
	return a.runs.PutPlan(ctx, loaded, a.stack.Settings.DataDir)
}

// LoadWorkspaceRun folds the log into what the workflow needs.
func (a *Activities) LoadWorkspaceRun(ctx context.Context, id schemas.ID) (loaded dag.Loaded, err error) {
	run, err := a.runs.Open(ctx, id)
	if err != nil {
		return loaded, err
	}
	if run.Earlier != nil {
		if err := run.Earlier.CheckResumable(ctx, run.Input.RerunInDoubt); err != nil {
			return loaded, err
		}
	}
	if err := dagrun.CheckRerun(&run.Shape, run.Input.Rerun); err != nil {
		return loaded, err
	}
	err = run.Read(ctx, func(record *dag.Record) {
		loaded = dag.Loaded{Shape: dag.Packed{Shape: run.Shape}, Round: record.Round(), Progress: record.Progress(), Attempts: record.Attempts()}
	})
	if err == nil {
		loaded.Adoptable, err = run.Adoptable(ctx)
	}
	return loaded, err
}

// AdvanceRun records a round of scheduling, and reports whether the log agrees with it.
func (a *Activities) AdvanceRun(ctx context.Context, id schemas.ID, round schemas.DAGAdvanced) (bool, error) {
	run, err := a.runs.Open(ctx, id)
	if err != nil {
		return false, err
	}
	return run.Advance(ctx, round)
}

// The bounds of a run's result. The log has the rest.
const (
	maxListedTasks    = 200
	maxListedProblems = 20
)

// SummarizeWorkspace says how the tasks of a run ended.
func (a *Activities) SummarizeWorkspace(ctx context.Context, id schemas.ID) (summary dag.Summary, err error) {
	run, err := a.runs.Open(ctx, id)
	if err != nil {
		return summary, err
	}
	var reports []schemas.TaskReport
	if err := run.Read(ctx, func(record *dag.Record) { reports = record.Reports(time.Now()) }); err != nil {
		return summary, err
	}
	summary.Result = schemas.WorkspaceRunResult{Execution: id, Counts: dagview.Count(reports)}
	summary.Problems = problemsOf(id, reports)
	if len(reports) <= maxListedTasks {
		for _, report := range reports {
			report.LastLines = nil
			summary.Result.Tasks = append(summary.Result.Tasks, report)
		}
	}
	return summary, nil
}

// problemsOf lists the failures. Tasks that were cut short count only where no failure explains them.
func problemsOf(id schemas.ID, reports []schemas.TaskReport) diag.List {
	var failed, cut diag.List
	for _, report := range reports {
		at := diag.Pos{Path: report.Name}
		switch dag.Status(report.Status) {
		case dag.Failed:
			if !report.Tolerated {
				failed = append(failed, at.Errorf("task_failed", "%s", report.Reason).WithRemedy("%s", remedyFor(id, report)))
			}
		case dag.InDoubt:
			failed = append(failed, at.Errorf(barrier.CodeInDoubt, "%s", report.Reason).WithRemedy("find out whether it happened"))
		case dag.Cancelled:
			cut = append(cut, at.Errorf("task_cancelled", "it was cancelled").WithRemedy("`kedge resume %s` runs what is left", id))
		}
	}
	if len(failed) == 0 {
		failed = cut
	}
	return failed[:min(len(failed), maxListedProblems)]
}

func remedyFor(id schemas.ID, report schemas.TaskReport) string {
	resume := fmt.Sprintf("`kedge resume %s` runs what is left", id)
	switch {
	case report.Child != 0:
		return fmt.Sprintf("`kedge status %s` shows why; %s", report.Child, resume)
	case report.ExitCode != nil:
		return fmt.Sprintf("`kedge logs %s %s` shows its output; %s", id, report.Name, resume)
	}
	return resume
}
