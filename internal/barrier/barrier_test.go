package barrier_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// world is one open execution, and an effect that counts how often it fires.
type world struct {
	*testing.T
	nats  *nats.Conn
	log   *wal.Log
	store barrier.ResultStore
	step  schemas.Step
	fired atomic.Int32
}

func newWorld(t *testing.T) *world {
	w := &world{T: t, nats: testkit.NATS(t), step: schemas.Step{URN: schemas.NewURN(1, "send")}}
	conn, err := streams.New(w.nats)
	require.NoError(t, err)
	w.store, err = source.Open(t.Context(), conn, 100)
	require.NoError(t, err)
	w.log, err = wal.Open(t.Context(), conn)
	require.NoError(t, err)
	_, _, err = w.log.Append(t.Context(), schemas.MainChain(1), schemas.Draft{Type: schemas.EventExecutionStarted})
	require.NoError(t, err)
	return w
}

// worker is the barrier of a new process.
func (w *world) worker(machine string) *barrier.Barrier {
	conn, err := streams.New(w.nats)
	require.NoError(w, err)
	log, err := wal.Open(w.Context(), conn)
	require.NoError(w, err)
	b, err := barrier.New(log, w.store, w.nats, machine)
	require.NoError(w, err)
	w.Cleanup(b.Close)
	return b
}

func (w *world) fire(context.Context, barrier.Call) (barrier.Output, error) {
	return barrier.JSON(w.fired.Add(1))
}

func (w *world) run(effect barrier.Effect) schemas.Outcome {
	w.Helper()
	outcome, err := w.worker("a").Run(w.Context(), w.step, effect)
	require.NoError(w, err)
	return outcome
}

// crash leaves a claim with no outcome, and no claimant.
func (w *world) crash(effect barrier.Effect) {
	b := w.worker("a")
	effect.Run = func(ctx context.Context, _ barrier.Call) (barrier.Output, error) {
		b.Close()
		<-ctx.Done()
		return barrier.Output{}, ctx.Err()
	}
	_, err := b.Run(w.Context(), w.step, effect)
	require.ErrorIs(w, err, context.Canceled)
}

func answer(err error) barrier.Action {
	return func(context.Context, barrier.Call) (barrier.Output, error) { return barrier.Output{}, err }
}

func TestRacingWorkersFireOnceAndAgree(t *testing.T) {
	w := newWorld(t)
	var workers sync.WaitGroup
	for range 8 {
		b := w.worker("a")
		workers.Go(func() {
			outcome, err := b.Run(t.Context(), w.step, barrier.Effect{Run: w.fire, ReturnValue: true})
			if assert.NoError(t, err) && assert.Equal(t, schemas.StatusSucceeded, outcome.Status) {
				assert.Equal(t, "1", string(outcome.Result.Inline))
			}
		})
	}
	workers.Wait()
	assert.EqualValues(t, 1, w.fired.Load())
	assert.True(t, w.run(barrier.Effect{Run: w.fire}).Adopted)
}

func TestAnAbandonedClaim(t *testing.T) {
	for name, c := range map[string]struct {
		effect barrier.Effect
		status schemas.Status
		fired  int
	}{
		"is in doubt where nothing can be asked":  {barrier.Effect{}, schemas.StatusInDoubt, 0},
		"is in doubt where the probe cannot tell": {barrier.Effect{Probe: answer(barrier.Unknown("no trace"))}, schemas.StatusInDoubt, 0},
		"runs again if idempotent":                {barrier.Effect{Idempotent: true}, schemas.StatusSucceeded, 1},
		"takes what the probe found":              {barrier.Effect{Probe: answer(nil)}, schemas.StatusSucceeded, 0},
		"runs if it never started":                {barrier.Effect{Probe: answer(barrier.ErrNotStarted)}, schemas.StatusSucceeded, 1},
		"waits while the effect does":             {barrier.Effect{Probe: answer(barrier.Waiting(schemas.Wait{Reason: "a peer"}))}, schemas.StatusWaiting, 0},
		"fails on a refusal":                      {barrier.Effect{Probe: answer(diag.Errorf("refused", "no"))}, schemas.StatusFailed, 0},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.crash(c.effect)
			c.effect.Run = w.fire
			for range 2 {
				assert.Equal(t, c.status, w.run(c.effect).Status)
			}
			assert.EqualValues(t, c.fired, w.fired.Load())
		})
	}
}

func TestAnErrorWhileCheckingIsNotReadAsNotDone(t *testing.T) {
	w := newWorld(t)
	w.crash(barrier.Effect{})
	forbidden := errors.New("403")
	_, err := w.worker("a").Run(t.Context(), w.step, barrier.Effect{Run: w.fire, Probe: answer(forbidden), Idempotent: true})
	require.ErrorIs(t, err, forbidden)
	assert.Zero(t, w.fired.Load())
}

