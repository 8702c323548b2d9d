// Package wal is the write-ahead log, Kedge's source of truth: chains of
// events in one JetStream stream.
//
// A chain is one subject. Each event names its predecessor and is published
// on condition that the predecessor is still the last, so that linking and
// appending are one step and a chain cannot fork. The publish ack is the
// durability boundary.
package wal

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// StreamName is the JetStream stream that holds the log.
const StreamName = "KEDGE_WAL"

const (
	subjectPrefix = "kedge.wal."
	// JetStream republishes the headers of each stored event here, which wakes followers.
	noticePrefix = "kedge.appended."
	ownerToken   = "owner"

	// MaxEventBytes keeps an event and its headers under the 1 MiB that NATS allows by default.
	MaxEventBytes = 1000 << 10
)

// The ways in which the log refuses an append or a read. Retrying mends none of them.
var (
	ErrClosed      = errors.New("the execution has ended")
	ErrNoExecution = errors.New("the log holds no such execution")
	ErrTooLarge    = errors.New("the event is too large")
	ErrBroken      = errors.New("the chain is broken (run `kedge wal verify`)")
)

// Log is the write-ahead log. It is safe for concurrent use, also by many processes.
type Log struct {
	conn   *streams.Conn
	stream jetstream.Stream
	tails  *tailCache
	// takesBatches is true while the stream is known to store a batch atomically.
	takesBatches atomic.Bool
}

// Open returns the log, creating its stream if that is missing.
func Open(ctx context.Context, conn *streams.Conn) (*Log, error) {
	stream, err := conn.EnsureStream(ctx, jetstream.StreamConfig{
		Name:        StreamName,
		Description: "Kedge's write-ahead log. Only `kedge result gc` removes from it.",
		Subjects:    []string{subjectPrefix + ">"},
		AllowDirect: true, AllowAtomicPublish: true,
		RePublish: &jetstream.RePublish{Source: subjectPrefix + ">", Destination: noticePrefix + ">", HeadersOnly: true},
	})
	if err != nil {
		return nil, err
	}
	log := &Log{conn: conn, stream: stream, tails: newTailCache(maxCachedKeys)}
	log.takesBatches.Store(stream.CachedInfo().Config.AllowAtomicPublish)
	return log, nil
}

// Filter selects chains.
type Filter struct{ tokens string }

// Filters that need no argument.
var (
	Everything = Filter{">"}
	MainChains = Filter{"*." + schemas.MainChain(1).Name}
)

// OfChain selects one chain.
func OfChain(chain schemas.Chain) Filter {
	if chain.Execution == 0 {
		return Filter{ownerToken + "." + encodeName(chain.Name)}
	}
	return Filter{chain.Execution.String() + "." + encodeName(chain.Name)}
}

// OfExecution selects every chain of an execution.
func OfExecution(execution schemas.ID) Filter { return Filter{execution.String() + ".>"} }

// Under selects the chains whose names are that of parent, a dot, and more.
func Under(parent schemas.Chain) Filter { return Filter{OfChain(parent).tokens + ".>"} }

// UnderAny is Under for every execution and the owners at once. It lets an
// owner read its own chains and its executions' in one order.
func UnderAny(name string) Filter { return Filter{"*." + encodeName(name) + ".>"} }

// Subject is the NATS subject that the filter stands for.
func (f Filter) Subject() string {
	if f == Everything { // only in this spelling does JetStream skip matching and counting by subject
		return f.tokens
	}
	return subjectPrefix + f.tokens
}

// encodeName keeps users' text from acting as subject syntax. Dots stay, as
// separators; an empty token becomes "=".
func encodeName(name string) string {
	var out strings.Builder
	for i, token := range strings.Split(name, ".") {
		if i > 0 {
			out.WriteByte('.')
		}
		if token == "" {
			out.WriteByte('=')
		}
		for _, c := range []byte(token) {
			if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' || c == '-' {
				out.WriteByte(c)
			} else {
				fmt.Fprintf(&out, "=%02X", c)
			}
		}
	}
	return out.String()
}

// State describes the log as a whole.
type State struct {
	// Epoch changes when the log is made anew, which voids every saved sequence.
	Epoch        string
	LastSequence uint64
	Events       uint64
}

// State reads the log's present state.
func (l *Log) State(ctx context.Context) (State, error) {
	info, err := l.info(ctx)
	if err != nil {
		return State{}, err
	}
	return State{Epoch: fmt.Sprintf("%x", info.Created.UnixNano()), LastSequence: info.State.LastSeq, Events: info.State.Msgs}, nil
}

// Executions lists the id of every execution in the log, in no order.
func (l *Log) Executions(ctx context.Context) ([]schemas.ID, error) {
	info, err := l.info(ctx, jetstream.WithSubjectFilter(MainChains.Subject()))
	if err != nil {
		return nil, err
	}
	ids := make([]schemas.ID, 0, len(info.State.Subjects))
	for subject := range info.State.Subjects {
		token, _, _ := strings.Cut(strings.TrimPrefix(subject, subjectPrefix), ".")
		if id, err := schemas.ParseID(token); err == nil {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

func (l *Log) info(ctx context.Context, options ...jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	return streams.Retry(ctx, func(ctx context.Context) (*jetstream.StreamInfo, error) { return l.stream.Info(ctx, options...) })
}

// Purge removes the selected chains for good. It is for garbage collection alone.
func (l *Log) Purge(ctx context.Context, filter Filter) error {
	defer l.tails.clear()
	return streams.Do(ctx, func(ctx context.Context) error {
		return l.stream.Purge(ctx, jetstream.WithPurgeSubject(filter.Subject()))
	})
}
