package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// minPoll keeps a server that answers "nothing" at once from being asked in a tight loop.
const minPoll = time.Second

// offer is a dispatch, with what the signed manifest makes of it.
type offer struct {
	schemas.Dispatch
	assignment manifest.Assignment
	objection  error // why the manifest does not back it
}

// mayTake reports whether the host is free, and its last answer has arrived.
func (l *loop) mayTake() bool {
	if r := l.state.Record; r != nil && r.Host.Busy() {
		return false
	}
	return !slices.ContainsFunc(l.state.Outbox, func(letter Letter) bool { return isAnswer(letter.Event) })
}

func isAnswer(event schemas.HostEvent) bool {
	return event.Kind == schemas.DispatchAck || event.Kind == schemas.DispatchReject
}

func (l *loop) startPoll(ctx context.Context) {
	if !l.enrolled || l.polling.busy || !l.mayTake() {
		return
	}
	l.polling.busy = true
	pause := l.polling.pause()
	l.spawn(ctx, func() func() {
		pace.Sleep(ctx, pause)
		offered, err := l.poll(ctx)
		return func() {
			// A host that began a rollback meanwhile will be offered the dispatch again.
			if offered != nil && l.mayTake() {
				err = l.answer(*offered)
			}
			l.polling.end(l.config.Log, "take a dispatch", err)
		}
	})
}

// poll waits for a dispatch and verifies it. Its errors are no verdict on the dispatch.
func (l *loop) poll(ctx context.Context) (*offer, error) {
	began := time.Now()
	dispatch, err := l.link.Dispatch(ctx)
	if err != nil {
		return nil, err
	}
	if dispatch == nil {
		pace.Sleep(ctx, minPoll-time.Since(began))
		return nil, nil
	}
	trust, err := l.config.readTrust()
	if err != nil {
		return nil, err
	}
	host, offered := l.config.Hostname, &offer{Dispatch: *dispatch}
	if len(dispatch.Excerpt) > 0 {
		offered.assignment, offered.objection = manifest.VerifyExcerpt(host, dispatch.Excerpt, trust, time.Now())
		if !diag.HasCode(offered.objection, manifest.CodeSchemaVersion) {
			return offered, nil
		}
	}
	whole, err := l.link.Manifest(ctx, dispatch.Manifest)
	if err != nil {
		return nil, err
	}
	offered.assignment, offered.objection = manifest.VerifyHost(host, whole.Manifest, whole.Signature, trust, time.Now())
	return offered, nil
}

// check returns why the offer must be rejected, given the newest manifest acted on.
func (o offer) check(newest time.Time) error {
	signed := o.assignment
	switch {
	case o.objection != nil:
		return o.objection
	case o.Hostname != signed.Host:
		return fmt.Errorf("it is addressed to %q", o.Hostname)
	case o.RolloutID != signed.RolloutID():
		return fmt.Errorf("it is for rollout %q, and the manifest for %q", o.RolloutID, signed.RolloutID())
	case o.TargetClosure != signed.Closure:
		return fmt.Errorf("it names release %q, and the manifest %q", o.TargetClosure, signed.Closure)
	}
	return manifest.NoDowngrade(newest, signed.SignedAt)
}

// answer takes or rejects an offer. An error slows the next poll.
func (l *loop) answer(o offer) error {
	address, old := Address{o.ID, o.RolloutID}, l.state.Record
	if old != nil && old.Address == address {
		return errors.New("the control plane offers a dispatch that this host has taken already")
	}
	if err := o.check(l.state.SignedAt); err != nil {
		rejected := &Record{Address: address, Host: rollout.NewHost(o.TargetClosure, rollout.Policy{})}
		l.emitFor(rejected, schemas.HostEvent{Kind: schemas.DispatchReject, Reason: brief(err)})
		return err
	}
	running, err := l.config.Driver.Running()
	if err != nil {
		return err
	}
	if old != nil && old.Host.InFlight() {
		l.emit(schemas.HostEvent{Kind: schemas.DispatchSuperseded})
	}
	state := &l.state
	if !state.Unproven {
		state.Proven = running
	}
	state.Serial++
	state.SignedAt, state.Previous = o.assignment.SignedAt, old
	state.Record = &Record{Address: address, Serial: state.Serial, Host: rollout.NewHost(o.assignment.Closure, policyOf(o.assignment))}
	l.emit(schemas.HostEvent{Kind: schemas.DispatchAck, Closure: cmp.Or(state.Proven, running)})
	return nil
}

func policyOf(a manifest.Assignment) rollout.Policy {
	return rollout.Policy{
		Soak:               time.Duration(a.SoakSeconds) * time.Second,
		FailureThreshold:   time.Duration(a.FailureThresholdSeconds) * time.Second,
		ActivationDeadline: time.Duration(a.ActivationDeadlineSeconds) * time.Second,
		Rollback:           a.OnHealthFailure == manifest.RollbackAndHalt,
	}
}

// brief bounds the text of an error that goes into an event.
func brief(err error) string { return fmt.Sprintf("%.1000s", err.Error()) }
