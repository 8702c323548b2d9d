package harness

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

// Result is how a process ended.
type Result struct {
	Code           int
	Stdout, Stderr string

	t       testing.TB
	command string
}

// Exits requires an exit code.
func (r Result) Exits(code int) Result {
	r.t.Helper()
	require.Equal(r.t, code, r.Code, "the exit code of %s\n%.4000s\n%s", r.command, r.Stdout, lastLines(r.Stderr, 25))
	return r
}

// Envelope is what every command prints with --json.
type Envelope struct {
	OK          bool                 `json:"ok"`
	Diagnostics []schemas.Diagnostic `json:"diagnostics"`
	ID          schemas.ID           `json:"execution_id"`
	Status      schemas.Status       `json:"status"`
	Waits       []schemas.Wait       `json:"waiting_for"`
}

// Codes lists the diagnostics' codes.
func (e Envelope) Codes() (codes []string) {
	for _, diagnostic := range e.Diagnostics {
		codes = append(codes, diagnostic.Code)
	}
	return codes
}

// Envelope decodes the output of a command that was given --json.
func (r Result) Envelope() Envelope {
	r.t.Helper()
	return Decode[Envelope](r)
}

// Decode reads stdout as one JSON value.
func Decode[T any](r Result) (value T) {
	r.t.Helper()
	require.NoError(r.t, json.Unmarshal([]byte(r.Stdout), &value), "the output of %s\n%.4000s\n%s", r.command, r.Stdout, lastLines(r.Stderr, 25))
	return value
}
