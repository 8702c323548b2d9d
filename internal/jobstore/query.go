package jobstore

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func notFound(id job.ID) error {
	return diag.Errorf(job.CodeNotFound, "there is no job %s", id).WithRemedy("`kedge job list` shows the jobs")
}

// Find returns a copy of the run of a job that pick chooses.
func (s *Store) Find(ctx context.Context, id job.ID, pick func(*job.Record) *job.Run) (run *job.Run, err error) {
	err = s.ReadRecord(ctx, id, func(r *job.Record) error {
		if run = pick(r); run == nil {
			return notFound(id)
		}
		run = run.Clone()
		return nil
	})
	return run, err
}

// Current returns the latest run of a job.
func (s *Store) Current(ctx context.Context, id job.ID) (*job.Run, error) {
	return s.Find(ctx, id, (*job.Record).Current)
}

// Run returns the run of an execution.
func (s *Store) Run(ctx context.Context, id job.ID, execution schemas.ID) (*job.Run, error) {
	return s.Find(ctx, id, func(r *job.Record) *job.Run { return r.Of(execution) })
}

// Await returns the run of an execution once done holds for it.
func (s *Store) Await(ctx context.Context, id job.ID, execution schemas.ID, done func(*job.Run) bool) (run *job.Run, err error) {
	err = s.log.Watch(ctx, wal.OfChain(chainOf(id)), func() (err error) {
		if run, err = s.Run(ctx, id, execution); err == nil && done(run) {
			return wal.ErrStop
		}
		return err
	})
	return run, err
}

// Reload returns the present state of a run.
func (s *Store) Reload(ctx context.Context, run *job.Run) (*job.Run, error) {
	return s.Find(ctx, run.ID, func(r *job.Record) *job.Run { return r.Runs[run.Index] })
}

// Runs returns the runs of all jobs that match, oldest first. It reads every record.
func (s *Store) Runs(ctx context.Context, matches func(*job.Run) bool) ([]*job.Run, error) {
	return s.scan(ctx, Records, func(_ *job.Record, run *job.Run) bool { return matches(run) })
}

// Latest is Runs for the current run of each job.
func (s *Store) Latest(ctx context.Context, matches func(*job.Run) bool) ([]*job.Run, error) {
	return s.scan(ctx, Records, func(r *job.Record, run *job.Run) bool { return run == r.Current() && matches(run) })
}

// Tree returns the current run of a job, and then those of its descendants.
func (s *Store) Tree(ctx context.Context, id job.ID) ([]*job.Run, error) {
	top, err := s.Current(ctx, id)
	if err != nil {
		return nil, err
	}
	below, err := s.Descendants(ctx, top)
	return append([]*job.Run{top}, below...), err
}

// Descendants returns the runs that a run's tasks submitted, and theirs.
func (s *Store) Descendants(ctx context.Context, top *job.Run) ([]*job.Run, error) {
	all, err := s.scan(ctx, wal.Under(chainOf(top.ID)), func(_ *job.Record, run *job.Run) bool { return !run.Deleted })
	family := map[schemas.ID]bool{top.LogExecution(): true}
	return slices.DeleteFunc(all, func(run *job.Run) bool {
		belongs := run.Mirror != nil && family[run.Mirror.Root] || run.Local != nil && family[run.Local.Parent.Execution]
		family[run.LogExecution()] = belongs || family[run.LogExecution()]
		return !belongs
	}), err
}

func (s *Store) scan(ctx context.Context, filter wal.Filter, matches func(*job.Record, *job.Run) bool) ([]*job.Run, error) {
	records := map[schemas.Chain]*recordLog{}
	type opened struct {
		record *job.Record
		run    *job.Run
	}
	var all []opened
	err := s.log.Scan(ctx, filter, 0, func(e schemas.Event) error {
		l := cmp.Or(records[e.Chain], &recordLog{})
		records[e.Chain] = l
		before := len(l.Runs)
		err := l.Apply(e)
		if len(l.Runs) > before {
			all = append(all, opened{&l.Record, l.Runs[before]})
		}
		return err
	})
	var runs []*job.Run
	for _, o := range all {
		if matches(o.record, o.run) {
			runs = append(runs, o.run)
		}
	}
	return runs, err
}

// Describe returns runs as users see them. Why an outbound job waits depends
// on its peers, and so is worked out now rather than stored.
func (s *Store) Describe(ctx context.Context, runs ...*job.Run) ([]schemas.JobStatus, error) {
	now, statuses := time.Now(), make([]schemas.JobStatus, len(runs))
	for i, run := range runs {
		statuses[i] = run.Status(now)
	}
	if !slices.ContainsFunc(runs, func(run *job.Run) bool { return run.Local == nil && !run.State.IsFinal() }) {
		return statuses, nil
	}
	accounts, err := s.accounts(ctx)
	if err != nil {
		return nil, err
	}
	return statuses, s.ReadFederation(ctx, func(state *federation.State) {
		_, queued := state.Plan(accounts, now)
		for i, run := range runs {
			if run.Local == nil && !run.State.IsFinal() {
				statuses[i].Reason = state.Explain(run, queued[run.Execution])
			}
		}
	})
}

// Status is Describe for one run.
func (s *Store) Status(ctx context.Context, run *job.Run) (schemas.JobStatus, error) {
	described, err := s.Describe(ctx, run)
	if err != nil {
		return schemas.JobStatus{}, err
	}
	return described[0], nil
}

// Summarize is Status for a workflow, which gets only the first tasks, and only at the end.
func (s *Store) Summarize(ctx context.Context, run *job.Run) (schemas.JobStatus, error) {
	summary := run.Summary(time.Now())
	status, err := s.Status(ctx, run)
	summary.Reason = status.Reason
	return summary, err
}
