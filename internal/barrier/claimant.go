package barrier

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/wal"
)

// A Temporal retry can overlap the attempt that it replaces. So before a claim
// is treated as abandoned, its claimant is asked whether it is still at work.

const (
	pingTimeout = 5 * time.Second
	atWork      = "at work"
)

func pingSubject(claimant string) string { return "kedge.claimant." + claimant }

// act marks this process as at work on a key, until done is called.
func (b *Barrier) act(key string) (done func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.acting[key]++
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.acting[key]--; b.acting[key] == 0 {
			delete(b.acting, key)
		}
	}
}

func (b *Barrier) answerPing(ping *nats.Msg) {
	var answer []byte
	b.mu.Lock()
	if b.acting[string(ping.Data)] > 0 {
		answer = []byte(atWork)
	}
	b.mu.Unlock()
	_ = ping.Respond(answer) // the asker takes silence for absence
}

// isAtWork takes a silent claimant for gone. If it was only paused or cut off,
// the step is at worst in doubt until that claimant's outcome settles it.
func (b *Barrier) isAtWork(ctx context.Context, claimant, key string) (bool, error) {
	pingCtx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	answer, err := b.conn.RequestWithContext(pingCtx, pingSubject(claimant), []byte(key))
	if ctx.Err() == nil && (errors.Is(err, nats.ErrNoResponders) || errors.Is(err, context.DeadlineExceeded)) {
		return false, nil
	}
	return err == nil && string(answer.Data) == atWork, err
}

// awaitClaimant returns once the step is settled or nobody is at work on it.
func (p *pass) awaitClaimant(ctx context.Context) error {
	return p.log.Watch(ctx, wal.OfChain(p.record.chain), func() error {
		asked := p.record.claim
		busy, err := p.isAtWork(ctx, asked.Claimant, p.record.key)
		if err != nil {
			return err
		}
		// Read after asking: a claimant appends its outcome before it stops work.
		if err := p.record.load(ctx); err != nil {
			return err
		}
		if p.record.outcome != nil || !busy && p.record.claim == asked {
			return wal.ErrStop
		}
		return nil
	})
}
