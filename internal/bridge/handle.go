package bridge

import (
	"context"
	"errors"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Poison marks an error that retrying cannot mend. The event that causes it is singled out and parked.
func Poison(err error) error { return poisonError{err} }

type poisonError struct{ error }

// finish handles a batch, and fails only if ctx ends first.
func (c *Consumer) finish(ctx context.Context, batch []streams.Message) error {
	if !c.persist(ctx, func() error { return c.handle(ctx, batch) }) {
		return ctx.Err()
	}
	c.setTrouble(nil)
	handled.WithLabelValues(c.job.Name, "handled").Add(float64(len(batch)))
	return nil
}

// handle halves a poisoned batch until the cause stands alone.
func (c *Consumer) handle(ctx context.Context, batch []streams.Message) error {
	events, err := decode(batch)
	if err == nil {
		err = c.job.Handle(ctx, events)
	}
	switch {
	case !errors.As(err, new(poisonError)):
		return err
	case len(batch) == 1:
		return c.park(ctx, batch[0], err)
	}
	if err := c.handle(ctx, batch[:len(batch)/2]); err != nil {
		return err
	}
	return c.handle(ctx, batch[len(batch)/2:])
}

func decode(batch []streams.Message) (events []schemas.Event, err error) {
	events = make([]schemas.Event, len(batch))
	for i, message := range batch {
		if events[i], err = wal.Decode(message.Sequence, message.Data); errors.Is(err, wal.ErrNewerFormat) {
			return nil, err // an upgraded bridge will take it
		} else if err != nil {
			return nil, Poison(err)
		}
	}
	return events, nil
}
