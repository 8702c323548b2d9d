package agent

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/link"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// maxSkew is where a wrong clock starts to make good manifests look stale or premature.
	maxSkew = time.Minute
	// beatAfterSwitch lets a wave's events, which others wait for, go first.
	beatAfterSwitch = 3 * time.Second
)

// keepInTouch enrols the host, then sends heartbeats and renews its
// certificate. The loop does not wait for it: a rollback needs no control plane.
func (l *loop) keepInTouch(ctx context.Context) {
	if err := l.enrol(ctx); err != nil {
		l.hand(ctx, func() { l.fatal = err })
		return
	}
	l.hand(ctx, func() { l.enrolled = true })
	l.workers.Go(func() { l.keepCertified(ctx) })

	for beats := (attempts{}); ctx.Err() == nil; {
		err := l.beat(ctx)
		if ctx.Err() != nil {
			return
		}
		beats.end(l.config.Log, "send a heartbeat", err)
		pause := l.config.Heartbeat
		if err != nil {
			pause = min(pause, beats.pause())
		}
		select {
		case <-time.After(pause):
		case <-l.switched:
			pace.Sleep(ctx, min(pause, beatAfterSwitch))
		case <-ctx.Done():
		}
	}
}

// hurryHeartbeat has operators see a new release in seconds, not in a minute.
func (l *loop) hurryHeartbeat() {
	select {
	case l.switched <- struct{}{}:
	default:
	}
}

// keepCertified looks at the clock every minute, since a timer sleeps through a suspend.
func (l *loop) keepCertified(ctx context.Context) {
	for tries := (attempts{}); pace.Sleep(ctx, max(tries.pause(), time.Second)); {
		if wait := time.Until(pki.RenewAt(l.link.Certificate())); wait > 0 {
			pace.Sleep(ctx, min(wait, time.Minute))
			continue
		}
		err := l.link.Renew(ctx)
		if tries.end(l.config.Log, "renew the certificate", err); err == nil {
			l.config.Log.Info("renewed the certificate", "until", l.link.Certificate().NotAfter)
		}
	}
}

// enrol fails only if the token is refused and the host has no certificate to go on with.
func (l *loop) enrol(ctx context.Context) error {
	token := l.config.Token
	if token == "" || l.link.EnrolledWith(token) {
		return nil
	}
	for tries := (attempts{}); pace.Sleep(ctx, tries.pause()); {
		err := l.link.Enrol(ctx, token)
		switch {
		case err == nil:
			l.config.Log.Info("enrolled", "host", l.config.Hostname)
			return nil
		case !link.Final(err) && !link.HasStatus(err, http.StatusUnauthorized):
			tries.end(l.config.Log, "enrol", err)
		case l.link.Certificate() == nil:
			return fmt.Errorf("enrol as %s: %w", l.config.Hostname, err)
		default:
			l.config.Log.Warn("the token was refused; keeping the certificate", "error", err)
			return nil
		}
	}
	return ctx.Err()
}

func (l *loop) beat(ctx context.Context) error {
	running, err := l.config.Driver.Running()
	if err != nil {
		l.config.Log.Warn("cannot tell which release runs", "error", err)
	}
	sent := time.Now()
	reply, err := l.link.Heartbeat(ctx, schemas.Heartbeat{
		Hostname: l.config.Hostname, CurrentClosure: running, AgentVersion: l.config.Version, At: sent.UTC(),
	})
	if skew := reply.ReceivedAt.Sub(sent); err == nil && !reply.ReceivedAt.IsZero() && skew.Abs() > maxSkew {
		l.config.Log.Warn("this host's clock differs from the control plane's", "by", skew.Round(time.Second))
	}
	return err
}
