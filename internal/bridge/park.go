package bridge

import (
	"context"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
)

// ParkedStreamName is the JetStream stream that keeps the messages that a job could not handle.
const ParkedStreamName = "KEDGE_PARKED"

const parkedPrefix = "kedge.parked.v1."

// Parked returns that stream. Its subjects end in <job>.<sequence in the log>.
func Parked(ctx context.Context, conn *streams.Conn) (jetstream.Stream, error) {
	return conn.EnsureStream(ctx, jetstream.StreamConfig{
		Name: ParkedStreamName, Description: "Events that the bridge could not handle; the header Kedge-Error says why.",
		Subjects: []string{parkedPrefix + ">"}, MaxMsgsPerSubject: 1,
	})
}

func (c *Consumer) park(ctx context.Context, message streams.Message, cause error) error {
	if _, err := Parked(ctx, c.conn); err != nil {
		return err
	}
	parked := nats.NewMsg(fmt.Sprintf("%s%s.%d", parkedPrefix, c.job.Name, message.Sequence))
	parked.Data = message.Data
	parked.Header.Set("Kedge-Error", fmt.Sprintf("%.1000s", strings.Join(strings.Fields(cause.Error()), " ")))
	if _, err := c.conn.JetStream.PublishMsg(ctx, parked); err != nil {
		return err
	}
	handled.WithLabelValues(c.job.Name, "parked").Inc()
	c.logger.Error("parked an event", "sequence", message.Sequence, "stream", ParkedStreamName, "error", cause)
	return nil
}
