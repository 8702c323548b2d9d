package execution

import (
	"context"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Status returns the state of an execution and of all its descendants.
func (s *Store) Status(ctx context.Context, id schemas.ID) (schemas.Execution, error) {
	var fold Fold
	if err := s.log.Read(ctx, schemas.MainChain(id), fold.Apply); err != nil {
		return schemas.Execution{}, err
	}
	if fold.state.ID == 0 {
		return schemas.Execution{}, notFound(id)
	}
	return s.withChildren(ctx, &fold)
}

func (s *Store) withChildren(ctx context.Context, fold *Fold) (schemas.Execution, error) {
	var children []schemas.Execution
	for _, step := range fold.state.Steps {
		if step.Child == 0 {
			continue
		}
		switch child, err := s.Status(ctx, step.Child); {
		case err == nil:
			children = append(children, child)
		case !diag.HasCode(err, CodeNotFound): // not yet opened, or collected
			return schemas.Execution{}, err
		}
	}
	return fold.Execution(children...), nil
}

// Await follows an execution until it ends or waits for an operator. It shows
// observe, which may be nil, every event of the main chain from the root on.
func (s *Store) Await(ctx context.Context, id schemas.ID, observe func(schemas.Event)) (state schemas.Execution, err error) {
	var fold Fold
	var after uint64
	chain := wal.OfChain(schemas.MainChain(id))
	err = s.log.Watch(ctx, chain, func() error {
		err := s.log.Scan(ctx, chain, after, func(event schemas.Event) error {
			if after = event.Sequence; observe != nil {
				observe(event)
			}
			return fold.Apply(event)
		})
		switch {
		case err != nil:
			return err
		case after == 0:
			return notFound(id)
		case !fold.parked && !fold.state.Status.IsFinal():
			return nil
		}
		if state, err = s.withChildren(ctx, &fold); err == nil && state.Status != schemas.StatusRunning {
			return wal.ErrStop
		}
		return err
	})
	return state, err
}

// abandonedAfter is how long an index entry may lack its root before it is taken for the trace of a crash.
const abandonedAfter = time.Hour

// OpenIDs lists the executions that have not ended, oldest first.
func (s *Store) OpenIDs(ctx context.Context) (ids []schemas.ID, err error) {
	err = s.index.eachOpen(ctx, func(id schemas.ID, marked time.Time) error {
		switch last, found, err := s.log.Last(ctx, schemas.MainChain(id)); {
		case err != nil:
			return err
		case last.Type.IsTerminal(), !found && time.Since(marked) > abandonedAfter:
			return s.index.markClosed(ctx, id)
		case found:
			ids = append(ids, id)
		}
		return nil
	})
	slices.Sort(ids)
	return slices.Compact(ids), err
}

// Named returns the newest execution that was started under a name, or 0.
func (s *Store) Named(ctx context.Context, name string) (schemas.ID, error) {
	id, _, err := s.index.holder(ctx, name)
	return id, err
}

// Query selects executions.
type Query struct {
	Workflow string // empty means any
	OpenOnly bool
	Limit    int // 0 means all
}

// List returns executions, newest first, without their steps and results.
func (s *Store) List(ctx context.Context, query Query) ([]schemas.Execution, error) {
	list := s.log.Executions
	if query.OpenOnly {
		list = s.OpenIDs
	}
	ids, err := list(ctx)
	if err != nil {
		return nil, err
	}
	slices.Sort(ids)
	executions := []schemas.Execution{}
	for _, id := range slices.Backward(ids) {
		state, err := s.overview(ctx, id)
		switch {
		case diag.HasCode(err, CodeNotFound): // collected meanwhile
		case err != nil:
			return nil, err
		case query.Workflow == "" || query.Workflow == state.Workflow:
			state.Steps, state.Children, state.Result = nil, nil, nil
			if executions = append(executions, state); len(executions) == query.Limit {
				return executions, nil
			}
		}
	}
	return executions, nil
}

// overview reads only the two ends of a finished chain.
func (s *Store) overview(ctx context.Context, id schemas.ID) (schemas.Execution, error) {
	chain := schemas.MainChain(id)
	last, _, err := s.log.Last(ctx, chain)
	if err != nil {
		return schemas.Execution{}, err
	}
	first, found, err := s.log.First(ctx, chain)
	if err != nil {
		return schemas.Execution{}, err
	}
	var fold Fold
	if !found || !last.Type.IsTerminal() || fold.Apply(first) != nil || fold.Apply(last) != nil {
		return s.Status(ctx, id)
	}
	return fold.Execution(), nil
}
