// Package fleetstore keeps the fleet's state (package fleet) in step with the
// WAL, and appends what is decided from it. Any number of processes may hold a
// Store: appends to the fleet's chain are conditional, so they act as one owner.
//
//	store := fleetstore.New(log, bundles)
//	err := store.Update(ctx, func(s *fleet.State) (schemas.FleetEvent, error) { … })
package fleetstore

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// followPause lets events gather, so that a busy fleet is read in batches.
	followPause = 20 * time.Millisecond
	// maxAppending keeps a wave's reports queued here. In JetStream's queue they
	// would time out and be sent again, and an operator's pause would wait behind them.
	maxAppending = 64
)

// Store is the fleet's state in one process. It is safe for concurrent use.
type Store struct {
	log       *wal.Log
	manifests *manifests
	waiters   waiters
	appending chan struct{}

	// turn is held by whoever reads the WAL. Callers that queue for it share one read.
	turn       chan struct{}
	readsBegun atomic.Uint64
	readsEnded uint64 // guarded by turn
	deciding   chan struct{}
	changed    atomic.Pointer[chan struct{}] // closed and replaced after a read that found events

	mu       sync.RWMutex
	state    *fleet.State // nil until first read
	sequence uint64       // of the last event folded
	head     schemas.Event
	stored   map[string]string // by the manifest's digest
}

// New returns a store. It reads nothing until it is used.
func New(log *wal.Log, bundles *source.Store) *Store {
	s := &Store{
		log: log, manifests: newManifests(bundles), appending: make(chan struct{}, maxAppending),
		turn: make(chan struct{}, 1), deciding: make(chan struct{}, 1),
	}
	s.announceChange()
	return s
}

// Read calls look with a state that holds every event appended before the
// call. look must neither change nor keep it.
func (s *Store) Read(ctx context.Context, look func(*fleet.State) error) error {
	if err := s.catchUp(ctx, 0); err != nil {
		return err
	}
	return s.peek(ctx, look)
}

// peek is Read without a look at the WAL, so the state may be a moment behind.
func (s *Store) peek(ctx context.Context, look func(*fleet.State) error) error {
	s.mu.RLock()
	if s.state == nil {
		s.mu.RUnlock()
		return s.Read(ctx, look)
	}
	defer s.mu.RUnlock()
	return look(s.state)
}

// Update appends the event that decide returns, if the fleet's chain has not
// moved since the state that it saw. Otherwise decide is called again. A nil
// event appends nothing.
func (s *Store) Update(ctx context.Context, decide func(*fleet.State) (schemas.FleetEvent, error)) error {
	select { // so that a process does not race with itself
	case s.deciding <- struct{}{}:
		defer func() { <-s.deciding }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		var event schemas.FleetEvent
		var head schemas.Event
		err := s.Read(ctx, func(state *fleet.State) (err error) {
			head = s.head
			event, err = decide(state)
			return err
		})
		if err != nil || event == nil {
			return err
		}
		if appended, err := s.log.AppendAfter(ctx, head, draftOf(event)); err != nil || appended {
			return err
		}
	}
}

// Follow keeps the state fresh until ctx ends.
func (s *Store) Follow(ctx context.Context) error {
	return s.log.Watch(ctx, everyChain, func() error {
		err := s.catchUp(ctx, 0)
		time.Sleep(followPause)
		return err
	})
}

// watch calls check now, after each change and at least once a second, until
// it returns true or an error. It needs Follow to be running.
func (s *Store) watch(ctx context.Context, check func() (bool, error)) error {
	for {
		changed := *s.changed.Load()
		if done, err := check(); done || err != nil {
			return err
		}
		time.Sleep(followPause)
		select {
		case <-changed:
		case <-time.After(time.Second): // time alone changes what a host is held by
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Store) announceChange() {
	if old := s.changed.Swap(new(make(chan struct{}))); old != nil {
		close(*old)
	}
}

// catchUp folds the WAL up to a sequence or, given 0, to its present end.
func (s *Store) catchUp(ctx context.Context, to uint64) error {
	begun := s.readsBegun.Load()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.readsEnded > begun || to > 0 && s.sequence >= to {
		return nil
	}
	read, before := s.readsBegun.Add(1), s.sequence
	defer func() {
		if s.sequence != before {
			s.announceChange()
		}
	}()
	if s.state == nil {
		if err := s.restore(ctx); err != nil {
			return fmt.Errorf("restore the fleet's state: %w", err)
		}
	}
	if err := s.log.Scan(ctx, everyChain, s.sequence, func(event schemas.Event) error { return s.fold(ctx, event) }); err != nil {
		return fmt.Errorf("read the fleet's events: %w", err)
	}
	s.readsEnded = read
	return nil
}

func (s *Store) fold(ctx context.Context, event schemas.Event) error {
	decoded, err := decode(event)
	if err != nil {
		return err
	}
	var content *manifest.Fleet
	if published, ok := decoded.(schemas.FleetPublished); ok && len(published.Opened) > 0 {
		if content, err = s.manifests.content(ctx, published.Stored); err != nil {
			return err
		}
	}
	s.mu.Lock()
	s.apply(event, decoded, content)
	s.mu.Unlock()
	s.waiters.notify(decoded)
	return nil
}

func (s *Store) apply(event schemas.Event, decoded schemas.FleetEvent, content *manifest.Fleet) {
	s.state.Apply(event.Time, decoded, content)
	s.sequence = event.Sequence
	if event.Chain == fleetChain {
		s.head = schemas.Event{ID: event.ID, Chain: event.Chain, Sequence: event.Sequence}
	}
	if published, ok := decoded.(schemas.FleetPublished); ok {
		s.stored[published.Manifest] = published.Stored
	}
}
