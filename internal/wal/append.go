package wal

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

var appended = promauto.NewCounter(prometheus.CounterOpts{
	Name: "kedge_wal_appends_total", Help: "Events that this process appended to the log.",
})

// errOvertaken means that the chain has grown since it was read.
var errOvertaken = errors.New("another event was appended first")

// cursor is the last event that was read of a chain. The zero cursor is before its root.
type cursor struct {
	Sequence uint64     `json:"sequence"`
	EventID  schemas.ID `json:"event_id"`
	Closed   bool       `json:"closed,omitempty"`
}

func cursorAt(event schemas.Event) cursor {
	return cursor{Sequence: event.Sequence, EventID: event.ID, Closed: event.Type.IsTerminal()}
}

// Append adds an event to the end of a chain, durably. If the chain already
// holds an event with the draft's key, Append returns that one and fresh is
// false: of any number of callers with one key, exactly one sees true.
func (l *Log) Append(ctx context.Context, chain schemas.Chain, draft schemas.Draft) (event schemas.Event, fresh bool, err error) {
	tail, release, err := l.tails.acquire(ctx, chain)
	if err != nil {
		return event, false, err
	}
	defer release()

	// What is cached may be stale. That is safe, since the publish is conditional.
	for stale := !tail.serves(draft); ; stale = true {
		if stale {
			if err := l.refresh(ctx, chain, tail, draft.Key != ""); err != nil {
				return event, false, err
			}
		}
		if event, found, err := l.lookUp(ctx, chain, tail, draft.Key); found || err != nil {
			return event, false, err
		}
		event, err = l.appendAfter(ctx, chain, tail.head, draft)
		if err == nil {
			tail.observe(event)
		}
		if !errors.Is(err, errOvertaken) {
			return event, err == nil, err
		}
	}
}

// AppendAfter adds an event only if last is still the last event of its chain,
// and reports whether it did. It does not look at keys.
func (l *Log) AppendAfter(ctx context.Context, last schemas.Event, draft schemas.Draft) (bool, error) {
	_, err := l.appendAfter(ctx, last.Chain, cursorAt(last), draft)
	if errors.Is(err, errOvertaken) {
		return false, nil
	}
	return err == nil, err
}

// appendAfter is the one path by which an event enters the log.
func (l *Log) appendAfter(ctx context.Context, chain schemas.Chain, head cursor, draft schemas.Draft) (schemas.Event, error) {
	event := schemas.Event{
		Format: schemas.EventFormat, ID: snowflake.New(), PrevID: head.EventID,
		Chain: chain, Time: time.Now().UTC().Truncate(time.Microsecond), Draft: draft,
	}
	body, err := schemas.EncodeJSON(event)
	switch {
	case err != nil:
	case head.Closed:
		err = ErrClosed
	case chain.IsMain() && head.Sequence == 0 && draft.Type != schemas.EventExecutionStarted:
		err = ErrNoExecution
	case len(body) > MaxEventBytes:
		err = fmt.Errorf("%w: %d bytes, where the limit is %d", ErrTooLarge, len(body), MaxEventBytes)
	default:
		event.Sequence, err = l.publish(ctx, event, body, head.Sequence)
	}
	if err != nil {
		return schemas.Event{}, fmt.Errorf("append %s to chain %s: %w", draft.Type, chain, err)
	}
	appended.Inc()
	return event, nil
}

func (l *Log) publish(ctx context.Context, event schemas.Event, body []byte, after uint64) (uint64, error) {
	subject, tries := OfChain(event.Chain).Subject(), 0
	ack, err := streams.Retry(ctx, func(ctx context.Context) (*jetstream.PubAck, error) {
		tries++
		return l.conn.JetStream.Publish(ctx, subject, body, jetstream.WithExpectLastSequencePerSubject(after))
	})
	switch {
	case err == nil:
		return ack.Sequence, nil
	case !streams.IsConflict(err):
		return 0, err
	case tries == 1:
		return 0, errOvertaken
	}
	// An earlier try may have been stored and only its ack lost.
	next, found, err := eventIn(l.conn.Next(ctx, StreamName, subject, after))
	if err == nil && (!found || next.ID != event.ID) {
		err = errOvertaken
	}
	return next.Sequence, err
}
