package bridge

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
)

// An ack for each event costs more than the projection's work on it. So a long
// backlog is read without acks, and the durable consumer is then moved past
// what was handled. A bridge that dies on the way repeats one sweep.

const (
	sweepFrom = 5 * batchSize
	// maxSweep bounds what is repeated, and how long the consumer's lag stands still.
	maxSweep   = 200_000
	maxOverlap = 4
)

// sweep handles events from the first that is not yet acked.
func (c *Consumer) sweep(ctx context.Context, consumer jetstream.Consumer) error {
	info, err := streams.Retry(ctx, consumer.Info)
	if err != nil {
		return err
	}
	last := info.AckFloor.Stream
	pages, err := c.conn.Sweep(ctx, wal.StreamName, c.job.Filter.Subject(), last)
	if err != nil {
		return err
	}
	var handling errgroup.Group
	handling.SetLimit(maxOverlap)
	for count := 0; count < maxSweep; {
		page, err := pages.Next(ctx)
		if err != nil || len(page) == 0 { // the durable consumer delivers the rest, or meets the same trouble
			break
		}
		last, count = page[len(page)-1].Sequence, count+len(page)
		handling.Go(func() error { return c.finish(ctx, page) })
	}
	if err := handling.Wait(); err != nil {
		return err
	}
	return streams.Do(ctx, func(ctx context.Context) error {
		info, err := consumer.Info(ctx)
		if err == nil && info.AckFloor.Stream < last { // another bridge may be further on
			_, err = c.conn.JetStream.ResetConsumerToSequence(ctx, wal.StreamName, c.job.Name, last+1)
		}
		return err
	})
}
