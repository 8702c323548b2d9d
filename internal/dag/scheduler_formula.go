package dag

import "github.com/kedgeworks/kedge/schemas"

// decideFormula starts or skips a formula whose upstreams have all ended.
func (s *Scheduler) decideFormula(i int) {
	reason, reacting := judge(s.shape.Formulas[i].Needs, func(on int) upstream {
		return upstream{name: "formula " + s.shape.Formulas[on].ID, status: s.formulas[on].status, reacting: s.formulas[on].reacting}
	})
	s.formulas[i].reacting = reacting
	switch {
	case reason != "":
		s.skipFormula(i, s.unmet(reason))
	case s.recorded.Formulas.At(i) != Pending:
		s.startFormula(i)
	case s.halt.Status == Cancelled, s.halted() && !s.cleansUp(i):
		s.skipFormula(i, s.halt)
	default:
		s.admitting = append(s.admitting, i)
	}
}

func (s *Scheduler) cleansUp(formula int) bool {
	return s.formulas[formula].reacting || handles(s.shape.Formulas[formula].Needs)
}

func (s *Scheduler) admitFormulas() {
	for len(s.admitting) > 0 && s.activeFormulas.admits(s.shape.Formulas[s.admitting[0]].Exclusive) {
		formula := s.admitting[0]
		s.admitting = s.admitting[1:]
		s.startFormula(formula)
		s.propagate()
	}
}

func (s *Scheduler) startFormula(i int) {
	formula := &s.shape.Formulas[i]
	s.formulas[i].status = Running
	s.activeFormulas.add(1, formula.Exclusive)
	if s.recorded.Formulas.At(i) == Pending {
		s.changes = append(s.changes, s.shape.formulaChange(schemas.DAGFormulaStarted, i, Outcome{}))
	}
	for task := formula.First; task < formula.End; task++ {
		if len(s.shape.Tasks[task].Needs) == 0 {
			s.decideTask(task)
		}
	}
}

func (s *Scheduler) skipFormula(i int, outcome Outcome) {
	s.skipTasks(i, outcome)
	s.endFormula(i, outcome)
}

// skipTasks ends every task of the formula that has not been decided, Always
// ones too: nothing in it has run, so there is nothing to clean up.
func (s *Scheduler) skipTasks(formula int, outcome Outcome) {
	for task := s.shape.Formulas[formula].First; task < s.shape.Formulas[formula].End; task++ {
		if s.tasks[task].status == Pending {
			s.endTask(task, outcome)
		}
	}
}

func (s *Scheduler) endFormula(i int, outcome Outcome) {
	if status := s.recorded.Formulas.At(i); status.Ended() {
		outcome = Outcome{Status: status}
	} else {
		kind := schemas.DAGFormulaEnded
		if s.formulas[i].status == Pending {
			kind = schemas.DAGFormulaSkipped
		}
		s.changes = append(s.changes, s.shape.formulaChange(kind, i, outcome))
	}
	s.formulas[i].status = outcome.Status
	s.openFormulas--
	s.concluded = append(s.concluded, i)
}

func (s *Scheduler) afterFormula(i int) {
	for _, next := range s.formulas[i].dependants {
		if s.formulas[next].unmet--; s.formulas[next].unmet == 0 {
			s.decideFormula(next)
		}
	}
}

func (f *formulaState) outcome() Outcome {
	switch {
	case f.failed != "":
		return Outcome{Status: Failed, Reason: f.failed + " failed"}
	case f.cut:
		return Outcome{Status: Cancelled, Reason: "the run stopped before the formula finished"}
	default:
		return Outcome{Status: Succeeded}
	}
}
