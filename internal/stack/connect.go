package stack

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/pace"
)

// patiently repeats connect while its error is one to retry, for a bounded time.
func patiently[T any](ctx context.Context, patience time.Duration, retry func(error) bool, connect func() (T, error)) (T, error) {
	for giveUp := time.Now().Add(patience); ; {
		conn, err := connect()
		if err == nil || !retry(err) || time.Now().After(giveUp) {
			return conn, err
		}
		if !pace.Sleep(ctx, standByEvery) {
			return conn, ctx.Err()
		}
	}
}

func isUnreachable(err error) bool {
	failed, isNetwork := errors.AsType[*net.OpError](err)
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF) || isNetwork && failed.Op != "remote error"
}
