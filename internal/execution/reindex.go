package execution

import (
	"context"
	"slices"

	"github.com/kedgeworks/kedge/schemas"
)

// Reindex makes the index list every open execution of the log, under its name
// too, and returns them. It is for a log that was copied at another moment than its index.
func (s *Store) Reindex(ctx context.Context) (open []schemas.ID, err error) {
	ids, err := s.log.Executions(ctx)
	if err != nil {
		return nil, err
	}
	slices.Sort(ids)
	for _, id := range ids {
		if ended, err := s.Ended(ctx, id); err != nil {
			return nil, err
		} else if ended != nil {
			continue
		}
		root, err := s.Root(ctx, id)
		if err == nil {
			err = s.index.markOpen(ctx, id)
		}
		if err == nil && root.Name != "" {
			err = s.index.put(ctx, nameSubject(root.Name), id)
		}
		if err != nil {
			return nil, err
		}
		open = append(open, id)
	}
	return open, nil
}

// ForgetOutsideTemporal undoes MarkOutsideTemporal, for a log that has moved.
func (s *Store) ForgetOutsideTemporal(ctx context.Context) error {
	return s.index.remove(ctx, outsideTemporalSubject)
}
