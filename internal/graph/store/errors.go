package store

import (
	"errors"
	"fmt"
)

// The kinds of failure, for errors.Is. Any other error is the database's, and
// may pass.
var (
	// ErrNotFound means that the graph, or the dropped data, is certainly absent.
	ErrNotFound = errors.New("not found")
	// ErrInvalid means that a parameter or a row breaks the schema.
	ErrInvalid = errors.New("invalid")
	// ErrConflict means that the request is sound but the stored data forbids it.
	ErrConflict = errors.New("conflict")
	// ErrStale means that the handle predates a drop that the request runs into.
	ErrStale = errors.New("stale")
	// ErrUnsupported marks a migration that cannot run, or a newer stored format.
	ErrUnsupported = errors.New("unsupported")
	// ErrNoEmbedder means that text had to be embedded and no provider is configured.
	ErrNoEmbedder = errors.New("no embedding provider")
	// ErrEmbedding means that the embedding provider failed.
	ErrEmbedding = errors.New("embedding failed")
)

// failure gives an error a kind without changing its message.
type failure struct{ kind, cause error }

func (f failure) Error() string        { return f.cause.Error() }
func (f failure) Unwrap() error        { return f.cause }
func (f failure) Is(target error) bool { return target == f.kind }

func failf(kind error, format string, args ...any) error {
	return failure{kind, fmt.Errorf(format, args...)}
}

func notFound(id string) error { return failf(ErrNotFound, "graph %s does not exist", id) }
