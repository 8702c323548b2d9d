package execution

import (
	"context"
	"errors"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Garbage collection races with a start that uses an old execution. Each side
// writes to the log and then looks for the other: the collector condemns and
// looks for new roots, and the start appends its root and looks for a
// condemnation. So at least one of them gives way.

const condemnedChains = "gc"

func condemnation(id, collection schemas.ID) schemas.Chain {
	return schemas.Chain{Execution: id, Name: condemnedChains + "." + collection.String()}
}

// Condemn keeps every later start from using an execution. It is for garbage collection alone.
func (s *Store) Condemn(ctx context.Context, id, collection schemas.ID) error {
	_, _, err := s.log.Append(ctx, condemnation(id, collection), schemas.Draft{Type: schemas.EventExecutionCondemned})
	return err
}

// Reprieve takes back one collection's Condemn.
func (s *Store) Reprieve(ctx context.Context, id, collection schemas.ID) error {
	return s.log.Purge(ctx, wal.OfChain(condemnation(id, collection)))
}

// checkUses fails a new execution that uses one which is, or is being, collected.
func (s *Store) checkUses(ctx context.Context, start schemas.Start) error {
	for _, id := range start.Uses {
		condemned := false
		err := s.log.Scan(ctx, wal.Under(schemas.Chain{Execution: id, Name: condemnedChains}), 0, func(schemas.Event) error {
			condemned = true
			return wal.ErrStop
		})
		if err == nil {
			_, err = s.Root(ctx, id) // second, since a removal takes the condemnation with it
		}
		if !condemned && !diag.HasCode(err, CodeNotFound) {
			if err != nil {
				return err
			}
			continue
		}
		refusal := diag.Errorf("execution_collected", "execution %s, which this one needs, has been collected", id).WithRemedy("start the work afresh")
		_, err = s.Close(ctx, start.ID, schemas.ExecutionEnded{Status: schemas.StatusFailed, Diagnostics: diag.List{refusal}})
		return errors.Join(refusal, err)
	}
	return nil
}
