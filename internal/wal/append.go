package wal

import (
	"context"
	"errors"
	"fmt"
	"time"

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
	tail := l.tails.of(chain)
	mine := tail.queue.join(draft)
	defer tail.queue.leave(mine)
	for !mine.isAnswered() {
		select {
		case <-ctx.Done():
			return event, false, ctx.Err()
		case <-mine.answered:
		case tail.turn <- struct{}{}:
			if l.groupWith(mine, tail) != nil {
				go func() { // it serves others too, and so outlives this call
					defer l.tails.release(chain, tail)
					tail.queue.linger()
					l.appendGroup(context.WithoutCancel(ctx), chain, tail, l.groupWith(mine, tail))
				}()
				continue
			}
			if !mine.isAnswered() {
				mine.answer(l.appendAlone(ctx, chain, tail, draft))
			}
			l.tails.release(chain, tail)
		}
	}
	return mine.event, mine.fresh, mine.err
}

func (l *Log) appendAlone(ctx context.Context, chain schemas.Chain, tail *tail, draft schemas.Draft) (event schemas.Event, fresh bool, err error) {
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

func (l *Log) appendAfter(ctx context.Context, chain schemas.Chain, head cursor, draft schemas.Draft) (schemas.Event, error) {
	event, body, err := link(chain, head, draft)
	if err != nil {
		return schemas.Event{}, appendError(chain, draft, err)
	}
	stored, err := l.publish(ctx, head.Sequence, []schemas.Event{event}, [][]byte{body})
	if err != nil {
		return schemas.Event{}, appendError(chain, draft, err)
	}
	return stored[0], nil
}

func appendError(chain schemas.Chain, draft schemas.Draft, cause error) error {
	return fmt.Errorf("append %s to chain %s: %w", draft.Type, chain, cause)
}

// link makes the event that would follow head, and its stored form.
func link(chain schemas.Chain, head cursor, draft schemas.Draft) (event schemas.Event, body []byte, err error) {
	event = schemas.Event{
		Format: schemas.EventFormat, ID: snowflake.New(), PrevID: head.EventID,
		Chain: chain, Time: time.Now().UTC().Truncate(time.Microsecond), Draft: draft,
	}
	switch body, err = schemas.EncodeJSON(event); {
	case err != nil:
	case head.Closed:
		err = ErrClosed
	case chain.IsMain() && head.EventID == 0 && draft.Type != schemas.EventExecutionStarted:
		err = ErrNoExecution
	case len(body) > MaxEventBytes:
		err = fmt.Errorf("%w: %d bytes, where the limit is %d", ErrTooLarge, len(body), MaxEventBytes)
	}
	return event, body, err
}

// publish is the one path by which events enter the log. It returns those that
// were stored, with their sequences: all, unless a crash left only the first few.
func (l *Log) publish(ctx context.Context, after uint64, events []schemas.Event, bodies [][]byte) (stored []schemas.Event, err error) {
	subject, tries := OfChain(events[0].Chain).Subject(), 0
	first, err := streams.Retry(ctx, func(ctx context.Context) (uint64, error) {
		tries++
		return l.conn.PublishAfter(ctx, subject, after, bodies)
	})
	switch {
	case err == nil:
		for i := range events {
			events[i].Sequence = first + uint64(i)
		}
		stored = events
	case !streams.IsConflict(err):
		return nil, err
	case tries > 1: // an earlier try may have been stored and only its ack lost
		if stored, err = l.foundAfter(ctx, subject, after, events); err != nil {
			return nil, err
		}
	}
	if len(stored) == 0 {
		return nil, errOvertaken
	}
	appended.Add(float64(len(stored)))
	return stored, nil
}

// foundAfter returns as many of the events as follow a sequence in their chain.
func (l *Log) foundAfter(ctx context.Context, subject string, after uint64, events []schemas.Event) (found []schemas.Event, err error) {
	for _, event := range events {
		next, _, err := eventIn(l.conn.Next(ctx, StreamName, subject, after))
		if err != nil || next.ID != event.ID {
			return found, err
		}
		found, after = append(found, next), next.Sequence
	}
	return found, nil
}
