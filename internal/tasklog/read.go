package tasklog

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// Query selects chunks. They come in the order in which they were stored.
type Query struct {
	// Execution is zero for all executions.
	Execution schemas.ID
	// After is the Seq of the last chunk that the reader has seen.
	After uint64
	// Limit is the most chunks to return. Zero means no limit.
	Limit int
}

func (q Query) filter() string {
	if q.Execution == 0 {
		return subjectPrefix + ">"
	}
	return subjectPrefix + q.Execution.String() + ".>"
}

func (q Query) allows(count int) bool { return q.Limit == 0 || count < q.Limit }

// Read calls visit with each chunk that is stored now.
func (s *Store) Read(ctx context.Context, q Query, visit func(Chunk) error) error {
	for count := 0; q.allows(count); count++ {
		msg, err := streams.Retry(ctx, func(ctx context.Context) (*jetstream.RawStreamMsg, error) {
			return s.stream.GetMsg(ctx, q.After+1, jetstream.WithGetMsgSubject(q.filter()))
		})
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading the log: %w", err)
		}
		chunk, err := decode(msg.Header, msg.Data, msg.Sequence)
		if err != nil {
			return err
		}
		if err := visit(chunk); err != nil {
			return err
		}
		q.After = chunk.Seq
	}
	return nil
}
