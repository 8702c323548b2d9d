// Package execution opens, reads and closes executions in the log (Store), and
// keeps their Temporal workflows in step with it (Launcher).
package execution

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// The keys of the events that a main chain holds at most once.
const (
	rootKey     = "root"
	cancelKey   = "cancel"
	terminalKey = "terminal"
)

// CodeNotFound is the diagnostic for an id that the log does not know.
const CodeNotFound = "execution_not_found"

// Store holds executions. It needs the log alone, not Temporal.
type Store struct {
	log   *wal.Log
	index *index
}

// NewStore returns the store, creating its index if that is missing.
func NewStore(ctx context.Context, conn *streams.Conn, log *wal.Log) (*Store, error) {
	index, err := openIndex(ctx, conn)
	return &Store{log: log, index: index}, err
}

// Open records the start of an execution. If the id or the name is taken, it
// returns the root of that execution instead, and fresh is false.
func (s *Store) Open(ctx context.Context, start schemas.ExecutionStarted) (root schemas.ExecutionStarted, fresh bool, err error) {
	for {
		root = start
		if root.ID, err = s.chooseID(ctx, start.Start); err != nil {
			return root, false, err
		}
		if root.Input, err = withExecutionID(start.Input, root.ID); err != nil {
			return root, false, err
		}
		if root.WorkflowID == "" {
			root.WorkflowID = schemas.WorkflowID(root.Workflow, root.ID)
		}
		root, fresh, err = s.appendRoot(ctx, root)
		switch {
		case err != nil:
			return root, false, err
		case fresh:
			return root, true, s.checkUses(ctx, root.Start)
		case start.ID == 0 && start.Name == "":
			continue // another process minted the same id
		case root.Workflow != start.Workflow:
			return root, false, diag.Errorf("execution_id_taken", "execution %s is a %s, not a %s", root.ID, root.Workflow, start.Workflow).
				WithRemedy("leave execution_id out to get a new one")
		}
		return root, false, nil
	}
}

func (s *Store) chooseID(ctx context.Context, start schemas.Start) (schemas.ID, error) {
	switch {
	case start.ID != 0:
		return start.ID, nil
	case start.Name == "":
		return snowflake.New(), nil
	}
	return s.index.reserve(ctx, start.Name, func(holder schemas.ID) (bool, error) {
		if start.Once {
			return true, nil
		}
		ended, err := s.Ended(ctx, holder)
		return ended == nil, err
	})
}

func (s *Store) appendRoot(ctx context.Context, root schemas.ExecutionStarted) (schemas.ExecutionStarted, bool, error) {
	if existing, err := s.Root(ctx, root.ID); !diag.HasCode(err, CodeNotFound) {
		return existing, false, err
	}
	// The index comes first, so that it never misses an open execution.
	if err := s.index.markOpen(ctx, root.ID); err != nil {
		return root, false, err
	}
	event, fresh, err := s.log.Append(ctx, schemas.MainChain(root.ID), schemas.Draft{
		Type: schemas.EventExecutionStarted, Key: rootKey, Data: schemas.MustJSON(root),
	})
	if err != nil {
		return root, false, err
	}
	root, err = schemas.DataOf[schemas.ExecutionStarted](event)
	return root, fresh, err
}

func withExecutionID(input json.RawMessage, id schemas.ID) (json.RawMessage, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(input, &fields); err != nil || fields == nil {
		return nil, diag.Errorf("invalid_input", "a workflow's input must be one JSON object, not %.80q", input)
	}
	fields["execution_id"] = schemas.MustJSON(id)
	return schemas.EncodeJSON(fields)
}

// Root returns how an execution was started.
func (s *Store) Root(ctx context.Context, id schemas.ID) (schemas.ExecutionStarted, error) {
	event, found, err := s.log.First(ctx, schemas.MainChain(id))
	if err != nil {
		return schemas.ExecutionStarted{}, err
	}
	if !found {
		return schemas.ExecutionStarted{}, notFound(id)
	}
	return schemas.DataOf[schemas.ExecutionStarted](event)
}

func notFound(id schemas.ID) error {
	return diag.Errorf(CodeNotFound, "there is no execution %s", id).
		WithRemedy("`kedge list` shows those of this data dir or NATS server")
}

