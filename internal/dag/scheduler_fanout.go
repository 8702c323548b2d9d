package dag

import (
	"fmt"

	"github.com/kedgeworks/kedge/schemas"
)

// fanOut tallies the items of a for_each.
type fanOut struct {
	total, open, failed, unfinished int
	// first is the first failure seen, which stands for the task's.
	first Outcome
}

func (s *Scheduler) expand(task int, items Statuses) {
	s.tasks[task].items = &fanOut{total: len(items), open: len(items)}
	if len(items) == 0 {
		s.concludeItems(task)
	}
	for row := range items {
		if status := items.At(row); status.Ended() {
			s.tally(task, Outcome{Status: status})
		} else {
			s.offer(Unit{task, row}, status == Running)
		}
	}
}

func (s *Scheduler) endItem(unit Unit, outcome Outcome) {
	s.changes = append(s.changes, s.shape.unitChange(schemas.DAGTaskEnded, unit, outcome))
	s.tally(unit.Task, outcome)
}

func (s *Scheduler) tally(task int, outcome Outcome) {
	items := s.tasks[task].items
	switch outcome.Status {
	case Succeeded:
	case Failed:
		if items.failed++; items.failed == 1 {
			items.first = outcome
		}
		s.failure = s.failure || !s.shape.Tasks[task].Tolerated
	default:
		items.unfinished++
	}
	if items.open--; items.open == 0 {
		s.concludeItems(task)
	}
}

func (s *Scheduler) concludeItems(task int) {
	switch items := s.tasks[task].items; {
	case items.failed > 0:
		reason := fmt.Sprintf("%d of %d items failed", items.failed, items.total)
		if items.first.Reason != "" {
			reason += ": " + items.first.Reason
		}
		s.endTask(task, Outcome{Status: Failed, URN: items.first.URN, Reason: reason})
	case items.unfinished > 0:
		s.endTask(task, Outcome{Status: Cancelled, Reason: fmt.Sprintf("%d of %d items did not finish", items.unfinished, items.total)})
	default:
		s.offer(Unit{task, Collect}, false)
	}
}
