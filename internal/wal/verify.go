package wal

import (
	"context"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// Report is the result of checking the log.
type Report struct {
	Chains   int       `json:"chains"`
	Events   int       `json:"events"`
	Breaches diag.List `json:"-"`
}

// Verify checks that each selected chain has one root, no gap or fork, no
// repeated key, and nothing after a terminal event.
func (l *Log) Verify(ctx context.Context, filter Filter) (Report, error) {
	v := verifier{chains: map[string]*verifiedChain{}}
	err := l.conn.Each(ctx, StreamName, filter.Subject(), 0, func(message streams.Message) error {
		v.check(message)
		return nil
	})
	v.Chains = len(v.chains)
	return v.Report, err
}

type verifier struct {
	Report
	chains map[string]*verifiedChain // by subject
}

type verifiedChain struct {
	head cursor
	keys map[string]bool
}

func (v *verifier) check(message streams.Message) {
	v.Events++
	breach := func(code, format string, args ...any) {
		v.Breaches.Add(diag.Pos{Path: message.Subject}.Errorf(code, format, args...).
			WithRemedy("only Kedge may write to or delete from %s; restore it from a backup", StreamName))
	}
	event, err := Decode(message.Sequence, message.Data)
	if err != nil {
		breach("wal_unreadable_event", "%v", err)
		return
	}
	chain, known := v.chains[message.Subject]
	if !known {
		chain = &verifiedChain{keys: map[string]bool{}}
		v.chains[message.Subject] = chain
	}
	switch isRoot := event.Type == schemas.EventExecutionStarted; {
	case OfChain(event.Chain).Subject() != message.Subject:
		breach("wal_misplaced_event", "event %s belongs to chain %s", event.ID, event.Chain)
	case chain.head.Closed:
		breach("wal_event_after_terminal", "event %s follows the terminal event %s", event.ID, chain.head.EventID)
	case known && (event.PrevID == 0 || isRoot):
		breach("wal_second_root", "event %s is a second root", event.ID)
	case !known && (event.PrevID != 0 || event.IsMain() && !isRoot):
		breach("wal_missing_root", "the chain starts with event %s, which is no root", event.ID)
	case event.PrevID != chain.head.EventID:
		breach("wal_broken_link", "event %s links to %s but follows %s: a gap or a fork", event.ID, event.PrevID, chain.head.EventID)
	case chain.keys[event.Key]:
		breach("wal_repeated_key", "event %s repeats the key %q", event.ID, event.Key)
	}
	closed := chain.head.Closed
	chain.head = cursorAt(event)
	if chain.head.Closed = closed || chain.head.Closed; chain.head.Closed {
		chain.keys = nil // frees the memory: any further event is a breach anyway
	} else if event.Key != "" {
		chain.keys[event.Key] = true
	}
}
