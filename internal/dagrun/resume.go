package dagrun

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// CheckResumable refuses to resume a run that is open, or whose tasks might fire twice.
func (r *Run) CheckResumable(ctx context.Context, rerunInDoubt bool) error {
	var problems diag.List
	err := r.Read(ctx, func(record *dag.Record) {
		if !record.Ended() {
			problems.Add(diag.Errorf("run_not_ended", "execution %s has not ended", r.ID).WithRemedy("`kedge wait %s` carries on with it", r.ID))
			return
		}
		for _, report := range record.Reports(time.Time{}) {
			if report.Status == string(dag.InDoubt) && !rerunInDoubt && !r.Actions[r.Tasks[report.Name]].IsRepeatable() {
				problems.Add(diag.Errorf("step_in_doubt", "nobody can tell whether %s happened in execution %s", report.Name, r.ID).
					WithRemedy("find out; to run it again, add --rerun-in-doubt"))
			}
		}
	})
	if err != nil {
		return err
	}
	return problems.Err()
}

// CheckRerun refuses names that are neither a task nor a formula of the graph.
func CheckRerun(shape *dag.Shape, names []string) error {
	known := slices.Collect(maps.Keys(shape.Index()))
	for _, formula := range shape.Formulas {
		known = append(known, formula.ID)
	}
	var problems diag.List
	for _, name := range names {
		if !slices.Contains(known, name) {
			problems.Add(diag.Errorf("unknown_task", "there is no task or formula %q to run again", name).WithRemedy("%s", diag.Suggest(name, known)))
		}
	}
	return problems.Err()
}

// Adoptable marks as Succeeded the tasks and items that the run takes over from the one that it resumes.
func (r *Run) Adoptable(ctx context.Context) (adoptable dag.Progress, err error) {
	if r.Earlier == nil {
		return adoptable, nil
	}
	adoptable = dag.Progress{Tasks: make(dag.Statuses, len(r.Actions)), Items: map[int]dag.Statuses{}}
	return adoptable, r.Earlier.Read(ctx, func(earlier *dag.Record) {
		undone := r.Earlier.rolledBack(earlier)
		reusable := r.Reusable(func(task int) dag.Earlier {
			name, formula := r.Shape.Name(task), r.Shape.Formulas[r.Shape.Tasks[task].Formula].ID
			was, known := r.Earlier.Tasks[name]
			if !known || undone[was] || slices.Contains(r.Input.Rerun, name) || slices.Contains(r.Input.Rerun, formula) {
				return dag.Earlier{}
			}
			return dag.Earlier{Unchanged: r.Definitions[task] == r.Earlier.Definitions[was], Status: earlier.Outcome(whole(was)).Status}
		})
		for task := range reusable {
			switch was := r.Earlier.Tasks[r.Shape.Name(task)]; {
			case !reusable[task]:
			case earlier.Outcome(whole(was)).Status == dag.Succeeded:
				adoptable.Tasks.Set(task, dag.Succeeded)
			case earlier.Items(was) > 0:
				adoptable.Items[task] = make(dag.Statuses, earlier.Items(was))
				for item := range adoptable.Items[task] {
					adoptable.Items[task].Set(item, earlier.Outcome(dag.Unit{Task: was, Part: item}).Status)
				}
			}
		}
	})
}

func whole(task int) dag.Unit { return dag.Unit{Task: task, Part: dag.Whole} }

// rolledBack finds the applies that a later node of the run undid.
func (r *Run) rolledBack(record *dag.Record) map[int]bool {
	undone, applies := map[int]bool{}, map[[2]string][]int{}
	for task, action := range r.Actions {
		apply := action.ClusterApply
		if apply == nil || record.Outcome(whole(task)).Status != dag.Succeeded {
			continue
		}
		cluster := [2]string{apply.Config, apply.Storage}
		if apply.Rollback == "" {
			applies[cluster] = append(applies[cluster], task)
			continue
		}
		for _, applied := range applies[cluster] {
			undone[applied] = true
		}
	}
	return undone
}

// nameAdopted fills in the results that adopted units stand for.
func (r *Run) nameAdopted(ctx context.Context, changes []schemas.DAGChange) error {
	if r.Earlier == nil || !slices.ContainsFunc(changes, func(c schemas.DAGChange) bool { return c.Adopted }) {
		return nil
	}
	return r.Earlier.Read(ctx, func(earlier *dag.Record) {
		for i, change := range changes {
			if unit, known := earlier.UnitNamed(change); known && change.Adopted {
				changes[i].URN = earlier.Outcome(unit).URN
			}
		}
	})
}
