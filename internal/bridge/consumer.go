// Package bridge carries events from the log to whatever is derived from it.
// Each job has a durable consumer of its own, so a slow one holds up no other.
package bridge

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

var handled = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "kedge_bridge_events_total", Help: "Events by what a consumer did with them: handled or parked.",
}, []string{"consumer", "outcome"})

const (
	// ackWait is how long a killed bridge delays the events that it held.
	ackWait     = 5 * time.Second
	fetchWait   = 2 * time.Second
	backlogWait = 200 * time.Millisecond
	batchSize   = 1000
	// batchBytes stays well under the 64 MiB at which NATS drops a connection as too slow.
	batchBytes = 4 << 20
	maxPending = 8 * batchSize
	maxPause   = 5 * time.Second
)

// Job is one use of the log's events.
type Job struct {
	// Name names the durable consumer. A new name starts from the first event.
	Name   string
	Filter wal.Filter
	// Handle gets events in batches, at least once, and in order unless a bridge
	// died or several run. It returns once its effect is durable. After an
	// error it gets the batch again, unless the error is Poison.
	Handle func(context.Context, []schemas.Event) error
	// Gather is how long a batch may wait for more events.
	Gather time.Duration
	// Rest is the pause after a batch. A lone event is handled at once, and a steady stream costs few round trips.
	Rest time.Duration
	// Unordered lets a long backlog be swept: handled several batches at once, and by every bridge that sees it.
	Unordered bool
}

// Consumer runs a Job.
type Consumer struct {
	job    Job
	conn   *streams.Conn
	logger *slog.Logger
	hurry  chan struct{} // ends a rest

	mu      sync.Mutex
	trouble error
}

// NewConsumer returns a consumer that has not started.
func NewConsumer(conn *streams.Conn, job Job, logger *slog.Logger) *Consumer {
	return &Consumer{job: job, conn: conn, logger: logger.With("consumer", job.Name), hurry: make(chan struct{}, 1)}
}

// Run consumes until ctx ends. It outlasts every error, and reports it through Trouble.
func (c *Consumer) Run(ctx context.Context) error {
	c.persist(ctx, func() error { return c.consume(ctx) })
	return nil
}

// Trouble returns what keeps the consumer from making progress, or nil.
func (c *Consumer) Trouble() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.trouble
}

func (c *Consumer) setTrouble(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil && c.trouble == nil {
		c.logger.Warn("falling behind until this passes", "error", err)
	}
	c.trouble = err
}

// persist repeats do until it succeeds or ctx ends, and reports which.
func (c *Consumer) persist(ctx context.Context, do func() error) bool {
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, maxPause) {
		err := do()
		if err == nil || ctx.Err() != nil {
			return err == nil
		}
		c.setTrouble(err)
		pace.Sleep(ctx, pause)
	}
}

// Declare creates the durable consumer if it is missing.
func (c *Consumer) Declare(ctx context.Context) (jetstream.Consumer, error) {
	return streams.Retry(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
		return c.conn.JetStream.CreateOrUpdateConsumer(ctx, wal.StreamName, jetstream.ConsumerConfig{
			Durable: c.job.Name, FilterSubject: c.job.Filter.Subject(),
			AckPolicy: jetstream.AckExplicitPolicy, AckWait: ackWait, MaxAckPending: maxPending,
		})
	})
}

func (c *Consumer) consume(ctx context.Context) error {
	consumer, err := c.Declare(ctx)
	if err != nil {
		return err
	}
	for pending := consumer.CachedInfo().NumPending; ctx.Err() == nil; {
		if c.job.Unordered && pending >= sweepFrom && c.conn.CanResetConsumers() {
			if err := c.sweep(ctx, consumer); err != nil {
				return err
			}
		}
		batch, err := c.fetch(ctx, consumer)
		if pending = 0; len(batch) > 0 {
			if err := c.process(ctx, batch); err != nil {
				return err
			}
			if pending = pendingAfter(batch[len(batch)-1]); pending < batchSize/10 {
				c.rest(ctx)
			}
			continue
		}
		if err == nil { // silence may also mean that the consumer or its server is gone
			_, err = streams.Retry(ctx, c.Lag)
		}
		if err != nil {
			return err
		}
		c.setTrouble(nil)
	}
	return nil
}

func (c *Consumer) rest(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-c.hurry:
	case <-time.After(c.job.Rest):
	}
}

// fetch waits for one message, and then takes what else is ready.
func (c *Consumer) fetch(ctx context.Context, consumer jetstream.Consumer) (batch []jetstream.Msg, err error) {
	collect := func(fetched jetstream.MessageBatch, err error) error {
		if err != nil {
			return err
		}
		for message := range fetched.Messages() {
			batch = append(batch, message)
		}
		return fetched.Error()
	}
	waitCtx, cancel := context.WithTimeout(ctx, fetchWait)
	defer cancel()
	if err := collect(consumer.Fetch(1, jetstream.FetchContext(waitCtx))); len(batch) == 0 {
		if waitCtx.Err() != nil {
			err = nil
		}
		return nil, err
	}
	gather := max(c.job.Gather, time.Millisecond)
	if pendingAfter(batch[0]) >= batchSize {
		gather = max(gather, backlogWait)
	}
	err = collect(consumer.Fetch(batchSize-1, jetstream.FetchMaxBytes(batchBytes), jetstream.FetchMaxWait(gather)))
	return batch, err
}

func pendingAfter(message jetstream.Msg) uint64 {
	meta, err := message.Metadata()
	if err != nil {
		return 0
	}
	return meta.NumPending
}

// process acks each message once it is handled or parked.
func (c *Consumer) process(ctx context.Context, batch []jetstream.Msg) error {
	messages := make([]streams.Message, len(batch))
	for i, message := range batch {
		meta, err := message.Metadata()
		if err != nil {
			return fmt.Errorf("read a message's metadata: %w", err)
		}
		messages[i] = streams.Message{Sequence: meta.Sequence.Stream, Data: message.Data()}
	}
	holding, stopHolding := context.WithCancel(ctx)
	defer stopHolding()
	go hold(holding, batch)

	err := c.finish(ctx, messages)
	for _, message := range batch { // a lost ack or nak only means a later redelivery
		if err == nil {
			_ = message.Ack()
		} else {
			_ = message.Nak()
		}
	}
	return err
}

// hold keeps JetStream from redelivering a batch that is still being worked on.
func hold(ctx context.Context, batch []jetstream.Msg) {
	for ticks := time.Tick(ackWait / 3); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			for _, message := range batch {
				_ = message.InProgress()
			}
		}
	}
}
