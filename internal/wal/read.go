package wal

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// ErrStop may be returned by a visitor to end a read early. The read then returns nil.
var ErrStop = errors.New("stop reading")

func eventIn(message streams.Message, err error) (schemas.Event, bool, error) {
	if err != nil || message.Sequence == 0 {
		return schemas.Event{}, false, err
	}
	event, err := Decode(message.Sequence, message.Data)
	return event, err == nil, err
}

// First returns the root of a chain, if it has one.
func (l *Log) First(ctx context.Context, chain schemas.Chain) (schemas.Event, bool, error) {
	return eventIn(l.conn.Next(ctx, StreamName, OfChain(chain).Subject(), 0))
}

// Last returns the newest event of a chain, if it has one.
func (l *Log) Last(ctx context.Context, chain schemas.Chain) (schemas.Event, bool, error) {
	return eventIn(l.conn.Last(ctx, StreamName, OfChain(chain).Subject()))
}

// Read visits every event of a chain in order, checking the links. It sees
// every append that was acknowledged before the call.
func (l *Log) Read(ctx context.Context, chain schemas.Chain, visit func(schemas.Event) error) error {
	return unlessStopped(l.readAfter(ctx, chain, cursor{}, visit))
}

func (l *Log) readAfter(ctx context.Context, chain schemas.Chain, at cursor, visit func(schemas.Event) error) error {
	last, _, err := l.Last(ctx, chain)
	switch {
	case err != nil || last.ID == at.EventID:
		return err
	case last.Sequence > at.Sequence && last.PrevID == at.EventID:
		return visit(last)
	}
	errCaughtUp := errors.New("caught up")
	err = l.scan(ctx, OfChain(chain), at.Sequence, func(event schemas.Event) error {
		if event.PrevID != at.EventID {
			return fmt.Errorf("chain %s: event %s does not follow %s: %w", chain, event.ID, at.EventID, ErrBroken)
		}
		at = cursorAt(event)
		if err := visit(event); err != nil || at.Sequence < last.Sequence {
			return err
		}
		return errCaughtUp
	})
	switch {
	case err == nil:
		return fmt.Errorf("chain %s: events that were read before are gone: %w", chain, ErrBroken)
	case errors.Is(err, errCaughtUp):
		return nil
	}
	return err
}

// Scan visits the selected events after a sequence, in the order of the whole log.
func (l *Log) Scan(ctx context.Context, filter Filter, after uint64, visit func(schemas.Event) error) error {
	return unlessStopped(l.scan(ctx, filter, after, visit))
}

func (l *Log) scan(ctx context.Context, filter Filter, after uint64, visit func(schemas.Event) error) error {
	return l.conn.Each(ctx, StreamName, filter.Subject(), after, func(message streams.Message) error {
		event, err := Decode(message.Sequence, message.Data)
		if err != nil {
			return err
		}
		return visit(event)
	})
}

// ScanReadable visits the whole log up to a sequence, and passes over the
// messages that are not events. Those are for Verify to report.
func (l *Log) ScanReadable(ctx context.Context, last uint64, visit func(schemas.Event) error) error {
	return unlessStopped(l.conn.Each(ctx, StreamName, Everything.Subject(), 0, func(message streams.Message) error {
		switch event, err := Decode(message.Sequence, message.Data); {
		case message.Sequence > last:
			return ErrStop
		case err == nil:
			return visit(event)
		case errors.Is(err, ErrNewerFormat):
			return err
		}
		return nil
	}))
}

// Follow is Scan that goes on with new events, until visit or ctx ends it.
func (l *Log) Follow(ctx context.Context, filter Filter, after uint64, visit func(schemas.Event) error) error {
	return l.Watch(ctx, filter, func() error {
		return l.scan(ctx, filter, after, func(event schemas.Event) error {
			after = event.Sequence
			return visit(event)
		})
	})
}

// recheckEvery makes up for a notice that a reconnect lost.
const recheckEvery = time.Second

// Watch calls check now, and again whenever the selected chains may have grown,
// until check returns an error (ErrStop for none) or ctx ends.
func (l *Log) Watch(ctx context.Context, filter Filter, check func() error) error {
	grown := make(chan struct{}, 1)
	notices, err := l.conn.NATS.Subscribe(noticePrefix+filter.tokens, func(*nats.Msg) {
		select {
		case grown <- struct{}{}:
		default:
		}
	})
	if err != nil {
		return err
	}
	defer func() { _ = notices.Unsubscribe() }()
	for {
		if err := check(); err != nil {
			return unlessStopped(err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-grown:
		case <-time.After(recheckEvery):
		}
	}
}

func unlessStopped(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}
