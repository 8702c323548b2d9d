package dag

// Earlier is what a run that is being resumed knew of a task.
type Earlier struct {
	// Unchanged reports whether the task's definition is the same now.
	Unchanged bool
	Status    Status
}

// Reusable reports, for each task, whether what it achieved in an earlier run
// still stands, so that its successful steps may be adopted. It does unless:
//
//   - its definition has changed;
//   - it reads the result of a task that runs again;
//   - it is there to clean up, by OnFailure or Always, after something that runs again;
//   - it is a health gate, and something behind it runs again.
func (g *Graph) Reusable(earlier func(task int) Earlier) []bool {
	shape, index := &g.Shape, g.Shape.Index()
	reusable := make([]bool, len(shape.Tasks))
	stands := make([]bool, len(shape.Tasks)) // the task will not run again
	formulaStands := make([]bool, len(shape.Formulas))
	for f, formula := range shape.Formulas {
		formulaStands[f] = true
		cleansUpAgain := watchesAny(formula.Needs, formulaStands)
		for i := formula.First; i < formula.End; i++ {
			was := earlier(i)
			reusable[i] = was.Unchanged && !cleansUpAgain && !watchesAny(shape.Tasks[i].Needs, stands)
			for _, name := range g.Actions[i].Reads {
				reusable[i] = reusable[i] && stands[index[name]]
			}
			stands[i] = reusable[i] && (was.Status == Succeeded || was.Status == Skipped && skipStands(shape.Tasks[i], formula, stands, formulaStands))
			formulaStands[f] = formulaStands[f] && stands[i]
		}
		if shape.Tasks[formula.First].Kind == KindGate {
			reusable[formula.First] = formulaStands[f]
		}
	}
	return reusable
}

// skipStands reports whether a skipped task will be skipped again, as it will
// if it had a condition of its own and all that it follows stands.
func skipStands(task TaskShape, formula FormulaShape, tasks, formulas []bool) bool {
	for _, need := range task.Needs {
		if !tasks[need.On] {
			return false
		}
	}
	for _, need := range formula.Needs {
		if !formulas[need.On] {
			return false
		}
	}
	return task.Guarded || handles(task.Needs) || handles(formula.Needs)
}

func watchesAny(needs []Need, stands []bool) bool {
	for _, need := range needs {
		if need.Trigger != OnSuccess && !stands[need.On] {
			return true
		}
	}
	return false
}
