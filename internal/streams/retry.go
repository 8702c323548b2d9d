package streams

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/pace"
)

const (
	callTimeout = 5 * time.Second
	// outageLimit outlasts a restart or an election. A longer outage is the caller's to report.
	outageLimit = time.Minute

	errCodeWriteInFlight  jetstream.ErrorCode = 10164
	errCodeNoPeers        jetstream.ErrorCode = 10005
	errCodeNotReady       jetstream.ErrorCode = 10004
	errCodeStreamOffline  jetstream.ErrorCode = 10118
	errCodeTooManyPending jetstream.ErrorCode = 10167
	errCodeBatchCutShort  jetstream.ErrorCode = 10176
	errCodeTooManyBatches jetstream.ErrorCode = 10210
)

// errBehind is a replica that has not yet got what the leader has.
var errBehind = errors.New("the replica that answered is behind")

// Retry makes a call, which must be safe to repeat, until JetStream answers it.
func Retry[T any](ctx context.Context, call func(context.Context) (T, error)) (T, error) {
	giveUp := time.Now().Add(outageLimit)
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		callCtx, cancel := context.WithTimeout(ctx, callTimeout)
		result, err := call(callCtx)
		cancel()
		if err == nil || ctx.Err() != nil || !isTransient(err) {
			return result, err
		}
		if time.Now().After(giveUp) {
			return result, fmt.Errorf("JetStream has not answered for %s: %w", outageLimit, err)
		}
		if !pace.Sleep(ctx, pause) {
			return result, ctx.Err()
		}
	}
}

// Do is Retry for a call with no result.
func Do(ctx context.Context, call func(context.Context) error) error {
	_, err := Retry(ctx, func(ctx context.Context) (struct{}, error) { return struct{}{}, call(ctx) })
	return err
}

// isTransient reports whether err is what a restart or an election causes.
// A write that fails so may still have been stored.
func isTransient(err error) bool {
	if apiErr, ok := errors.AsType[*jetstream.APIError](err); ok {
		switch apiErr.ErrorCode {
		case errCodeWriteInFlight, errCodeNoPeers, errCodeNotReady, errCodeStreamOffline, errCodeTooManyPending,
			errCodeBatchCutShort, errCodeTooManyBatches:
			return true
		}
		return apiErr.Code == http.StatusServiceUnavailable
	}
	for _, transient := range []error{
		context.DeadlineExceeded, errBehind, jetstream.ErrNoStreamResponse,
		nats.ErrTimeout, nats.ErrNoResponders, nats.ErrDisconnected, nats.ErrReconnectBufExceeded, nats.ErrSlowConsumer,
	} {
		if errors.Is(err, transient) {
			return true
		}
	}
	return false
}
