package schemas

import (
	"fmt"
	"strings"
)

// Severity says whether a diagnostic stops the work.
type Severity string

// The severities.
const (
	SeverityError   Severity = "error"
	SeverityWarning Severity = "warning"
)

// Diagnostic is a problem that a person can act on. It is also an error.
type Diagnostic struct {
	Code     string   `json:"code"` // stable, in snake_case
	Severity Severity `json:"severity"`
	Path     string   `json:"path"` // a file or a resource; empty where none applies
	Line     int      `json:"line,omitempty"`
	Column   int      `json:"column,omitempty"`
	Message  string   `json:"message"`
	Remedy   string   `json:"remedy,omitempty"`
}

// Where is "path:line:column", as far as they are known.
func (d Diagnostic) Where() string {
	where := d.Path
	if d.Line > 0 {
		where += fmt.Sprintf(":%d", d.Line)
		if d.Column > 0 {
			where += fmt.Sprintf(":%d", d.Column)
		}
	}
	return strings.TrimPrefix(where, ":")
}

func (d Diagnostic) Error() string {
	text := d.Message
	if where := d.Where(); where != "" {
		text = where + ": " + text
	}
	if d.Remedy != "" {
		text += "; " + d.Remedy
	}
	return text
}

// WithRemedy returns d with what the reader should do about it.
func (d Diagnostic) WithRemedy(format string, args ...any) Diagnostic {
	d.Remedy = fmt.Sprintf(format, args...)
	return d
}
