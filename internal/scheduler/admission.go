package scheduler

import (
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
)

// Vet checks a submission against its parent and its user's budget. A child
// takes its parent's submitter and origin, and cannot outrank it.
func (s *State) Vet(l job.Local) (job.Local, error) {
	if l.Parent.Execution != 0 {
		parent, _, alive := s.Task(l.Parent)
		if !alive || parent.Verdict != "" {
			return l, diag.Errorf(job.CodeNotRunning, "the task that submits %s is not running on this cluster", l.ID)
		}
		if l.ID.Parent() != parent.ID {
			return l, diag.Errorf(job.CodeInvalid, "a task of %s can submit only its own children, and %s is not one", parent.ID, l.ID).
				WithRemedy("give --name without a slash")
		}
		l.Submitter, l.Origin = parent.Submitter, parent.Origin
		l.Demand.Priority = job.Bands[max(job.Rank(l.Demand.Priority), job.Rank(parent.Demand.Priority))]
		return l, nil
	}
	if !l.ID.IsRoot() {
		return l, diag.Errorf(job.CodeInvalid, "%s would be a child of %s, which only that job's tasks can submit", l.ID, l.ID.Parent()).
			WithRemedy("give --name without a slash")
	}
	if budget := s.Budgets[l.Submitter]; !budget.allows(l.Demand.Priority) {
		return l, diag.Errorf(job.CodeDenied, "%s may ask for priority %s at most", l.Submitter, budget.MaxBand).
			WithRemedy("lower --priority, or raise the limit with `kedge budget set %s --max-priority %s`", l.Submitter, l.Demand.Priority)
	}
	return l, nil
}
