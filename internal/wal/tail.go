package wal

import (
	"context"
	"errors"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/kedgeworks/kedge/schemas"
)

// maxCachedKeys bounds the cache of tails at some tens of megabytes.
const maxCachedKeys = 500_000

// tail is what this process knows of a chain: enough to append without reading.
type tail struct {
	queue   queue
	turn    chan struct{} // held while the rest is used, so that a process does not race with itself
	head    cursor
	indexed cursor            // keys is complete up to here
	keys    map[string]uint64 // key → sequence
	weight  int               // as counted by the cache
}

// serves reports whether an append can be tried without reading first.
func (t *tail) serves(draft schemas.Draft) bool {
	if t.head.Sequence == 0 {
		return draft.Type == schemas.EventExecutionStarted
	}
	return draft.Key == "" || t.indexed == t.head
}

func (t *tail) observe(event schemas.Event) {
	t.head = cursorAt(event)
	if event.PrevID != t.indexed.EventID {
		return
	}
	t.indexed = t.head
	if _, taken := t.keys[event.Key]; event.Key != "" && !taken {
		t.keys[event.Key] = event.Sequence
	}
}

func (t *tail) forget() {
	t.head, t.indexed = cursor{}, cursor{}
	clear(t.keys)
}

// refresh brings the head up to date, and the keys too if they are needed.
func (l *Log) refresh(ctx context.Context, chain schemas.Chain, t *tail, withKeys bool) error {
	if !withKeys {
		last, _, err := l.Last(ctx, chain)
		if err == nil {
			t.head = cursorAt(last)
		}
		return err
	}
	index := func(event schemas.Event) error {
		t.observe(event)
		return nil
	}
	t.head = t.indexed
	err := l.readAfter(ctx, chain, t.indexed, index)
	if errors.Is(err, ErrBroken) && t.indexed.Sequence > 0 { // perhaps only collected, or restored
		t.forget()
		err = l.readAfter(ctx, chain, t.indexed, index)
	}
	return err
}

func (l *Log) lookUp(ctx context.Context, chain schemas.Chain, t *tail, key string) (schemas.Event, bool, error) {
	sequence, known := t.keys[key]
	if !known {
		return schemas.Event{}, false, nil
	}
	event, found, err := eventIn(l.conn.Next(ctx, StreamName, OfChain(chain).Subject(), sequence-1))
	if err == nil && (!found || event.Sequence != sequence) {
		t.forget()
		return event, false, l.refresh(ctx, chain, t, true)
	}
	return event, found, err
}

// Find returns the events of a chain that have the given keys, in that order,
// as of one moment, and the sequence of the chain's last event at that moment.
// The place of a key that the chain lacks holds an event with ID 0.
func (l *Log) Find(ctx context.Context, chain schemas.Chain, keys ...string) (events []schemas.Event, seen uint64, err error) {
	tail := l.tails.of(chain)
	select {
	case <-ctx.Done():
		return nil, 0, ctx.Err()
	case tail.turn <- struct{}{}:
		defer l.tails.release(chain, tail)
	}
	if err := l.refresh(ctx, chain, tail, true); err != nil {
		return nil, 0, err
	}
	events = make([]schemas.Event, len(keys))
	for i, key := range keys {
		if event, found, err := l.lookUp(ctx, chain, tail, key); err != nil {
			return nil, 0, err
		} else if found {
			events[i] = event
		}
	}
	return events, tail.head.Sequence, nil
}

// tailCache keeps the tails that were used last, bounded by their keys.
type tailCache struct {
	mu     sync.Mutex
	tails  *simplelru.LRU[schemas.Chain, *tail]
	weight int
	limit  int
}

// tailWeight is what a tail with no keys counts as.
const tailWeight = 8

func newTailCache(limit int) *tailCache {
	c := &tailCache{limit: limit}
	c.tails, _ = simplelru.NewLRU(math.MaxInt, func(_ schemas.Chain, t *tail) { c.weight -= t.weight }) // fails only on a size below 1
	return c
}

func (c *tailCache) of(chain schemas.Chain) *tail {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, cached := c.tails.Get(chain)
	if !cached {
		t = &tail{turn: make(chan struct{}, 1), keys: map[string]uint64{}}
		c.tails.Add(chain, t)
	}
	return t
}

// release ends a turn, and makes room for the keys that it added.
func (c *tailCache) release(chain schemas.Chain, t *tail) {
	defer func() { <-t.turn }()
	c.mu.Lock()
	defer c.mu.Unlock()
	if current, _ := c.tails.Peek(chain); current == t {
		weight := tailWeight + len(t.keys)
		c.weight += weight - t.weight
		t.weight = weight
	}
	for c.weight > c.limit && c.tails.Len() > 1 {
		c.tails.RemoveOldest()
	}
}

func (c *tailCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tails.Purge()
}
