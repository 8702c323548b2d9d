package agent

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/link"
	"github.com/kedgeworks/kedge/schemas"
)

// loop is the one mutator of the state. Workers may use config, link and switched, and
// reach the rest only through the functions that they hand to inbox.
type loop struct {
	config   Config
	link     *link.Link
	inbox    chan func()
	switched chan struct{}
	workers  sync.WaitGroup

	state   State
	journal *journal
	unsaved bool
	fatal   error

	enrolled  bool
	switching bool // a worker is fetching, switching or rolling back
	polling   attempts
	sending   attempts
	sendAt    time.Time // until when events wait for company
	probes    *probeRun
}

func newLoop(config Config, journal *journal, state State, connection *link.Link) *loop {
	return &loop{config: config, link: connection, journal: journal, state: state, inbox: make(chan func()), switched: make(chan struct{}, 1)}
}

func (l *loop) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer l.workers.Wait()
	defer stop()
	l.workers.Go(func() { l.keepInTouch(ctx) })

	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		l.endDeferral()
		l.judgeSoak()
		if err := l.commit(); err != nil {
			return err
		}
		l.startSwitch(ctx)
		l.syncProbes(ctx)
		l.startSend(ctx)
		l.startPoll(ctx)
		alarm.Reset(l.untilNextAlarm())
		select {
		case result := <-l.inbox:
			result()
		case <-alarm.C:
		case <-ctx.Done():
			return nil
		}
	}
}

// commit comes before any action, so the agent never acts on what it could forget.
func (l *loop) commit() error {
	if l.fatal != nil || !l.unsaved {
		return l.fatal
	}
	if err := l.journal.save(l.state); err != nil {
		return fmt.Errorf("save the agent's state: %w", err)
	}
	l.unsaved = false
	return nil
}

// untilNextAlarm is capped because the deadlines follow the wall clock, which can jump.
func (l *loop) untilNextAlarm() time.Duration {
	wait := time.Minute
	consider := func(at time.Time) {
		if !at.IsZero() {
			wait = min(wait, time.Until(at))
		}
	}
	consider(l.nextVerdict())
	if l.maySend() {
		consider(l.sendAt)
	}
	return wait
}

// spawn runs work off the loop, then the function that it returns on the loop.
func (l *loop) spawn(ctx context.Context, work func() func()) {
	l.workers.Go(func() { l.hand(ctx, work()) })
}

// hand drops the result of a worker that was told to stop: it may be only the error of stopping.
func (l *loop) hand(ctx context.Context, result func()) {
	select {
	case <-ctx.Done():
	case l.inbox <- func() {
		if ctx.Err() == nil {
			result()
		}
	}:
	}
}

// emit numbers and dates an event of the current record, and applies it.
func (l *loop) emit(event schemas.HostEvent) { l.emitFor(l.state.Record, event) }

func (l *loop) emitFor(r *Record, event schemas.HostEvent) {
	next := r.Host.Next(event.Kind, time.Now())
	event.Seq = next.Seq
	if event.At.IsZero() {
		event.At = next.At
	}
	if err := l.state.step(r, event, l.config.BootID); err != nil {
		l.fatal = fmt.Errorf("the reducer refused the agent's own event: %w", err)
		return
	}
	l.unsaved = true
	l.scheduleSend(r, event)
	l.logEvent(r, event)
	if event.Kind == schemas.ActivationCompleted || event.Kind == schemas.RollbackComplete {
		l.hurryHeartbeat()
	}
}

func (l *loop) logEvent(r *Record, event schemas.HostEvent) {
	attrs := []any{"rollout", r.RolloutID, "state", r.Host.State}
	for _, field := range [][2]string{{"release", event.Closure}, {"probe", event.Probe}, {"status", string(event.Status)}, {"reason", event.Reason}} {
		if field[1] != "" {
			attrs = append(attrs, slog.String(field[0], field[1]))
		}
	}
	l.config.Log.Info(string(event.Kind), attrs...)
}

// attempts paces one kind of request, of which one runs at a time.
type attempts struct {
	busy     bool
	failures int
}

// pause is the wait before the next attempt. Jitter keeps a fleet from returning all at once.
func (a attempts) pause() time.Duration {
	if a.failures == 0 {
		return 0
	}
	ceiling := min(100*time.Millisecond<<min(a.failures, 10), 15*time.Second)
	return ceiling/2 + rand.N(ceiling/2)
}

// end records an attempt's outcome, and logs ever fewer of a run of failures.
func (a *attempts) end(log *slog.Logger, what string, err error) {
	a.busy = false
	if err == nil {
		a.failures = 0
		return
	}
	if a.failures++; a.failures&(a.failures-1) == 0 {
		log.Warn("cannot "+what+"; trying again", "error", err, "failures", a.failures)
	}
}
