// Package barrier keeps a side effect from firing twice. Every activity that
// has one runs it through Barrier.Run:
//
//  1. If the log holds the step's outcome, adopt it.
//  2. Otherwise claim the step, run the effect, make its result durable and
//     append the outcome. Only one claimant wins.
//  3. If the log holds a claim and no outcome, wait while the claimant is at
//     work, and then ask the effect what happened. If that cannot be known, the
//     step is in doubt: it runs again only if it is idempotent, and otherwise
//     waits for Resolve.
package barrier

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

var passes = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "kedge_barrier_outcomes_total",
	Help: "Passes through the barrier, by what they did: executed, adopted, probed, repeated, stopped or in_doubt.",
}, []string{"outcome"})

// ResultStore makes the output of an effect durable.
type ResultStore interface {
	PutResult(ctx context.Context, urn schemas.URN, format schemas.Format, body io.Reader) (*schemas.Result, error)
}

// Barrier guards the side effects of one process. It is safe for concurrent use.
type Barrier struct {
	log      *wal.Log
	results  ResultStore
	conn     *nats.Conn
	machine  string
	claimant string
	pings    *nats.Subscription

	// draining ends the effects that another process can take over, and closed ends the rest.
	draining, closed context.Context
	drain, close     context.CancelFunc

	mu      sync.Mutex
	flights map[flightKey]*flight
	acting  map[string]int // idempotency keys whose claim this process is acting on
}

// A flight is a pass in progress. A second caller for the same step joins it.
type flight struct {
	done    chan struct{}
	outcome schemas.Outcome
	err     error
}

type flightKey struct {
	urn  schemas.URN
	stop bool
}

// New returns the barrier of a process on the given machine.
func New(log *wal.Log, results ResultStore, conn *nats.Conn, machine string) (b *Barrier, err error) {
	b = &Barrier{
		log: log, results: results, conn: conn, machine: machine, claimant: rand.Text(),
		flights: map[flightKey]*flight{}, acting: map[string]int{},
	}
	b.closed, b.close = context.WithCancel(context.Background())
	b.draining, b.drain = context.WithCancel(b.closed)
	b.pings, err = conn.Subscribe(pingSubject(b.claimant), b.answerPing)
	return b, err
}

// Machine is the machine that this barrier's claims name.
func (b *Barrier) Machine() string { return b.machine }

// Drain lets go of the effects that can be probed, for another process to take up.
func (b *Barrier) Drain() { b.drain() }

// AwaitIdle returns once no effect is in progress, or ctx has ended.
func (b *Barrier) AwaitIdle(ctx context.Context) {
	b.mu.Lock()
	flights := slices.Collect(maps.Values(b.flights))
	b.mu.Unlock()
	for _, f := range flights {
		select {
		case <-f.done:
		case <-ctx.Done():
		}
	}
}

// Close lets go of every effect.
func (b *Barrier) Close() {
	b.close()
	_ = b.pings.Unsubscribe() // fails only on a closed connection
}

// Run takes a step through the barrier. If ctx ends first, the effect carries
// on and its outcome is still recorded.
func (b *Barrier) Run(ctx context.Context, step schemas.Step, effect Effect) (schemas.Outcome, error) {
	key := flightKey{step.URN, step.Stop}
	b.mu.Lock()
	f, inFlight := b.flights[key]
	if !inFlight {
		f = &flight{done: make(chan struct{})}
		b.flights[key] = f
		go func() {
			f.outcome, f.err = b.fly(ctx, step, effect)
			b.mu.Lock()
			delete(b.flights, key)
			b.mu.Unlock()
			close(f.done)
		}()
	}
	b.mu.Unlock()

	select {
	case <-f.done:
		return f.outcome, f.err
	case <-ctx.Done():
		return schemas.Outcome{}, ctx.Err()
	}
}

func (b *Barrier) fly(caller context.Context, step schemas.Step, effect Effect) (outcome schemas.Outcome, err error) {
	defer func() {
		if cause := recover(); cause != nil { // one step's bug must not end the process
			err = fmt.Errorf("step %s panicked: %v\n%s", step.URN, cause, debug.Stack())
		}
	}()
	lifetime := b.closed
	if effect.Probe != nil {
		lifetime = b.draining
	}
	if lifetime.Err() != nil {
		return outcome, fmt.Errorf("this worker is stopping: %w", context.Canceled)
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(caller))
	defer cancel()
	defer context.AfterFunc(lifetime, cancel)()

	p := pass{Barrier: b, caller: caller, step: step, effect: effect, record: newRecord(b.log, step.URN)}
	if outcome, err = p.run(ctx); err != nil {
		return schemas.Outcome{}, err
	}
	if outcome.Status.IsFinal() && effect.Settled != nil {
		effect.Settled(ctx, outcome)
	}
	if outcome.Result != nil && !effect.ReturnValue {
		outcome.Result.Inline = nil
	}
	return outcome, nil
}
