package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"os/user"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// invocation is one run of a command.
type invocation struct {
	// ctx ends at SIGINT or SIGTERM.
	ctx      context.Context
	flags    *urfave.Context
	args     []string
	settings *settings.Settings
	// With json set, only the envelope may go to stdout. Progress goes to stderr.
	json           bool
	stdout, stderr io.Writer

	command     command
	host        *stack.Host
	settingsErr error
	stack       *stack.Stack
	tier        *results.Tier
	fields      map[string]json.RawMessage
	warnings    diag.List
	reported    []schemas.ID
}

// need is how much of the stack a command uses.
type need int

const (
	needLog      need = iota // reads or appends; starts neither Temporal nor a worker
	needTemporal             // also talks to Temporal
	needWorker               // also needs workflows to make progress
)

// open returns the stack, connected as far as needed. It may be called again, for more.
func (in *invocation) open(level need) (s *stack.Stack, err error) {
	return in.openWith(level, stack.Options{})
}

func (in *invocation) openWith(level need, options stack.Options) (s *stack.Stack, err error) {
	if in.settingsErr != nil {
		return nil, in.settingsErr
	}
	if in.stack == nil {
		options.Host = in.host
		if in.stack, err = stack.Open(in.ctx, in.settings, in.logger(), options); err != nil {
			return nil, err
		}
	}
	switch level {
	case needTemporal:
		err = in.stack.ConnectTemporal(in.ctx)
	case needWorker:
		err = in.stack.Work(in.ctx)
	}
	return in.stack, err
}

// within ends ctx after a time, until lift is called. Left in place, the ended ctx would pass for an interruption.
func (in *invocation) within(timeout time.Duration) (lift func()) {
	whole := in.ctx
	bounded, cancel := context.WithTimeout(whole, timeout)
	in.ctx = bounded
	return func() {
		cancel()
		in.ctx = whole
	}
}

func (in *invocation) close() {
	if in.tier != nil {
		in.tier.Close()
		in.tier = nil
	}
	if in.stack != nil {
		in.stack.Close()
		in.stack = nil
	}
	in.removeMarks()
}

// logger writes to stderr, and becomes the default. A command that is not a role logs only trouble, unless set to debug.
func (in *invocation) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: in.settings.LogLevel}
	if len(in.command.roles) == 0 && in.settings.LogLevel == slog.LevelInfo {
		options.Level = slog.LevelWarn
	}
	logger := slog.New(slog.NewTextHandler(in.stderr, options))
	if in.settings.LogFormat == "json" {
		logger = slog.New(slog.NewJSONHandler(in.stderr, options))
	}
	slog.SetDefault(logger)
	return logger
}

// misuse is the error for flags or arguments that make no sense. It exits 2.
func (in *invocation) misuse(format string, args ...any) error {
	return in.command.misuse(format, args...)
}

// executionID reads an argument or a flag's value as an execution id.
func (in *invocation) executionID(text string) (schemas.ID, error) {
	id, err := schemas.ParseID(text)
	if err != nil {
		return 0, badUsage("`kedge list` shows the ids", "%.80q is not an execution id", text)
	}
	return id, nil
}

// findExecution opens the log, and returns the id of the execution there that an argument names.
func (in *invocation) findExecution(text string) (*stack.Stack, schemas.ID, error) {
	id, err := in.executionID(text)
	if err != nil {
		return nil, 0, err
	}
	s, err := in.open(needLog)
	if err == nil {
		_, err = s.Executions.Root(in.ctx, id)
	}
	return s, id, err
}

// urn reads an argument as a result URN.
func (in *invocation) urn(text string) (schemas.URN, error) {
	urn, err := schemas.ParseURN(text)
	if err != nil {
		return urn, badUsage("`kedge result list ID` shows the URNs of an execution", "%v", err)
	}
	return urn, nil
}

// actor names who runs the command, for the record. It proves nothing.
func actor() string {
	login := os.Getenv("USER")
	if account, err := user.Current(); err == nil {
		login = account.Username
	}
	return cmp.Or(os.Getenv("KEDGE_ACTOR"), login, "unknown")
}
