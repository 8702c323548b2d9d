package wal

import (
	"context"
	"errors"
	"sync"

	"github.com/kedgeworks/kedge/schemas"
)

// Folder is state that a View folds. Apply, its one mutator, must be pure and must
// leave the state as it was when it fails.
type Folder interface {
	Apply(schemas.Event) error
}

// View keeps the state that a chain folds to. Any number of processes may hold
// a View of one chain: Update makes them act as a single owner.
type View[S Folder] struct {
	log     *Log
	chain   schemas.Chain
	initial func() S

	mu          sync.Mutex
	state       S
	at          cursor
	checkpoints *checkpoints // nil unless asked for
}

// NewView returns a view that starts from initial(). It reads nothing until it is used.
func NewView[S Folder](log *Log, chain schemas.Chain, initial func() S) *View[S] {
	return &View[S]{log: log, chain: chain, initial: initial, state: initial()}
}

// Read calls look with the present state, which look must neither change nor keep.
func (v *View[S]) Read(ctx context.Context, look func(S) error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.catchUp(ctx); err != nil {
		return err
	}
	return look(v.state)
}

// Update appends the event that decide returns, provided that the state it saw
// is still the present one. Otherwise decide is called again. A nil draft
// appends nothing. Keys are not checked: decide sees all that has happened.
func (v *View[S]) Update(ctx context.Context, decide func(S) (*schemas.Draft, error)) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	for {
		if err := v.catchUp(ctx); err != nil {
			return err
		}
		draft, err := decide(v.state)
		if err != nil || draft == nil {
			return err
		}
		event, err := v.log.appendAfter(ctx, v.chain, v.at, *draft)
		if errors.Is(err, errOvertaken) {
			continue
		}
		if err != nil {
			return err
		}
		if err := v.apply(event); err != nil {
			return err
		}
		v.saveCheckpointIfDue(ctx)
		return nil
	}
}

// Await calls done with the state, now and after each change, until it returns true.
func (v *View[S]) Await(ctx context.Context, done func(S) bool) error {
	return v.log.Watch(ctx, OfChain(v.chain), func() error {
		return v.Read(ctx, func(state S) error {
			if done(state) {
				return ErrStop
			}
			return nil
		})
	})
}

func (v *View[S]) catchUp(ctx context.Context) error {
	if v.at.Sequence == 0 {
		v.loadCheckpoint(ctx)
	}
	err := v.log.readAfter(ctx, v.chain, v.at, v.apply)
	if errors.Is(err, ErrBroken) && v.at.Sequence > 0 { // perhaps only collected, or restored
		v.state, v.at = v.initial(), cursor{}
		err = v.log.readAfter(ctx, v.chain, v.at, v.apply)
	}
	return err
}

func (v *View[S]) apply(event schemas.Event) error {
	if err := v.state.Apply(event); err != nil {
		return err
	}
	v.at = cursorAt(event)
	if v.checkpoints != nil {
		v.checkpoints.behind++
	}
	return nil
}
