package kernel

import (
	"slices"
	"time"

	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	// A parked step is asked again at each wake, and at growing intervals in case none comes.
	firstRecheck = 5 * time.Second
	maxRecheck   = 5 * time.Minute
	// settleTime tells an execution that has stopped from one that is between two steps.
	settleTime = 250 * time.Millisecond
	// idleRechecks is how many rechecks it takes before a parked execution starts a new run.
	idleRechecks = 300
)

// waiting is what an execution waits for.
type waiting struct {
	wakes    int
	steps    int // in progress, parked or not
	parked   []*schemas.Outcome
	reported []schemas.Wait
	rechecks int
}

func (w *waiting) waits() []schemas.Wait {
	waits := slices.Clone(w.reported)
	for _, outcome := range w.parked {
		waits = append(waits, *outcome.Wait)
	}
	return waits
}

func (w *waiting) allParked() bool { return w.steps > 0 && len(w.parked) == w.steps }

// onlyOperatorsCanHelp reports whether every step in progress waits for a person.
func (w *waiting) onlyOperatorsCanHelp() bool {
	return w.allParked() && !slices.ContainsFunc(w.parked, func(o *schemas.Outcome) bool { return !o.Wait.Operator })
}

func (w *waiting) needsOperator() bool {
	return w.onlyOperatorsCanHelp() || slices.ContainsFunc(w.reported, func(wait schemas.Wait) bool { return wait.Operator })
}

func (x *Execution) countWakes(ctx workflow.Context) {
	for signals := workflow.GetSignalChannel(ctx, schemas.SignalWake); signals.Receive(ctx, nil); {
		x.Wake()
	}
}

// Wake has the effect of a wake signal, for a handler that has recorded what a step waits for.
func (x *Execution) Wake() { x.waiting.wakes++ }

// Wakes counts the wakes so far. Take it before reading the log and pass it to
// AwaitWake, and no event can slip between the two.
func (x *Execution) Wakes() int { return x.waiting.wakes }

// AwaitWake blocks until there has been a wake since the given count, the
// timeout has passed, or ctx is cancelled, which is the only error.
func (x *Execution) AwaitWake(ctx workflow.Context, since int, timeout time.Duration, summary string) error {
	timerCtx, stopTimer := workflow.WithCancel(ctx)
	defer stopTimer()
	_, _ = workflow.AwaitWithOptions(timerCtx, workflow.AwaitOptions{
		Timeout: timeout, TimerOptions: workflow.TimerOptions{Summary: schemas.UILine(summary)},
	}, func() bool { return x.waiting.wakes != since })
	return ctx.Err()
}

func (x *Execution) park(ctx workflow.Context, outcome schemas.Outcome, wakes int, recheckAfter time.Duration) {
	x.waiting.parked = append(x.waiting.parked, &outcome)
	x.showDetails(ctx)
	_ = x.AwaitWake(ctx, wakes, recheckAfter, outcome.Wait.Reason) // the caller sees a cancellation in ctx
	x.waiting.parked = slices.DeleteFunc(x.waiting.parked, func(o *schemas.Outcome) bool { return o == &outcome })
	x.waiting.rechecks++
	x.showDetails(ctx)
}

// hasIdledLong reports whether rechecks alone have filled the history.
func (x *Execution) hasIdledLong(ctx workflow.Context) bool {
	return x.waiting.rechecks >= idleRechecks && x.waiting.allParked() && ShouldContinueAsNew(ctx)
}

// reportParking records each time that only an operator can move the execution on.
func (x *Execution) reportParking(ctx workflow.Context) {
	for workflow.Await(ctx, x.waiting.onlyOperatorsCanHelp) == nil {
		sleep(ctx, settleTime, "see whether anything else can run")
		if !x.waiting.onlyOperatorsCanHelp() {
			continue
		}
		rechecks, steps, seen := x.waiting.rechecks, x.waiting.steps, x.waiting.parked[0].Seen
		for _, outcome := range x.waiting.parked {
			seen = min(seen, outcome.Seen)
		}
		x.note(ctx, "record the wait", schemas.ActivityBlocked, schemas.BlockedInput{Execution: x.ID, Waits: x.waiting.reported, Seen: seen})
		if workflow.Await(ctx, func() bool { return x.waiting.rechecks != rechecks || x.waiting.steps != steps }) != nil {
			return
		}
	}
}

// ReportWaits records what the execution as a whole waits for, in place of what
// it last reported. If one of the waits needs an operator, the execution has
// the status "waiting" until its next event.
func (x *Execution) ReportWaits(ctx workflow.Context, waits ...schemas.Wait) {
	if slices.Equal(waits, x.waiting.reported) && !x.waiting.needsOperator() {
		return
	}
	x.waiting.reported = waits
	x.showDetails(ctx)
	x.note(ctx, "record the wait", schemas.ActivityBlocked, schemas.BlockedInput{Execution: x.ID, Waits: waits})
}
