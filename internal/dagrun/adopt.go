package dagrun

import (
	"context"
	"maps"
	"slices"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

// achievement is how far a task has come, in a run or in those that it resumes.
type achievement struct {
	dag.Outcome
	items map[int]schemas.URN // those that succeeded
}

// achievements is what an ended run leaves to the next, by task. That includes
// what it would have adopted, had a failure or a cancel not come first.
func (r *Run) achievements(ctx context.Context) ([]achievement, error) {
	inherited, err := r.inheritance(ctx)
	if err != nil {
		return nil, err
	}
	all := slices.Clone(inherited)
	return all, r.Read(ctx, func(record *dag.Record) {
		for task := range all {
			if all[task].Status == dag.Succeeded {
				continue
			}
			all[task] = achievement{record.Outcome(whole(task)), map[int]schemas.URN{}}
			maps.Copy(all[task].items, inherited[task].items)
			for item := range record.Items(task) {
				if outcome := record.Outcome(dag.Unit{Task: task, Part: item}); outcome.Status == dag.Succeeded {
					all[task].items[item] = outcome.URN
				}
			}
		}
	})
}

// inheritance is what still stands of the earlier run's achievements, by task.
// That run has ended, so it is worked out once. Callers must not change it.
func (r *Run) inheritance(ctx context.Context) ([]achievement, error) {
	if known := r.inherited.Load(); known != nil {
		return *known, nil
	}
	inherited := make([]achievement, len(r.Actions))
	if r.Earlier == nil {
		return inherited, nil
	}
	earlier, err := r.Earlier.achievements(ctx)
	if err != nil {
		return nil, err
	}
	undone := r.Earlier.rolledBack(earlier)
	for task, reusable := range r.Reusable(func(task int) dag.Earlier {
		name, formula := r.Shape.Name(task), r.Shape.Formulas[r.Shape.Tasks[task].Formula].ID
		was, known := r.Earlier.Tasks[name]
		if !known || undone[was] || slices.Contains(r.Input.Rerun, name) || slices.Contains(r.Input.Rerun, formula) {
			return dag.Earlier{}
		}
		return dag.Earlier{Unchanged: r.Definitions[task] == r.Earlier.Definitions[was], Status: earlier[was].Status}
	}) {
		if was, known := r.Earlier.Tasks[r.Shape.Name(task)]; known && reusable {
			inherited[task] = earlier[was]
		}
	}
	r.inherited.Store(&inherited)
	return inherited, nil
}

// rolledBack finds the applies that a later node of the run undid.
func (r *Run) rolledBack(achieved []achievement) map[int]bool {
	undone, applies := map[int]bool{}, map[[2]string][]int{}
	for task, action := range r.Actions {
		apply := action.ClusterApply
		if apply == nil || achieved[task].Status != dag.Succeeded {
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

// Adoptable marks as Succeeded the tasks and items that the run takes over from those that it resumes.
func (r *Run) Adoptable(ctx context.Context) (adoptable dag.Progress, err error) {
	if r.Earlier == nil {
		return adoptable, nil
	}
	inherited, err := r.inheritance(ctx)
	adoptable = dag.Progress{Tasks: make(dag.Statuses, len(inherited)), Items: map[int]dag.Statuses{}}
	for task, achieved := range inherited {
		switch items := slices.Collect(maps.Keys(achieved.items)); {
		case achieved.Status == dag.Succeeded:
			adoptable.Tasks.Set(task, dag.Succeeded)
		case len(items) > 0:
			adoptable.Items[task] = make(dag.Statuses, slices.Max(items)+1)
			for _, item := range items {
				adoptable.Items[task].Set(item, dag.Succeeded)
			}
		}
	}
	return adoptable, err
}

// nameAdopted fills in the results that adopted units stand for.
func (r *Run) nameAdopted(ctx context.Context, changes []schemas.DAGChange) error {
	for i, change := range changes {
		if !change.Adopted {
			continue
		}
		inherited, err := r.inheritance(ctx)
		if err != nil {
			return err
		}
		achieved := inherited[r.Tasks[dag.TaskOf(change)]]
		if changes[i].URN = achieved.URN; change.Item != nil {
			changes[i].URN = achieved.items[*change.Item]
		}
	}
	return nil
}

func whole(task int) dag.Unit { return dag.Unit{Task: task, Part: dag.Whole} }
