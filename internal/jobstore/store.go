// Package jobstore owns the state of jobs in the WAL. It feeds the pure cores
// their state and makes their decisions durable.
//
// There are three kinds of chain: "scheduler", "federation", and one record for
// each job id under "job". The first two hold live work only and start from a
// checkpoint, so opening them costs the same however many jobs have finished.
// Every change is a compare-and-swap, so any process may make one and there is
// no leader to elect or to lose.
//
// A decision is made in the scheduler's or the federation's chain, and then
// published to the job's record, which wakes its workflow. [Store.Tend] makes
// up for a process that died between the two.
package jobstore

import (
	"context"
	"fmt"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	checkpointVersion = 1
	checkpointEvery   = 500
	cachedRecords     = 4096
	cachedSpecs       = 128
	cachedRevisions   = 100_000
	// eventBytes is where a batch of changes is cut. The rest is decided again.
	eventBytes = 256 << 10
)

var (
	schedulerChain  = schemas.OwnerChain("scheduler")
	federationChain = schemas.OwnerChain("federation")
	recordsChain    = schemas.OwnerChain("job")
)

// Records selects the chains of all jobs.
var Records = wal.Under(recordsChain)

// Store is safe for concurrent use, also by many processes.
type Store struct {
	log        *wal.Log
	bundles    *source.Store
	scheduler  *wal.View[*schedulerLog]
	federation *wal.View[*federationLog]
	records    *lru.Cache[job.ID, *wal.View[*recordLog]]
	specs      *lru.Cache[schemas.Digest, schemas.JobSpec]
	// published is the revision that each job's record is known to have.
	published *lru.Cache[schemas.ID, int]
}

// Open reads nothing until the store is used.
func Open(ctx context.Context, log *wal.Log, bundles *source.Store) (*Store, error) {
	s := &Store{
		log: log, bundles: bundles,
		records:    newCache[job.ID, *wal.View[*recordLog]](cachedRecords),
		specs:      newCache[schemas.Digest, schemas.JobSpec](cachedSpecs),
		published:  newCache[schemas.ID, int](cachedRevisions),
		scheduler:  wal.NewView(log, schedulerChain, func() *schedulerLog { return &schedulerLog{} }),
		federation: wal.NewView(log, federationChain, func() *federationLog { return &federationLog{} }),
	}
	if err := s.scheduler.KeepCheckpoints(ctx, checkpointVersion, checkpointEvery); err != nil {
		return nil, err
	}
	return s, s.federation.KeepCheckpoints(ctx, checkpointVersion, checkpointEvery)
}

func newCache[K comparable, V any](size int) *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](size) // fails only on a size below 1
	return cache
}

type (
	schedulerLog  struct{ scheduler.State }
	federationLog struct{ federation.State }
	recordLog     struct{ job.Record }
)

func (l *schedulerLog) Apply(e schemas.Event) error  { return applyBatch(e, l.State.Apply) }
func (l *federationLog) Apply(e schemas.Event) error { return applyBatch(e, l.State.Apply) }

func (l *recordLog) Apply(e schemas.Event) error {
	change, err := schemas.DataOf[job.Event](e)
	if err == nil {
		l.Record.Apply(change, e.Sequence)
	}
	return err
}

// A batch is the data of an event of the scheduler or the federation.
type batch[C any] struct {
	Changes []C `json:"changes"`
}

func applyBatch[C any](e schemas.Event, apply func(C)) error {
	b, err := schemas.DataOf[batch[C]](e)
	if err != nil {
		return err
	}
	for _, change := range b.Changes {
		apply(change)
	}
	return nil
}

// commit appends the changes that decide returns, or as many as fit an event,
// and returns those.
func commit[S wal.Folder, C any](ctx context.Context, view *wal.View[S], kind schemas.EventType, decide func(S) ([]C, error)) (changes []C, err error) {
	err = view.Update(ctx, func(state S) (*schemas.Draft, error) {
		if changes, err = decide(state); err != nil || len(changes) == 0 {
			return nil, err
		}
		data := schemas.MustJSON(batch[C]{changes})
		for len(data) > eventBytes && len(changes) > 1 {
			changes = changes[:max(1, len(changes)*eventBytes/len(data))]
			data = schemas.MustJSON(batch[C]{changes})
		}
		return &schemas.Draft{Type: kind, Data: data}, nil
	})
	return changes, err
}

// chainOf makes a job's descendants the chains under its own.
func chainOf(id job.ID) schemas.Chain {
	return schemas.OwnerChain(recordsChain.Name + strings.NewReplacer(".", "%", "/", ".").Replace(string(id)))
}

func (s *Store) record(id job.ID) *wal.View[*recordLog] {
	view, cached := s.records.Get(id)
	if !cached {
		view = wal.NewView(s.log, chainOf(id), func() *recordLog { return &recordLog{} })
		s.records.Add(id, view)
	}
	return view
}

// ReadRecord shows a job's record, which look must neither change nor keep.
func (s *Store) ReadRecord(ctx context.Context, id job.ID, look func(*job.Record) error) error {
	return s.record(id).Read(ctx, func(l *recordLog) error { return look(&l.Record) })
}

// UpdateRecord appends what decide returns to a job's record.
func (s *Store) UpdateRecord(ctx context.Context, id job.ID, decide func(*job.Record) (*job.Event, error)) error {
	for partial := true; partial; {
		err := s.record(id).Update(ctx, func(l *recordLog) (*schemas.Draft, error) {
			e, err := decide(&l.Record)
			if partial = e != nil && e.Partial; err != nil || e == nil {
				return nil, err
			}
			if e.Wake == actingFor(ctx) {
				e.Wake = 0
			}
			return &schemas.Draft{Type: schemas.EventJobChanged, Wake: e.Wake, Data: schemas.MustJSON(e)}, nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// UpdateRun is UpdateRecord for the run of an execution.
func (s *Store) UpdateRun(ctx context.Context, id job.ID, execution schemas.ID, decide func(*job.Run) *job.Event) error {
	return s.UpdateRecord(ctx, id, func(r *job.Record) (*job.Event, error) {
		run := r.Of(execution)
		if run == nil {
			return nil, fmt.Errorf("job %s has no run of execution %s", id, execution)
		}
		return decide(run), nil
	})
}

type actingKey struct{}

// ActingFor marks work done by an activity of the execution, whose workflow
// will look at its job when the activity returns and so needs no waking.
func ActingFor(ctx context.Context, execution schemas.ID) context.Context {
	return context.WithValue(ctx, actingKey{}, execution)
}

func actingFor(ctx context.Context) schemas.ID {
	execution, _ := ctx.Value(actingKey{}).(schemas.ID)
	return execution
}
