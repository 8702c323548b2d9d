package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/schemas"
)

// The client library has no calls for JetStream's snapshots, so these speak its API.

const (
	chunkSize = 128 << 10
	// silenceLimit is how long JetStream may take over one chunk.
	silenceLimit = 2 * time.Minute
)

// download writes a stream's snapshot. Consumers are left out: the bridge then
// reads a restored log from its start, and so rebuilds all that is derived.
func download(ctx context.Context, conn *streams.Conn, name string, w io.Writer) (stream Stream, err error) {
	chunks, err := conn.NATS.SubscribeSync(conn.NATS.NewInbox())
	if err != nil {
		return stream, err
	}
	defer func() { _ = chunks.Unsubscribe() }()
	reconnects := conn.NATS.Stats().Reconnects
	request := struct {
		DeliverSubject string `json:"deliver_subject"`
		NoConsumers    bool   `json:"no_consumers"`
		ChunkSize      int    `json:"chunk_size"`
	}{chunks.Subject, true, chunkSize}
	if err := call(ctx, conn, "$JS.API.STREAM.SNAPSHOT."+name, schemas.MustJSON(request), &stream); err != nil {
		return stream, err
	}
	for {
		waiting, cancel := context.WithTimeout(ctx, silenceLimit)
		chunk, err := chunks.NextMsgWithContext(waiting)
		cancel()
		if err != nil {
			return stream, err
		}
		if conn.NATS.Stats().Reconnects != reconnects {
			return stream, errors.New("the connection to NATS dropped, and chunks may be missing; try again")
		}
		if len(chunk.Data) == 0 {
			if status := chunk.Header.Get("Status"); status != "" && status != "204" {
				return stream, fmt.Errorf("JetStream gave up: %s %s", status, chunk.Header.Get("Description"))
			}
			return stream, nil
		}
		if _, err := w.Write(chunk.Data); err != nil {
			return stream, err
		}
		if chunk.Reply != "" {
			if err := chunk.Respond(nil); err != nil {
				return stream, err
			}
		}
	}
}

// upload makes a stream out of its snapshot.
func upload(ctx context.Context, conn *streams.Conn, stream Stream, snapshot io.Reader) error {
	var accepted struct {
		DeliverSubject string `json:"deliver_subject"`
	}
	if err := call(ctx, conn, "$JS.API.STREAM.RESTORE."+stream.Config.Name, schemas.MustJSON(stream), &accepted); err != nil {
		return err
	}
	buffer := make([]byte, chunkSize)
	for {
		n, err := io.ReadFull(snapshot, buffer)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		// An empty chunk is the end, and its answer describes the new stream.
		var restored Stream
		if err := call(ctx, conn, accepted.DeliverSubject, buffer[:n], &restored); err != nil {
			return err
		}
		if n > 0 {
			continue
		}
		if restored.State.LastSeq < stream.State.LastSeq {
			return fmt.Errorf("the restored stream ends at message %d, not %d", restored.State.LastSeq, stream.State.LastSeq)
		}
		return nil
	}
}

func call[T any](ctx context.Context, conn *streams.Conn, subject string, body []byte, answer *T) error {
	ctx, cancel := context.WithTimeout(ctx, silenceLimit)
	defer cancel()
	reply, err := conn.NATS.RequestWithContext(ctx, subject, body)
	if err != nil || len(reply.Data) == 0 {
		return err
	}
	var refusal struct {
		Error *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(reply.Data, &refusal); err != nil {
		return err
	}
	if refusal.Error != nil {
		return refusal.Error
	}
	return json.Unmarshal(reply.Data, answer)
}
