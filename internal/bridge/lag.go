package bridge

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/wal"
)

var lagging = promauto.NewGaugeVec(prometheus.GaugeOpts{
	Name: "kedge_bridge_consumer_lag", Help: "Events that a consumer has yet to finish.",
}, []string{"consumer"})

// Lag counts the events that the job has yet to finish. It may miss the newest:
// JetStream counts an event only after it has acked the append.
func (c *Consumer) Lag(ctx context.Context) (uint64, error) {
	lag, _, err := c.position(ctx)
	return lag, err
}

func (c *Consumer) position(ctx context.Context) (lag, lastDelivered uint64, err error) {
	consumer, err := c.conn.JetStream.Consumer(ctx, wal.StreamName, c.job.Name)
	if err != nil {
		return 0, 0, err
	}
	info := consumer.CachedInfo()
	lag = info.NumPending + uint64(info.NumAckPending)
	lagging.WithLabelValues(c.job.Name).Set(float64(lag))
	return lag, info.Delivered.Stream, nil
}

// AwaitCaughtUp returns once the job has finished every event that was appended
// before the call, or is in trouble, or ctx has ended.
func (c *Consumer) AwaitCaughtUp(ctx context.Context) {
	for ctx.Err() == nil && c.Trouble() == nil && !c.isCaughtUp(ctx) {
		select {
		case c.hurry <- struct{}{}:
		default:
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (c *Consumer) isCaughtUp(ctx context.Context) bool {
	lag, lastDelivered, err := c.position(ctx)
	if err != nil || lag > 0 {
		return false
	}
	uncounted, err := c.conn.Next(ctx, wal.StreamName, c.job.Filter.Subject(), lastDelivered)
	return err == nil && uncounted.Sequence == 0
}
