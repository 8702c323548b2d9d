package jobstore

import (
	"context"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

// ReadScheduler shows the scheduler's state, which look must neither change nor keep.
func (s *Store) ReadScheduler(ctx context.Context, look func(*scheduler.State)) error {
	return s.scheduler.Read(ctx, func(l *schedulerLog) error {
		look(&l.State)
		return nil
	})
}

// Schedule makes a decision durable, with all that follows from it. decide may
// be called more than once.
func (s *Store) Schedule(ctx context.Context, decide func(*scheduler.State) []scheduler.Change) error {
	touched, err := s.commitSchedule(ctx, decide)
	if err != nil || touched == nil {
		return err
	}
	return s.settleSchedule(ctx, touched)
}

// commitSchedule returns the jobs that changed, and nil if nothing at all did.
func (s *Store) commitSchedule(ctx context.Context, decide func(*scheduler.State) []scheduler.Change) ([]schemas.ID, error) {
	changes, err := commit(ctx, s.scheduler, schemas.EventSchedulerChanged, func(l *schedulerLog) ([]scheduler.Change, error) {
		return decide(&l.State), nil
	})
	if err != nil || len(changes) == 0 {
		return nil, err
	}
	touched := []schemas.ID{}
	for _, c := range changes {
		if c.Job != nil {
			touched = append(touched, c.Job.Execution)
		}
	}
	return touched, nil
}

func (s *Store) settleSchedule(ctx context.Context, touched []schemas.ID) error {
	for {
		more, err := s.commitSchedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.Plan(time.Now().UTC()) })
		if err != nil {
			return err
		}
		if more == nil {
			break
		}
		touched = append(touched, more...)
	}
	// Newest first, so that a child is seen to end before its parent is.
	slices.Sort(touched)
	for _, execution := range slices.Backward(slices.Compact(touched)) {
		if err := s.publish(ctx, execution); err != nil {
			return err
		}
	}
	return nil
}

// publish copies what the scheduler has decided about a job to its record.
func (s *Store) publish(ctx context.Context, execution schemas.ID) error {
	var snapshot *scheduler.Job
	err := s.ReadScheduler(ctx, func(state *scheduler.State) {
		if j := state.Job(execution); j != nil && !s.isPublished(j) {
			snapshot = j.Clone()
		}
	})
	if err != nil || snapshot == nil {
		return err
	}
	version := job.Version{Seq: uint64(snapshot.Revision)}
	err = s.UpdateRun(ctx, snapshot.ID, execution, func(run *job.Run) *job.Event {
		if run.State.IsFinal() || !version.After(run.Version) {
			return nil
		}
		progress := snapshot.Progress(int(run.Version.Seq))
		e := run.Advance(progress, version)
		if slices.ContainsFunc(progress.Tasks, func(t schemas.TaskStatus) bool { return t.State != schemas.TaskRunning }) {
			e.Wake = execution
		}
		return e
	})
	if err == nil {
		s.published.Add(execution, snapshot.Revision)
	}
	return err
}

func (s *Store) isPublished(j *scheduler.Job) bool {
	revision, _ := s.published.Peek(j.Execution)
	return revision >= j.Revision
}

// Orders brings the scheduler in line with a local job's record, and returns
// what the job's workflow is to do about the tasks that changed after a
// position in the WAL. Once the job has ended, the scheduler forgets it.
func (s *Store) Orders(ctx context.Context, id job.ID, execution schemas.ID, after uint64) (schemas.JobOrders, error) {
	run, err := s.Run(ctx, id, execution)
	if err != nil {
		return schemas.JobOrders{}, err
	}
	if !run.State.IsFinal() {
		if err := s.admit(ctx, run); err != nil {
			return schemas.JobOrders{}, err
		}
		if run, err = s.Run(ctx, id, execution); err != nil {
			return schemas.JobOrders{}, err
		}
	}
	orders := schemas.JobOrders{Seen: run.Seq, Status: run.Summary(time.Now())}
	if run.State.IsFinal() {
		_, err := s.commitSchedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.Forget(execution) })
		return orders, err
	}
	err = s.ReadScheduler(ctx, func(state *scheduler.State) {
		for _, t := range run.StatusAfter(after, time.Now()).Tasks {
			order := schemas.TaskOrder{Task: t.Index, Attempt: t.Attempt, Stop: t.State == schemas.TaskStopping}
			if t.State.Active() {
				order.Machine = state.Workers[t.Worker].Machine
			}
			if t.Attempt > 0 {
				orders.Tasks = append(orders.Tasks, order)
			}
		}
	})
	return orders, err
}

// Take records that a worker starts an attempt, and returns the task if it is
// still wanted. After that, only a report on the attempt frees its place.
func (s *Store) Take(ctx context.Context, attempt schemas.TaskAttempt) (task schemas.TaskStatus, wanted bool, err error) {
	err = s.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
		_, t, current := state.Task(attempt)
		task, wanted = t.TaskStatus, current && t.State != schemas.TaskStopping
		return state.Start(attempt)
	})
	return task, wanted, err
}

func (s *Store) admit(ctx context.Context, run *job.Run) error {
	if _, err := s.commitSchedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.Admit(*run.Local) }); err != nil {
		return err
	}
	if run.Cancel.Version > 0 {
		cancel := func(state *scheduler.State) []scheduler.Change { return state.Cancel(run.Execution, run.Cancel.Reason) }
		if _, err := s.commitSchedule(ctx, cancel); err != nil {
			return err
		}
	}
	return s.settleSchedule(ctx, []schemas.ID{run.Execution})
}
