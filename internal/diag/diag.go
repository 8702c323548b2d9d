// Package diag builds the errors that people read: a stable code, a place, a
// cause and a remedy.
//
//	return pos.Errorf("unknown_server", "no server is named %q", name).
//		WithRemedy("%s", diag.Suggest(name, known))
package diag

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// Pos is a place in a file. Line and Column count from 1; 0 means unknown.
type Pos struct {
	Path   string
	Line   int
	Column int
}

// Errorf returns an error diagnostic at p.
func (p Pos) Errorf(code, format string, args ...any) schemas.Diagnostic {
	return schemas.Diagnostic{
		Code: code, Severity: schemas.SeverityError, Path: p.Path, Line: p.Line, Column: p.Column,
		Message: fmt.Sprintf(format, args...),
	}
}

// Warnf returns a warning at p.
func (p Pos) Warnf(code, format string, args ...any) schemas.Diagnostic {
	warning := p.Errorf(code, format, args...)
	warning.Severity = schemas.SeverityWarning
	return warning
}

// Errorf returns an error diagnostic that belongs to no file.
func Errorf(code, format string, args ...any) schemas.Diagnostic {
	return Pos{}.Errorf(code, format, args...)
}

// Warnf returns a warning that belongs to no file.
func Warnf(code, format string, args ...any) schemas.Diagnostic {
	return Pos{}.Warnf(code, format, args...)
}

// List collects diagnostics, so that one pass reports them all.
type List []schemas.Diagnostic

// Add appends the diagnostics that err holds. A nil error adds nothing.
func (l *List) Add(err error) { *l = append(*l, From(err)...) }

// Err returns the list if it holds an error, and nil if it holds only warnings.
func (l List) Err() error {
	if slices.ContainsFunc(l, func(d schemas.Diagnostic) bool { return d.Severity == schemas.SeverityError }) {
		return l
	}
	return nil
}

func (l List) Error() string {
	lines := make([]string, len(l))
	for i, d := range l {
		lines[i] = d.Error()
	}
	return strings.Join(lines, "\n")
}

// CodeUnclassified is the code of an error that carries none.
const CodeUnclassified = "error"

// From returns the diagnostics that err holds or wraps. Any other error
// becomes one diagnostic with CodeUnclassified.
func From(err error) List {
	if err == nil {
		return nil
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok && Holds(err) {
		var all List
		for _, part := range joined.Unwrap() {
			all.Add(part)
		}
		return all
	}
	if list, ok := errors.AsType[List](err); ok {
		return list
	}
	if one, ok := errors.AsType[schemas.Diagnostic](err); ok {
		return List{one}
	}
	return List{Errorf(CodeUnclassified, "%v", err)}
}

// Holds reports whether err is, or wraps, a diagnostic or a List.
func Holds(err error) bool {
	return errors.As(err, new(List)) || errors.As(err, new(schemas.Diagnostic))
}

// HasCode reports whether err holds a diagnostic with the code.
func HasCode(err error, code string) bool {
	return slices.ContainsFunc(From(err), func(d schemas.Diagnostic) bool { return d.Code == code })
}

// WithoutURL drops the wrapper of an error that repeats a URL, which may hold a password or a token.
func WithoutURL(err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
