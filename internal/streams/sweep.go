package streams

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const sweepMessages = 5000

// Sweep reads a long run of messages at a third of the cost of Each, through a
// consumer that takes no acks. It may stop before the end, and never leaves a gap.
type Sweep struct {
	conn      *Conn
	subject   string // of the consumer's requests
	delivered uint64
	ended     bool
}

// Sweep starts after a sequence. The server drops the consumer once it is idle.
func (c *Conn) Sweep(ctx context.Context, stream, subject string, after uint64) (*Sweep, error) {
	consumer, err := Retry(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
		return c.JetStream.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
			FilterSubject: subject, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: after + 1,
			AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 10 * time.Second,
		})
	})
	if err != nil {
		return nil, err
	}
	return &Sweep{conn: c, subject: "$JS.API.CONSUMER.MSG.NEXT." + stream + "." + consumer.CachedInfo().Name}, nil
}

// Next returns the next messages, without their times, and none once the sweep has ended.
func (s *Sweep) Next(ctx context.Context) (page []Message, err error) {
	if s.ended {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"no_wait":true}`, sweepMessages, pageBytes)
	page = make([]Message, 0, sweepMessages)
	err = s.conn.requestMany(ctx, s.subject, request, sweepMessages, func(reply *nats.Msg) (more bool, err error) {
		if reply.Reply == "" { // a status: the page is full, nothing is left, or the consumer has gone
			return false, nil
		}
		meta, err := reply.Metadata()
		if s.delivered++; err != nil || meta.Sequence.Consumer != s.delivered { // a reconnect dropped some
			s.ended = true
			return false, err
		}
		page = append(page, Message{Subject: reply.Subject, Sequence: meta.Sequence.Stream, Data: reply.Data})
		s.ended = meta.NumPending == 0
		return !s.ended && len(page) < sweepMessages, nil
	})
	return page, err
}
