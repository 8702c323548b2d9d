package dag

import (
	"cmp"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Reports returns where each task stands.
func (r *Record) Reports(now time.Time) []schemas.TaskReport {
	reports := make([]schemas.TaskReport, len(r.units))
	for task := range reports {
		reports[task] = r.Report(Unit{task, Whole}, now)
	}
	return reports
}

// Report returns where a task or one of its items stands.
func (r *Record) Report(unit Unit, now time.Time) schemas.TaskReport {
	u, task := r.unit(unit), &r.shape.Tasks[unit.Task]
	first := schemas.NewURN(r.execution, r.shape.Name(unit.Task))
	first.Frame, first.Row = unit.Place()
	report := schemas.TaskReport{
		Name: r.shape.Label(unit), Kind: string(task.Kind), Status: string(u.shown()), URN: cmp.Or(u.step, first),
		Reason: u.outcome.Reason, Tolerated: task.Tolerated && u.outcome.Status == Failed, StartedAt: u.startedAt, Child: u.child,
	}
	if !u.startedAt.IsZero() {
		report.DurationMS = max(0, cmp.Or(u.endedAt, now).Sub(u.startedAt).Milliseconds())
	}
	if u.outcome.Adopted {
		report.URN, report.AdoptedFrom = u.outcome.URN, u.outcome.URN
	}
	items, expanded := r.items[unit.Task]
	u.explain(&report)
	if expanded && !unit.IsItem() {
		explainItems(items, &report)
	}
	return report
}

func (u *unitRecord) shown() Status {
	switch {
	case u.status == schemas.StatusInDoubt:
		return InDoubt
	case u.status == schemas.StatusWaiting && u.outcome.Status == Running && u.child == 0:
		return Waiting
	}
	return cmp.Or(u.outcome.Status, Pending)
}

func (u *unitRecord) explain(report *schemas.TaskReport) {
	switch {
	case u.wait != nil && u.child == 0:
		report.Reason = u.wait.Reason
	case u.failure != nil && u.status == schemas.StatusFailed:
		report.Reason = cmp.Or(report.Reason, u.failure.Message)
		report.ExitCode, report.LastLines = u.failure.ExitCode, u.failure.LastLines
	}
}

// explainItems lets the item that most needs attention speak for its task.
func explainItems(items []unitRecord, report *schemas.TaskReport) {
	report.Items = schemas.TaskCounts{}
	var failed, doubted *unitRecord
	for i := range items {
		status := items[i].shown()
		report.Items[string(status)]++
		switch status {
		case Failed:
			failed = cmp.Or(failed, &items[i])
		case InDoubt:
			doubted = cmp.Or(doubted, &items[i])
		}
	}
	if doubted != nil {
		report.Status = string(InDoubt)
	}
	if notable := cmp.Or(doubted, failed); notable != nil && !notable.step.IsZero() {
		report.URN = notable.step
		notable.explain(report)
	}
}
