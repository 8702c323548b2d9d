package dagrun

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
)

// CheckResumable refuses to resume a run that is open, or whose tasks might fire twice.
func (r *Run) CheckResumable(ctx context.Context, rerunInDoubt bool) error {
	var problems diag.List
	began := true
	err := r.Read(ctx, func(record *dag.Record) {
		if !record.Ended() {
			problems.Add(diag.Errorf("run_not_ended", "execution %s has not ended", r.ID).WithRemedy("`kedge wait %s` carries on with it", r.ID))
			return
		}
		began = record.Round() > 0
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
	if !began && r.Earlier != nil { // this very check may be what ended it
		return r.Earlier.CheckResumable(ctx, rerunInDoubt)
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
