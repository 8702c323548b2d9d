package wal

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// A chain takes one publish at a time. Where many appends wait for it, they go
// as one atomic batch, and so share a round trip and a sync. Whatever is out of
// the ordinary (a root, an ending, a key that is taken) goes alone.

const (
	// minGroup is where a batch starts to pay: a single server stages each in files of its own.
	minGroup      = 4
	maxGroup      = 500
	maxGroupBytes = 4 << 20
	// A group waits for more until there is a lull, and for maxLinger at most.
	lull      = 10 * time.Millisecond
	maxLinger = 100 * time.Millisecond
)

// request is one call of Append. Only the holder of the chain's turn answers it.
type request struct {
	draft    schemas.Draft
	answered chan struct{}

	event schemas.Event
	fresh bool
	err   error
}

func (r *request) answer(event schemas.Event, fresh bool, err error) {
	r.event, r.fresh, r.err = event, fresh, err
	close(r.answered)
}

func (r *request) isAnswered() bool {
	select {
	case <-r.answered:
		return true
	default:
		return false
	}
}

// queue is the calls of Append that are in progress on one chain.
type queue struct {
	mu       sync.Mutex
	requests []*request
}

func (q *queue) join(draft schemas.Draft) *request {
	r := &request{draft: draft, answered: make(chan struct{})}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.requests = append(q.requests, r)
	return r
}

func (q *queue) leave(r *request) {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.requests, r)
	q.requests = slices.Delete(q.requests, i, i+1)
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.requests)
}

func (q *queue) linger() {
	for began, seen := time.Now(), 0; time.Since(began) < maxLinger; time.Sleep(lull) {
		length := q.length()
		if length <= seen || length >= maxGroup {
			return
		}
		seen = length
	}
}

// groupWith returns the requests that can go in one batch with first, or nil if it is to go alone.
func (l *Log) groupWith(first *request, t *tail) []*request {
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	if len(t.queue.requests) < minGroup || !l.takesBatches.Load() || !t.canGroup(first) {
		return nil
	}
	group, keys, bytes := []*request{first}, map[string]bool{first.draft.Key: true}, len(first.draft.Data)
	for _, r := range t.queue.requests {
		if len(group) == maxGroup || bytes >= maxGroupBytes {
			break
		}
		if key := r.draft.Key; r != first && t.canGroup(r) && (key == "" || !keys[key]) {
			group, keys[key], bytes = append(group, r), true, bytes+len(r.draft.Data)
		}
	}
	if len(group) < minGroup {
		return nil
	}
	return group
}

func (t *tail) canGroup(r *request) bool {
	_, taken := t.keys[r.draft.Key]
	return t.head.Sequence > 0 && !t.head.Closed && t.serves(r.draft) && !taken && !r.draft.Type.IsTerminal() && !r.isAnswered()
}

// appendGroup answers the requests that it stored or cannot store. The others take their turn again.
func (l *Log) appendGroup(ctx context.Context, chain schemas.Chain, t *tail, group []*request) {
	var sent []*request
	var events []schemas.Event
	var bodies [][]byte
	head := t.head
	for _, r := range group {
		event, body, err := link(chain, head, r.draft)
		if err != nil {
			r.answer(schemas.Event{}, false, appendError(chain, r.draft, err))
			continue
		}
		sent, events, bodies, head = append(sent, r), append(events, event), append(bodies, body), cursorAt(event)
	}
	if len(sent) == 0 {
		return
	}
	stored, err := l.publish(ctx, t.head.Sequence, events, bodies)
	for i, event := range stored {
		t.observe(event)
		sent[i].answer(event, true, nil)
	}
	switch {
	case streams.RefusesBatches(err):
		l.takesBatches.Store(false)
		return
	case errors.Is(err, errOvertaken):
		err = l.refresh(ctx, chain, t, slices.ContainsFunc(sent, func(r *request) bool { return r.draft.Key != "" }))
	}
	if err != nil {
		for _, r := range sent {
			r.answer(schemas.Event{}, false, appendError(chain, r.draft, err))
		}
	}
}
