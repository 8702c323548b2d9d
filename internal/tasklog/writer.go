package tasklog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kedgeworks/kedge/internal/secret"
)

// maxPiece leaves room under NATS's 1 MiB limit for masks longer than their secrets.
const maxPiece = 256 << 10

// Writer masks one stream of a run and appends it to the log. Several writers
// may write the same stream at once.
type Writer struct {
	store *Store
	next  Chunk  // its Offset is where held starts
	held  []byte // an ending that may be the start of a secret
}

// NewWriter continues the stream that start names, from start.Offset.
func (s *Store) NewWriter(start Chunk) *Writer { return &Writer{store: s, next: start} }

// Write takes the next bytes that the command wrote.
func (w *Writer) Write(ctx context.Context, masker *secret.Masker, data []byte) error {
	for len(data) > 0 {
		piece := data[:min(len(data), maxPiece)]
		data = data[len(piece):]
		w.held = append(w.held, piece...)
		if err := w.flush(ctx, masker, false); err != nil {
			return err
		}
	}
	return nil
}

// Close ends a stream of the given size. If the writer was not given all of it,
// the log says how much is missing.
func (w *Writer) Close(ctx context.Context, masker *secret.Masker, size int64) error {
	if w.next.Offset+int64(len(w.held)) >= size {
		return w.flush(ctx, masker, true)
	}
	return w.append(ctx, fmt.Appendf(nil, "\nkedge: %d more bytes are not in the log\n", size-w.next.Offset), size)
}

func (w *Writer) flush(ctx context.Context, masker *secret.Masker, last bool) error {
	for {
		masked, used := masker.Append(nil, w.held, last)
		if used == 0 {
			return nil
		}
		end := w.next.Offset + int64(used)
		err := w.append(ctx, masked, end)
		if other, ok := errors.AsType[*MisplacedError](err); ok && other.End > w.next.Offset {
			end = other.End // another writer has stored the first part
		} else if err != nil {
			return err
		}
		w.held = w.held[:copy(w.held, w.held[end-w.next.Offset:])]
		w.next.Offset = end
	}
}

func (w *Writer) append(ctx context.Context, data []byte, end int64) error {
	chunk := w.next
	chunk.Data, chunk.End, chunk.Time = data, end, time.Now().UTC()
	return w.store.Append(ctx, chunk)
}