// Ended returns how an execution ended, or nil if it has not.
func (s *Store) Ended(ctx context.Context, id schemas.ID) (*schemas.ExecutionEnded, error) {
	last, _, err := s.log.Last(ctx, schemas.MainChain(id))
	if err != nil || !last.Type.IsTerminal() {
		return nil, err
	}
	return schemas.DataOf[*schemas.ExecutionEnded](last)
}

// Close ends an execution and wakes its parent. The first ending stands, and is returned.
func (s *Store) Close(ctx context.Context, id schemas.ID, ended schemas.ExecutionEnded) (schemas.ExecutionEnded, error) {
	root, err := s.Root(ctx, id)
	if err != nil {
		return ended, err
	}
	event, _, err := s.log.Append(ctx, schemas.MainChain(id), schemas.Draft{
		Type: schemas.EventType("execution." + ended.Status), Key: terminalKey, Wake: root.Parent, Data: schemas.MustJSON(ended),
	})
	if errors.Is(err, wal.ErrTooLarge) { // an execution must end even so
		return s.Close(ctx, id, schemas.ExecutionEnded{Status: ended.Status, Diagnostics: diag.List{
			diag.Warnf("result_too_large", "the execution's result was left out: %v", err).WithRemedy("read its steps with `kedge status %s`", id),
		}})
	}
	if err != nil {
		return ended, err
	}
	if err := s.index.markClosed(ctx, id); err != nil {
		return ended, err
	}
	return schemas.DataOf[schemas.ExecutionEnded](event)
}

// RequestCancel records the wish to cancel. The bridge passes it on to Temporal.
// For an execution that has ended it returns wal.ErrClosed.
func (s *Store) RequestCancel(ctx context.Context, id schemas.ID, by string) error {
	_, _, err := s.log.Append(ctx, schemas.MainChain(id), schemas.Draft{
		Type: schemas.EventCancelRequested, Key: cancelKey, Wake: id, Data: schemas.MustJSON(schemas.CancelRequested{Actor: by}),
	})
	if errors.Is(err, wal.ErrNoExecution) {
		return notFound(id)
	}
	return err
}

// CancelRequested reports whether that wish is recorded.
func (s *Store) CancelRequested(ctx context.Context, id schemas.ID) (bool, error) {
	found, _, err := s.log.Find(ctx, schemas.MainChain(id), cancelKey)
	return err == nil && found[0].ID != 0, err
}

// Blocked records what an execution as a whole waits for, and tells its parent.
func (s *Store) Blocked(ctx context.Context, in schemas.BlockedInput) error {
	root, err := s.Root(ctx, in.Execution)
	if err != nil {
		return err
	}
	chain := schemas.MainChain(in.Execution)
	draft := schemas.Draft{Type: schemas.EventExecutionWaiting, Wake: root.Parent, Data: schemas.MustJSON(schemas.ExecutionWaiting{Waits: in.Waits})}
	for done := false; !done; {
		last, _, err := s.log.Last(ctx, chain)
		if err != nil || last.Type == draft.Type && string(last.Data) == string(draft.Data) {
			return err
		}
		if woken, err := s.wokenAfter(ctx, in.Execution, in.Seen); woken || err != nil {
			return err
		}
		if done, err = s.log.AppendAfter(ctx, last, draft); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) wokenAfter(ctx context.Context, id schemas.ID, seen uint64) (woken bool, err error) {
	if seen == 0 {
		return false, nil
	}
	err = s.log.Scan(ctx, wal.OfChain(schemas.MainChain(id)), seen, func(event schemas.Event) error {
		woken = woken || event.Wake == id
		return nil
	})
	return woken, err
}

// Remove deletes an ended execution: its index entries, and then its chains.
// It is for garbage collection alone.
func (s *Store) Remove(ctx context.Context, id schemas.ID) error {
	root, err := s.Root(ctx, id)
	if err != nil {
		return err
	}
	if ended, err := s.Ended(ctx, id); err != nil || ended == nil {
		return errors.Join(err, fmt.Errorf("execution %s is not known to have ended", id))
	}
	if err := errors.Join(s.index.release(ctx, root.Name, id), s.index.markClosed(ctx, id)); err != nil {
		return err
	}
	return s.log.Purge(ctx, wal.OfExecution(id))
}