func TestARetryWaitsForTheAttemptThatItOverlaps(t *testing.T) {
	w := newWorld(t)
	begun, finish := make(chan struct{}), make(chan struct{})
	timedOut, timeOut := context.WithCancel(t.Context())
	go func() { <-begun; timeOut() }()
	_, err := w.worker("a").Run(timedOut, w.step, barrier.Effect{Run: func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
		close(begun)
		<-finish
		return w.fire(ctx, call)
	}})
	require.ErrorIs(t, err, context.Canceled)

	var asked sync.Once
	_, err = w.nats.Subscribe("kedge.claimant.*", func(*nats.Msg) { asked.Do(func() { close(finish) }) })
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusSucceeded, w.run(barrier.Effect{Run: w.fire, Idempotent: true}).Status)
	assert.EqualValues(t, 1, w.fired.Load())
}

func TestAnotherMachineLeavesAClaimAlone(t *testing.T) {
	w := newWorld(t)
	effect := barrier.Effect{Run: w.fire, Probe: answer(nil), OnMachine: true}
	w.crash(effect)
	outcome, err := w.worker("b").Run(t.Context(), w.step, effect)
	require.NoError(t, err)
	assert.Equal(t, "a", outcome.Elsewhere)

	outcome, err = w.worker("b").Run(t.Context(), schemas.Step{URN: w.step.URN, Unreachable: true}, effect)
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusInDoubt, outcome.Status)

	assert.Equal(t, schemas.StatusSucceeded, w.run(effect).Status, "the machine's return lifts the doubt")
	assert.Zero(t, w.fired.Load())
}

func TestAStoppedStepCanNeverStart(t *testing.T) {
	w := newWorld(t)
	outcome, err := w.worker("a").Run(t.Context(), schemas.Step{URN: w.step.URN, Stop: true}, barrier.Effect{Run: w.fire})
	require.NoError(t, err)
	assert.Equal(t, schemas.StatusCancelled, outcome.Status)
	assert.Equal(t, schemas.StatusCancelled, w.run(barrier.Effect{Run: w.fire}).Status)
	assert.Zero(t, w.fired.Load())
}

func TestResolveSettlesOnlyADoubtAndOnlyOnce(t *testing.T) {
	w := newWorld(t)
	resolve := func(as schemas.Resolution) error {
		_, err := barrier.Resolve(t.Context(), w.log, w.step.URN, as, "ops")
		return err
	}
	w.crash(barrier.Effect{})
	assert.True(t, diag.HasCode(resolve(schemas.ResolveDone), "step_not_in_doubt"))
	require.Equal(t, schemas.StatusInDoubt, w.run(barrier.Effect{Run: w.fire}).Status)

	require.NoError(t, resolve(schemas.ResolveRetry))
	require.NoError(t, resolve(schemas.ResolveRetry))
	assert.True(t, diag.HasCode(resolve(schemas.ResolveDone), "step_already_settled"))
	assert.True(t, w.run(barrier.Effect{Run: w.fire}).Retry)
	assert.Zero(t, w.fired.Load(), "the retry is the next attempt, with a URN of its own")
}

type brokenStore struct{}

func (brokenStore) PutResult(context.Context, schemas.URN, schemas.Format, io.Reader) (*schemas.Result, error) {
	return nil, io.ErrShortWrite
}

func TestNoOutcomeComesBeforeItsBytes(t *testing.T) {
	w := newWorld(t)
	large := func(context.Context, barrier.Call) (barrier.Output, error) {
		return barrier.Output{Body: strings.NewReader(strings.Repeat("x", 2<<20))}, nil
	}
	working := w.store
	w.store = brokenStore{}
	_, err := w.worker("a").Run(t.Context(), w.step, barrier.Effect{Run: large})
	require.ErrorIs(t, err, io.ErrShortWrite)
	recorded, err := barrier.Lookup(t.Context(), w.log, w.step.URN)
	require.NoError(t, err)
	assert.Nil(t, recorded)

	w.store = working
	result := w.run(barrier.Effect{Run: w.fire, Probe: large}).Result
	assert.EqualValues(t, 2<<20, result.Size)
	assert.NotEmpty(t, result.Source)
}

func TestAPanicEndsOnlyItsPass(t *testing.T) {
	w := newWorld(t)
	_, err := w.worker("a").Run(t.Context(), w.step, barrier.Effect{Run: func(context.Context, barrier.Call) (barrier.Output, error) { panic("bug") }})
	require.ErrorContains(t, err, "panicked: bug")
	assert.Equal(t, schemas.StatusInDoubt, w.run(barrier.Effect{Run: w.fire}).Status)
}
