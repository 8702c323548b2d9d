// Package tasklog keeps what commands print in JetStream, where any process can
// read it while they run.
//
// Each output stream of a run is one subject. A chunk says which bytes of the
// stream it stands for, and is stored only if it starts where the subject ends.
// So a writer that crashed, two that overlap, and a relay that repeats itself
// all leave every byte there once.
package tasklog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// StreamName is the JetStream stream that holds all logs.
const StreamName = "KEDGE_LOGS"

const (
	subjectPrefix = "kedge.log."
	headerFormat  = "Kedge-Log-Format"
	headerChunk   = "Kedge-Log-Chunk"
	formatVersion = "1"
)

// Stream names one of a command's outputs.
type Stream string

// The streams.
const (
	Stdout Stream = "stdout"
	Stderr Stream = "stderr"
)

// Chunk is a piece of a command's output, with its secrets masked.
type Chunk struct {
	URN schemas.URN `json:"urn"`
	// Rerun counts the earlier runs under the same URN that ended in doubt.
	Rerun  int    `json:"rerun,omitempty"`
	Stream Stream `json:"stream"`
	// Offset and End count the bytes that the command wrote. Masking makes Data's
	// length differ from theirs.
	Offset int64     `json:"offset"`
	End    int64     `json:"end"`
	Time   time.Time `json:"time"`
	// Cluster is the peer that a relayed chunk came from.
	Cluster string `json:"cluster,omitempty"`
	Data    []byte `json:"data,omitempty"`
	// Seq is the chunk's place in the store that it was read from. Append ignores it.
	Seq uint64 `json:"seq,omitempty"`
}

func (c Chunk) subject() string {
	return fmt.Sprintf("%s%s.%s.%d.%s", subjectPrefix, c.URN.Execution, c.URN.IdempotencyKey(), c.Rerun, c.Stream)
}

// Store is the log stream.
type Store struct {
	conn   *streams.Conn
	stream jetstream.Stream
}

// Open returns the store, creating its stream if that is missing.
func Open(ctx context.Context, conn *streams.Conn) (*Store, error) {
	stream, err := conn.EnsureStream(ctx, jetstream.StreamConfig{
		Name: StreamName, Subjects: []string{subjectPrefix + ">"},
		Description: "What commands print. Only `kedge result gc` removes from it.",
	})
	if err != nil {
		return nil, err
	}
	return &Store{conn, stream}, nil
}

// MisplacedError reports a chunk that has new bytes, but does not start at End,
// where the stored output ends.
type MisplacedError struct{ End int64 }

func (e *MisplacedError) Error() string {
	return fmt.Sprintf("the log chunk does not start at byte %d, where the log ends", e.End)
}

// Append stores a chunk, unless its bytes are already there.
func (s *Store) Append(ctx context.Context, c Chunk) error {
	if (c.Stream != Stdout && c.Stream != Stderr) || c.Rerun < 0 || c.Offset < 0 || c.End <= c.Offset {
		return fmt.Errorf("malformed log chunk for %s: stream %q, bytes %d to %d", c.URN, c.Stream, c.Offset, c.End)
	}
	msg, err := encode(c)
	if err != nil {
		return err
	}
	for {
		last, err := s.last(ctx, c)
		switch {
		case err != nil:
			return err
		case c.End <= last.End:
			return nil
		case c.Offset != last.End:
			return &MisplacedError{last.End}
		}
		err = streams.Do(ctx, func(ctx context.Context) error {
			_, err := s.conn.JetStream.PublishMsg(ctx, msg, jetstream.WithExpectLastSequencePerSubject(last.Seq))
			return err
		})
		// After a conflict, another writer came first, or only the ack was lost.
		if !streams.IsConflict(err) {
			return err
		}
	}
}

// End says where the stored output of a run's stream ends.
func (s *Store) End(ctx context.Context, urn schemas.URN, rerun int, stream Stream) (int64, error) {
	last, err := s.last(ctx, Chunk{URN: urn, Rerun: rerun, Stream: stream})
	return last.End, err
}

func (s *Store) last(ctx context.Context, like Chunk) (Chunk, error) {
	msg, err := streams.Retry(ctx, func(ctx context.Context) (*jetstream.RawStreamMsg, error) {
		return s.stream.GetLastMsgForSubject(ctx, like.subject())
	})
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return Chunk{}, nil
	} else if err != nil {
		return Chunk{}, err
	}
	return decode(msg.Header, msg.Data, msg.Sequence)
}

// Delete removes an execution's logs.
func (s *Store) Delete(ctx context.Context, execution schemas.ID) error {
	return streams.Do(ctx, func(ctx context.Context) error {
		return s.stream.Purge(ctx, jetstream.WithPurgeSubject(subjectPrefix+execution.String()+".>"))
	})
}

func encode(c Chunk) (*nats.Msg, error) {
	msg := nats.NewMsg(c.subject())
	msg.Data, c.Data, c.Seq = c.Data, nil, 0
	header, err := json.Marshal(c)
	msg.Header.Set(headerFormat, formatVersion)
	msg.Header.Set(headerChunk, string(header))
	return msg, err
}

func decode(header nats.Header, data []byte, seq uint64) (Chunk, error) {
	if version := header.Get(headerFormat); version != formatVersion {
		return Chunk{}, fmt.Errorf("log message %d has format %q, which this version of Kedge cannot read", seq, version)
	}
	var c Chunk
	if err := json.Unmarshal([]byte(header.Get(headerChunk)), &c); err != nil {
		return Chunk{}, fmt.Errorf("log message %d: %w", seq, err)
	}
	c.Data, c.Seq = data, seq
	return c, nil
}
