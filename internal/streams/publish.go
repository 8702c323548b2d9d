package streams

import (
	"context"
	"crypto/rand"
	"errors"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The headers of an atomic batch, which the client library does not offer.
const (
	batchIDHeader       = "Nats-Batch-Id"
	batchSequenceHeader = "Nats-Batch-Sequence"
	batchCommitHeader   = "Nats-Batch-Commit"

	errCodeBatchesDisabled jetstream.ErrorCode = 10174
	errCodeBatchTooLarge   jetstream.ErrorCode = 10199
)

// PublishAfter stores messages side by side, provided that the last one on
// their subject has the sequence after, and returns the sequence of the first.
// It tries once. Several messages need a stream that allows atomic batches:
// any other server would store all but the first unconditionally.
func (c *Conn) PublishAfter(ctx context.Context, subject string, after uint64, bodies [][]byte) (first uint64, err error) {
	messages := make([]*nats.Msg, len(bodies))
	for i, body := range bodies {
		messages[i] = &nats.Msg{Subject: subject, Header: nats.Header{}, Data: body}
	}
	messages[0].Header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(after, 10))
	staged, last := messages[:len(messages)-1], messages[len(messages)-1]
	if len(staged) > 0 {
		id := rand.Text()
		for i, message := range messages {
			message.Header.Set(batchIDHeader, id)
			message.Header.Set(batchSequenceHeader, strconv.Itoa(i+1))
		}
		last.Header.Set(batchCommitHeader, "1")
	}
	for _, message := range staged {
		if err := c.NATS.PublishMsg(message); err != nil {
			return 0, err
		}
	}
	ack, err := c.JetStream.PublishMsg(ctx, last)
	if err != nil {
		return 0, err
	}
	return ack.Sequence - uint64(len(staged)), nil
}

// IsConflict reports whether a conditional publish lost to another.
func IsConflict(err error) bool { return codeOf(err) == jetstream.JSErrCodeStreamWrongLastSequence }

// RefusesBatches reports whether the server's settings rule out the batch that was published.
func RefusesBatches(err error) bool {
	return codeOf(err) == errCodeBatchesDisabled || codeOf(err) == errCodeBatchTooLarge
}

func codeOf(err error) jetstream.ErrorCode {
	if apiErr, ok := errors.AsType[*jetstream.APIError](err); ok {
		return apiErr.ErrorCode
	}
	return 0
}
