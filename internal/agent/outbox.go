package agent

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/link"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/schemas"
)

// linger lets the events of a quick activation share one request, and so one synced append.
const linger = 2 * time.Second

// scheduleSend hurries the events that others are waiting for.
func (l *loop) scheduleSend(r *Record, event schemas.HostEvent) {
	switch {
	case isAnswer(event), !r.Host.InFlight(), r.Host.RollingBack:
		l.sendAt = time.Now()
	case len(l.state.Outbox) == 1:
		l.sendAt = time.Now().Add(linger)
	}
}

func (l *loop) maySend() bool { return l.enrolled && !l.sending.busy && len(l.state.Outbox) > 0 }

func (l *loop) startSend(ctx context.Context) {
	if !l.maySend() || time.Now().Before(l.sendAt) {
		return
	}
	l.sending.busy = true
	batch, pause := l.nextBatch(), l.sending.pause()
	l.spawn(ctx, func() func() {
		pace.Sleep(ctx, pause)
		err := l.link.Send(ctx, batch)
		return func() { l.sent(batch, err) }
	})
}

// nextBatch takes as much of the oldest dispatch's events as one request holds.
func (l *loop) nextBatch() schemas.EventBatch {
	address := l.state.Outbox[0].Address
	batch := schemas.EventBatch{Hostname: l.config.Hostname, RolloutID: address.RolloutID, DispatchID: address.DispatchID}
	room := schemas.MaxAgentBodyBytes / 2
	for _, letter := range l.state.Outbox {
		encoded, _ := json.Marshal(letter.Event) // it was saved as JSON already
		room -= len(encoded)
		if letter.Address != address || len(batch.Events) == schemas.MaxEventsPerBatch || room < 0 && len(batch.Events) > 0 {
			break
		}
		batch.Events = append(batch.Events, letter.Event)
	}
	return batch
}

// sent needs no save of its own: a batch that is sent twice is stored once.
// The last one is saved so that an idle host shows an empty outbox.
func (l *loop) sent(batch schemas.EventBatch, err error) {
	refused := link.Final(err)
	if err != nil && !refused {
		l.sending.end(l.config.Log, "send events", err)
		return
	}
	l.sending.end(l.config.Log, "send events", nil)
	state := &l.state
	state.Outbox = slices.Delete(state.Outbox, 0, len(batch.Events))
	if refused {
		// One bad batch must not jam those behind it.
		l.config.Log.Warn("the control plane refused events", "rollout", batch.RolloutID, "error", err)
	}
	if batch.Events[0].Kind == schemas.DispatchAck && state.Record.AcceptedAt.IsZero() {
		if refused {
			state.Record = state.Previous
			l.polling.failures++
		} else {
			state.Record.AcceptedAt = time.Now().UTC()
		}
		state.Previous = nil
	}
	l.unsaved = l.unsaved || refused || state.Record == nil || !state.Record.Host.Busy()
}
