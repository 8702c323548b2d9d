package execution

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// IndexStreamName is the JetStream stream that indexes executions.
const IndexStreamName = "KEDGE_INDEX"

const (
	indexPrefix = "kedge.index.v1."
	openPrefix  = indexPrefix + "open."
)

// index finds the open executions, and the holder of a name, without reading
// the finished ones. Each entry is a subject whose one message is an id. It
// may list too much, never too little: readers check it against the log.
type index struct {
	conn   *streams.Conn
	stream jetstream.Stream
}

func openIndex(ctx context.Context, conn *streams.Conn) (*index, error) {
	stream, err := conn.EnsureStream(ctx, jetstream.StreamConfig{
		Name: IndexStreamName, Description: "Open and named executions.",
		Subjects: []string{indexPrefix + ">"}, MaxMsgsPerSubject: 1, AllowDirect: true,
	})
	return &index{conn: conn, stream: stream}, err
}

func nameSubject(name string) string {
	return fmt.Sprintf("%sname.%x", indexPrefix, sha256.Sum256([]byte(name)))
}

func (x *index) put(ctx context.Context, subject string, id schemas.ID, options ...jetstream.PublishOpt) error {
	return streams.Do(ctx, func(ctx context.Context) error {
		_, err := x.conn.JetStream.Publish(ctx, subject, []byte(id.String()), options...)
		return err
	})
}

func (x *index) remove(ctx context.Context, subject string, options ...jetstream.StreamPurgeOpt) error {
	return streams.Do(ctx, func(ctx context.Context) error {
		return x.stream.Purge(ctx, append(options, jetstream.WithPurgeSubject(subject))...)
	})
}

func (x *index) markOpen(ctx context.Context, id schemas.ID) error {
	return x.put(ctx, openPrefix+id.String(), id)
}

func (x *index) markClosed(ctx context.Context, id schemas.ID) error {
	return x.remove(ctx, openPrefix+id.String())
}

func (x *index) eachOpen(ctx context.Context, visit func(id schemas.ID, marked time.Time) error) error {
	return x.conn.Each(ctx, IndexStreamName, openPrefix+"*", 0, func(entry streams.Message) error {
		id, err := schemas.ParseID(string(entry.Data))
		if err != nil {
			return err
		}
		return visit(id, entry.Time)
	})
}

// holder returns the id that a name stands for, or 0, and the entry's sequence.
func (x *index) holder(ctx context.Context, name string) (schemas.ID, uint64, error) {
	entry, err := x.conn.Last(ctx, IndexStreamName, nameSubject(name))
	if err != nil || entry.Sequence == 0 {
		return 0, 0, err
	}
	id, err := schemas.ParseID(string(entry.Data))
	return id, entry.Sequence, err
}

// reserve returns the holder of a name if it is to be kept, and otherwise gives the name a new id.
func (x *index) reserve(ctx context.Context, name string, keep func(schemas.ID) (bool, error)) (schemas.ID, error) {
	for {
		id, sequence, err := x.holder(ctx, name)
		if err != nil {
			return 0, err
		}
		if id != 0 {
			if kept, err := keep(id); kept || err != nil {
				return id, err
			}
		}
		id = snowflake.New()
		if err := x.put(ctx, nameSubject(name), id, jetstream.WithExpectLastSequencePerSubject(sequence)); !streams.IsConflict(err) {
			return id, err
		}
	}
}

// release frees a name, if id still holds it.
func (x *index) release(ctx context.Context, name string, id schemas.ID) error {
	holder, sequence, err := x.holder(ctx, name)
	if err != nil || holder != id {
		return err
	}
	return x.remove(ctx, nameSubject(name), jetstream.WithPurgeSequence(sequence+1))
}

const outsideTemporalSubject = indexPrefix + "outside-temporal"

// MarkOutsideTemporal notes that this log's workflows run in a Temporal server of their own.
func (s *Store) MarkOutsideTemporal(ctx context.Context) error {
	return s.index.put(ctx, outsideTemporalSubject, snowflake.New())
}

// HasOutsideTemporal reports whether that was ever noted.
func (s *Store) HasOutsideTemporal(ctx context.Context) (bool, error) {
	mark, err := s.index.conn.Last(ctx, IndexStreamName, outsideTemporalSubject)
	return mark.Sequence != 0, err
}
