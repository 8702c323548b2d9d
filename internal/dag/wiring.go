package dag

import "iter"

// Wire is an edge of the merged graph: task To waits for task From.
type Wire struct {
	From, To int
	Trigger  Trigger
	// Between marks an edge between formulas, whose trigger is judged on the
	// upstream formula as a whole.
	Between bool
}

// Label is the trigger as the user would write it.
func (w Wire) Label() string {
	if w.Between {
		return w.Trigger.Condition()
	}
	return w.Trigger.String()
}

// Wires yields every edge, ordered by To. An upstream formula's end tasks lead
// to the downstream's health gate, or to its roots if it has no gate.
func (s *Shape) Wires() iter.Seq[Wire] {
	return func(yield func(Wire) bool) {
		ends := s.ends()
		for to, task := range s.Tasks {
			for _, need := range task.Needs {
				if !yield(Wire{need.On, to, need.Trigger, false}) {
					return
				}
			}
			if len(task.Needs) > 0 {
				continue
			}
			for _, need := range s.Formulas[task.Formula].Needs {
				for _, from := range ends[need.On] {
					if !yield(Wire{from, to, need.Trigger, true}) {
						return
					}
				}
			}
		}
	}
}

// ends returns, for each formula, the tasks that none of its others needs.
func (s *Shape) ends() [][]int {
	needed := make([]bool, len(s.Tasks))
	for _, task := range s.Tasks {
		for _, need := range task.Needs {
			needed[need.On] = true
		}
	}
	ends := make([][]int, len(s.Formulas))
	for i, task := range s.Tasks {
		if !needed[i] {
			ends[task.Formula] = append(ends[task.Formula], i)
		}
	}
	return ends
}
