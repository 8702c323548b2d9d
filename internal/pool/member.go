package pool

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/taskproc"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	rejoinEvery    = 2 * time.Second
	retirePatience = time.Second
)

// Member is one worker's place in its pool.
type Member struct {
	Jobs   *jobstore.Store
	Conn   *nats.Conn
	Advert scheduler.Advert
	// Modest leaves the advert that the scheduler already has under this name.
	Modest bool
	// StopAttempt ends the command of an attempt on this machine.
	StopAttempt func(context.Context, schemas.TaskAttempt) error
}

// Join advertises the worker, and answers for it until leave is called.
func (m *Member) Join(ctx context.Context) (leave func(), err error) {
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	var subscriptions []*nats.Subscription
	leave = func() {
		stop()
		for _, subscription := range subscriptions {
			_ = subscription.Unsubscribe() // fails only on a closed connection
		}
	}
	for subject, handle := range map[string]nats.MsgHandler{
		pingSubject(m.Advert.Name): func(ping *nats.Msg) { _ = ping.Respond(nil) },
		taskSubject(m.Advert.Name): func(request *nats.Msg) { go m.respond(serving, request) },
	} {
		// A group, so that an exec runs once even where two processes share a name.
		subscription, err := m.Conn.QueueSubscribe(subject, "worker", handle)
		if err != nil {
			leave()
			return nil, err
		}
		subscriptions = append(subscriptions, subscription)
	}
	err = m.Jobs.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
		if known, found := state.Workers[m.Advert.Name]; found && m.Modest {
			m.Advert = known.Advert
		}
		return state.Join(m.Advert)
	})
	if err != nil {
		leave()
		return nil, err
	}
	return leave, nil
}

// Retire spares the scheduler the wait for a roll call, when the worker stops on purpose.
func (m *Member) Retire() {
	ctx, cancel := context.WithTimeout(context.Background(), retirePatience)
	defer cancel()
	// If this fails, the roll call finds out.
	_ = m.Jobs.Schedule(ctx, func(state *scheduler.State) []scheduler.Change { return state.Silence(m.Advert.Name, time.Now().UTC()) })
}

// Stay joins again whenever the worker has been taken for silent or gone, until ctx ends.
func (m *Member) Stay(ctx context.Context) error {
	for pace.Sleep(ctx, rejoinEvery) {
		err := m.Jobs.Schedule(ctx, func(state *scheduler.State) []scheduler.Change {
			if known, found := state.Workers[m.Advert.Name]; found && known.SilentSince.IsZero() {
				return nil
			}
			return state.Join(m.Advert)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Member) respond(ctx context.Context, request *nats.Msg) {
	var q question
	var a answer
	err := json.Unmarshal(request.Data, &q)
	if err == nil {
		a.TaskResponse, err = m.serve(ctx, q)
	}
	if errors.Is(err, taskproc.ErrNoProcess) {
		err = diag.Errorf(job.CodeNotRunning, "%v: it is only starting, or has just ended", err)
	}
	a.Problems = diag.From(err)
	_ = request.Respond(schemas.MustJSON(a)) // the asker times out
}

func (m *Member) serve(ctx context.Context, q question) (response schemas.TaskResponse, err error) {
	marker := taskproc.Marker(job.EnvAttempt + "=" + job.FormatAttempt(q.Attempt))
	switch q.Op {
	case schemas.TaskOpExec:
		return marker.Exec(ctx, q.Command, q.Span)
	case schemas.TaskOpProfile:
		response.Processes, err = marker.Profile(ctx, q.Span)
	case opStop:
		err = m.StopAttempt(ctx, q.Attempt)
	default:
		response.Processes, err = marker.Status()
	}
	return response, err
}
