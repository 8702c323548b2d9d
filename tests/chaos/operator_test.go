package chaos_test

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// operator does what the manual asks of a person, and keeps all that the log ever showed or acknowledged.
// Its calls fail while faults last, and are simply made again.
type operator struct {
	*world
	claims atomic.Int64 // steps begun so far

	mu        sync.Mutex
	witnessed []schemas.Event
	ended     map[schemas.ID]bool
	doubts    []schemas.URN
}

func (o *operator) work(ctx context.Context) {
	var duties sync.WaitGroup
	every := func(pause time.Duration, duty func()) {
		duties.Go(func() {
			for pace.Sleep(ctx, pause) {
				duty()
			}
		})
	}
	var read uint64
	every(100*time.Millisecond, func() {
		_ = o.stack.WAL.Follow(ctx, wal.Everything, read, func(event schemas.Event) error {
			read = event.Sequence
			o.witness(event)
			return nil
		})
	})
	every(200*time.Millisecond, func() {
		if event, _, err := o.stack.WAL.Append(ctx, schemas.OwnerChain("witness"), schemas.Draft{Type: "witnessed"}); err == nil {
			o.witness(event)
		}
	})
	every(2*time.Second, func() {
		open, _ := o.stack.Executions.OpenIDs(ctx)
		_, _ = o.stack.Launcher.RecoverAll(ctx, open)
	})
	every(time.Second, func() { o.resolveDoubts(ctx) })
	duties.Wait()
}

func (o *operator) witness(event schemas.Event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.witnessed = append(o.witnessed, event)
	o.ended[event.Execution] = o.ended[event.Execution] || event.IsMain() && event.Type.IsTerminal()
	switch event.Type {
	case schemas.EventStepClaimed:
		o.claims.Add(1)
	case schemas.EventStepInDoubt:
		o.doubts = append(o.doubts, event.URN)
	}
}

func (o *operator) hasEnded(id schemas.ID) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.ended[id]
}

// resolveDoubts fails each step in doubt, the one verdict that is safe without looking.
func (o *operator) resolveDoubts(ctx context.Context) {
	o.mu.Lock()
	doubts := slices.DeleteFunc(slices.Clone(o.doubts), func(urn schemas.URN) bool { return o.ended[urn.Execution] })
	o.mu.Unlock()
	for _, urn := range doubts {
		_, _ = barrier.Resolve(ctx, o.stack.WAL, urn, schemas.ResolveFailed, "ops")
	}
}
