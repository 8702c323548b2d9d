package dagrun

import (
	"context"
	"fmt"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/schemas"
)

// Name is held by the newest run of an infra, so that starting it again attaches.
func Name(dir, infra string) string { return fmt.Sprintf("dag/dir/%q/%s", dir, infra) }

// KeyedName is held by the run that a user gave a key.
func KeyedName(key string) string { return "dag/key/" + key }

// ResumptionName is held by the one run that resumes another.
func ResumptionName(id schemas.ID) string { return "dag/resumes/" + id.String() }

// Latest returns the run that holds a name, or the newest that resumes it. It is 0 if there is none.
func (s *Store) Latest(ctx context.Context, name string) (id schemas.ID, open bool, err error) {
	if id, err = s.holder(ctx, name); id == 0 || err != nil {
		return 0, false, err
	}
	id, ended, err := s.Newest(ctx, id)
	return id, ended == nil, err
}

// Newest follows a run's resumptions to the last, and says how that ended, if it has.
func (s *Store) Newest(ctx context.Context, id schemas.ID) (schemas.ID, *schemas.ExecutionEnded, error) {
	for {
		next, err := s.holder(ctx, ResumptionName(id))
		if err != nil {
			return 0, nil, err
		}
		if next == 0 {
			ended, err := s.executions.Ended(ctx, id)
			return id, ended, err
		}
		id = next
	}
}

// holder passes over a name that was reserved by a start which got no further.
func (s *Store) holder(ctx context.Context, name string) (schemas.ID, error) {
	id, err := s.executions.Named(ctx, name)
	if id == 0 || err != nil {
		return 0, err
	}
	if _, err = s.executions.Root(ctx, id); diag.HasCode(err, execution.CodeNotFound) {
		return 0, nil
	}
	return id, err
}
