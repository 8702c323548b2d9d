package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

// The exit codes.
const (
	exitDone        = 0
	exitFailed      = 1
	exitUsage       = 2
	exitWaiting     = 3
	exitInterrupted = 130
)

type exitError struct {
	code  int
	cause error
}

// exitWith ends the command with a code. With a nil cause it reports nothing, and ok stays true.
func exitWith(code int, cause error) error { return exitError{code, cause} }

func (e exitError) Error() string { return fmt.Sprintf("exit %d: %v", e.code, e.cause) }
func (e exitError) Unwrap() error { return e.cause }

// report adds the fields of an object to the --json output, or else calls print, which may be nil.
func (in *invocation) report(object any, print func()) {
	switch {
	case in.json:
		if err := json.Unmarshal(schemas.MustJSON(object), &in.fields); err != nil {
			panic(err) // a command reported something other than an object
		}
	case print != nil:
		print()
	}
}

// warn adds diagnostics that do not fail the command.
func (in *invocation) warn(warnings ...schemas.Diagnostic) {
	in.warnings = append(in.warnings, warnings...)
}

// say prints a line on stdout, and progress one on stderr. Both disarm control characters.
func (in *invocation) say(format string, args ...any) {
	_, _ = fmt.Fprintln(in.stdout, terminal.SafeLines(fmt.Sprintf(format, args...)))
}

func (in *invocation) progress(format string, args ...any) {
	_, _ = fmt.Fprintln(in.stderr, terminal.SafeLines(fmt.Sprintf(format, args...)))
}

// table prints rows in columns on stdout.
func (in *invocation) table(header []string, rows [][]string) {
	terminal.Table(in.stdout, header, rows)
}

// finish prints how the command ended, and returns its exit code.
func (in *invocation) finish(err error) int {
	code := exitDone
	if exit, ok := errors.AsType[exitError](err); ok {
		code, err = exit.code, exit.cause
	} else if err != nil && in.ctx.Err() != nil {
		code = exitInterrupted
		if errors.Is(err, context.Canceled) && !diag.Holds(err) {
			err = diag.Errorf(codeInterrupted, "interrupted")
		}
	} else if err != nil {
		code = exitFailed
	}
	diagnostics := append(append(diag.List{}, in.warnings...), diag.From(err)...)
	if in.json {
		in.report(struct {
			OK          bool      `json:"ok"`
			Diagnostics diag.List `json:"diagnostics"`
		}{err == nil, diagnostics}, nil)
		encoder := json.NewEncoder(in.stdout)
		encoder.SetEscapeHTML(false)
		if encoder.Encode(in.fields) != nil {
			return exitFailed
		}
		return code
	}
	for _, diagnostic := range diagnostics {
		in.printDiagnostic(diagnostic, code)
	}
	return code
}

const codeInterrupted = "interrupted"

func (in *invocation) printDiagnostic(d schemas.Diagnostic, code int) {
	label, where := string(d.Severity), d.Where()
	if code == exitWaiting && d.Severity == schemas.SeverityError {
		label = "waiting"
	}
	if d.Code != diag.CodeUnclassified {
		label += "[" + d.Code + "]"
	}
	if where != "" {
		where += ": "
	}
	in.progress("%s: %s%s", label, where, d.Message)
	if d.Remedy != "" {
		in.progress("  %s", d.Remedy)
	}
}
