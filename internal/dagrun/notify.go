package dagrun

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	notificationVersion = 1
	flushTimeout        = 10 * time.Second
)

// Notifications is the bridge's job that publishes on provisioning.dag.>.
func Notifications(conn *nats.Conn) bridge.Job {
	return bridge.Job{Name: "dag-notifications", Filter: wal.MainChains, Rest: 100 * time.Millisecond, Handle: func(ctx context.Context, events []schemas.Event) error {
		for _, event := range events {
			if event.Type != schemas.EventDAGAdvanced {
				continue
			}
			if err := announce(conn, event); err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(ctx, flushTimeout)
		defer cancel()
		return conn.FlushWithContext(ctx)
	}}
}

func announce(conn *nats.Conn, event schemas.Event) error {
	round, err := schemas.DataOf[schemas.DAGAdvanced](event)
	if err != nil {
		return bridge.Poison(err)
	}
	for i, change := range round.Changes {
		subject := dag.Notice(change)
		if subject == "" {
			continue
		}
		notification := schemas.DAGNotification{
			Version: notificationVersion, ID: fmt.Sprintf("%s-%d", event.ID, i), Execution: event.Execution, Infra: round.Infra,
			Formula: change.Formula, Status: cmp.Or(change.Status, string(dag.Running)), Reason: change.Reason, Time: event.Time,
		}
		if change.Gate {
			notification.Task = dag.TaskOf(change)
		}
		// With this header, a stream that captures the subjects drops redeliveries.
		header := nats.Header{nats.MsgIdHdr: {notification.ID}}
		if err := conn.PublishMsg(&nats.Msg{Subject: subject, Header: header, Data: schemas.MustJSON(notification)}); err != nil {
			return err
		}
	}
	return nil
}
