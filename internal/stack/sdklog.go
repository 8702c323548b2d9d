package stack

import (
	"context"
	"errors"
	"log/slog"

	"go.temporal.io/sdk/temporal"

	"github.com/kedgeworks/kedge/schemas"
)

// sdkLogger takes the Temporal SDK's lines down one level: what it calls an
// error it is about to retry, and its news is of no use to an operator.
type sdkLogger struct{ logger *slog.Logger }

func (l sdkLogger) Debug(string, ...any)                {}
func (l sdkLogger) Info(message string, fields ...any)  { l.log(slog.LevelDebug, message, fields) }
func (l sdkLogger) Warn(message string, fields ...any)  { l.log(slog.LevelInfo, message, fields) }
func (l sdkLogger) Error(message string, fields ...any) { l.log(slog.LevelWarn, message, fields) }

func (l sdkLogger) log(level slog.Level, message string, fields []any) {
	for _, field := range fields {
		if err, ok := field.(error); ok && isExpected(err) {
			level = slog.LevelDebug
		}
	}
	l.logger.Log(context.Background(), level, message, fields...)
}

// isExpected tells the errors that reach the user by another way.
func isExpected(err error) bool {
	refused, ok := errors.AsType[*temporal.ApplicationError](err)
	return ok && refused.Type() == schemas.ErrorRefused || errors.Is(err, context.Canceled) || temporal.IsCanceledError(err)
}
