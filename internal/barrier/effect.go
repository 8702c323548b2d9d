package barrier

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Effect is a side effect, and what can be learned about it after a crash.
//
// Its functions answer with an Output, or with an error:
//   - a diagnostic (package diag) is a refusal, recorded as the step's failure;
//   - Waiting, Unknown and ErrNotStarted mean what they say;
//   - any other error is passing trouble. It is never read as "not done": the
//     claim stands, and the next pass asks Probe.
//
// Their context outlives the activity's, so that a Temporal timeout or reset
// interrupts nothing. Each must bound its own time.
type Effect struct {
	// Run fires the effect.
	Run Action
	// Probe finds out what became of an effect that was claimed and has no
	// outcome. It may block, to re-attach. After ErrNotStarted, Run is called
	// again, so an effect that answers so must be fenced by Call.Key against a
	// first claimant that was only paused. Where Run itself looks before it
	// acts, Probe can be Run. Nil means that nothing can be known.
	Probe Action
	// Stop ends a claimed effect when its step is cancelled, and answers once it
	// has ended. It is called even while Run or Probe is in progress, and may
	// come before Run. With no Stop, cancelling waits for the effect to end.
	Stop Action
	// Idempotent lets the effect run again where it would be in doubt.
	Idempotent bool
	// OnMachine says that only the machine that ran the effect can probe or stop it.
	OnMachine bool
	// StartsChild says that the effect starts the execution Call.ID.
	StartsChild bool
	// ReturnValue hands an inline result to the workflow. Keep it small: it enters Temporal's history.
	ReturnValue bool
	// Settled, if set, is called once the outcome is durable, to clean up. It may be called again.
	Settled func(context.Context, schemas.Outcome)
}

// Action is one of an effect's functions.
type Action func(context.Context, Call) (Output, error)

// Call identifies the effect to the outside world.
type Call struct {
	URN schemas.URN
	// Key is the idempotency key.
	Key string
	// ID and ClaimedAt are those of the step's first claim, and never change.
	ID        schemas.ID
	ClaimedAt time.Time
	// Round counts from 1, and rises when an idempotent effect is begun afresh.
	Round int
}

// Output is how an effect ended. The zero Output is a success with no result.
type Output struct {
	// Body is the result, read once and closed if it is an io.Closer. A failure may have one too.
	Body      io.Reader
	Format    schemas.Format
	Failure   *schemas.Failure
	Cancelled bool
}

// JSON is a success whose result is value.
func JSON[T any](value T) (Output, error) {
	data, err := schemas.EncodeJSON(value)
	return Output{Body: bytes.NewReader(data), Format: schemas.FormatJSON}, err
}

// ErrNotStarted is the answer of Probe or Stop for an effect that certainly never began.
var ErrNotStarted = errors.New("the effect never started")

// Waiting is the answer of an effect that cannot end yet. The workflow asks
// again, through Probe, when an event wakes it and now and then besides.
func Waiting(wait schemas.Wait) error { return waitingError{wait} }

type waitingError struct{ wait schemas.Wait }

func (e waitingError) Error() string { return "waiting: " + e.wait.Reason }

// Unknown is the answer of an effect whose fate cannot be known, and why not.
func Unknown(reason string) error { return unknownError(reason) }

type unknownError string

func (e unknownError) Error() string { return string(e) }
