package streams

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Message is a stored message. The zero Message stands for none.
type Message struct {
	Subject  string    `json:"subject"`
	Sequence uint64    `json:"seq"`
	Time     time.Time `json:"time"`
	Data     []byte    `json:"data"`
}

// getRequest is the body of JetStream's message-get calls, which the client
// library offers neither in batches nor pinned to the leader.
type getRequest struct {
	Sequence uint64 `json:"seq,omitempty"`
	LastFor  string `json:"last_by_subj,omitempty"`
	NextFor  string `json:"next_by_subj,omitempty"`
	Batch    int    `json:"batch,omitempty"`
	MaxBytes int    `json:"max_bytes,omitempty"`
}

const (
	pageMessages = 1000
	pageBytes    = 4 << 20
)

// Last asks the stream's leader for the newest message on a subject.
func (c *Conn) Last(ctx context.Context, stream, subject string) (Message, error) {
	return c.get(ctx, stream, getRequest{LastFor: subject})
}

// Next asks the stream's leader for the first message on a subject after a sequence.
func (c *Conn) Next(ctx context.Context, stream, subject string, after uint64) (Message, error) {
	return c.get(ctx, stream, getRequest{NextFor: subject, Sequence: after + 1})
}

func (c *Conn) get(ctx context.Context, stream string, request getRequest) (Message, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return Message{}, err
	}
	return Retry(ctx, func(ctx context.Context) (Message, error) {
		reply, err := c.NATS.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET."+stream, body)
		if err != nil {
			return Message{}, err
		}
		var answer struct {
			Message Message             `json:"message"`
			Error   *jetstream.APIError `json:"error"`
		}
		if err := json.Unmarshal(reply.Data, &answer); err != nil {
			return Message{}, err
		}
		if answer.Error != nil && answer.Error.ErrorCode != jetstream.JSErrCodeMessageNotFound {
			return Message{}, answer.Error
		}
		return answer.Message, nil
	})
}

// Page returns the next messages on a subject after a sequence, in order, and
// none only at the end. The stream must allow direct gets. Any replica may
// answer, so the end is checked with the leader.
func (c *Conn) Page(ctx context.Context, stream, subject string, after uint64) ([]Message, error) {
	page, err := Retry(ctx, func(ctx context.Context) ([]Message, error) {
		return c.directPage(ctx, stream, getRequest{NextFor: subject, Sequence: after + 1, Batch: pageMessages, MaxBytes: pageBytes})
	})
	if err != nil || len(page) > 0 {
		return page, err
	}
	return c.leaderPage(ctx, stream, subject, after)
}

func (c *Conn) leaderPage(ctx context.Context, stream, subject string, after uint64) ([]Message, error) {
	next, err := c.Next(ctx, stream, subject, after)
	if next.Sequence == 0 {
		return nil, err
	}
	return []Message{next}, nil
}

func (c *Conn) directPage(ctx context.Context, stream string, request getRequest) (page []Message, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	previous := "0"
	err = c.requestMany(ctx, "$JS.API.DIRECT.GET."+stream, body, request.Batch, func(reply *nats.Msg) (more bool, err error) {
		switch status := reply.Header.Get("Status"); {
		case status == "204" || status == "404": // the end of the batch, or of the subject
			return false, nil
		case status != "":
			return false, fmt.Errorf("read %s: %s %s: %w", stream, status, reply.Header.Get("Description"), errBehind)
		case reply.Header.Get(nats.JSLastSequence) != previous: // a reconnect dropped some
			return false, nil
		}
		previous = reply.Header.Get(nats.JSSequence)
		message := Message{Subject: reply.Header.Get(nats.JSSubject), Data: reply.Data}
		if message.Sequence, err = strconv.ParseUint(previous, 10, 64); err != nil {
			return false, err
		}
		message.Time, err = time.Parse(time.RFC3339Nano, reply.Header.Get(nats.JSTimeStamp))
		page = append(page, message)
		return true, err
	})
	if err != nil {
		return nil, err
	}
	return page, nil
}

// requestMany hands take the replies to a request, so many and a status at most, for as long as it wants more.
func (c *Conn) requestMany(ctx context.Context, subject string, body []byte, most int, take func(*nats.Msg) (more bool, err error)) error {
	replies := make(chan *nats.Msg, most+1) // SubscribeSync would allocate half a megabyte
	inbox, err := c.NATS.ChanSubscribe(c.NATS.NewInbox(), replies)
	if err != nil {
		return err
	}
	defer func() { _ = inbox.Unsubscribe() }()
	if err := c.NATS.PublishRequest(subject, inbox.Subject, body); err != nil {
		return err
	}
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case reply := <-replies:
			if more, err := take(reply); !more || err != nil {
				return err
			}
		}
	}
}

// Each calls visit for every message on a subject after a sequence, in order.
func (c *Conn) Each(ctx context.Context, stream, subject string, after uint64, visit func(Message) error) error {
	// Most reads end after one page. Asking the leader next finds that out in one trip.
	for read, readNext := c.Page, c.leaderPage; ; read, readNext = readNext, read {
		page, err := read(ctx, stream, subject, after)
		if len(page) == 0 {
			return err
		}
		for _, message := range page {
			if err := visit(message); err != nil {
				return err
			}
			after = message.Sequence
		}
	}
}
