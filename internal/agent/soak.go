package agent

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/probe"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// maxBacklog is where a converged host stops noting a flapping probe while
// the control plane is away. It reports the probe's state once there is room.
const maxBacklog = 1000

// probeRun is the probes that are running for one record.
type probeRun struct {
	serial int
	stop   context.CancelFunc
	// began holds, for each probe that repeats, the start of its latest run in this process.
	began map[string]time.Time
}

// syncProbes starts or stops the probes, as the record asks.
func (l *loop) syncProbes(ctx context.Context) {
	r := l.state.Record
	wanted := r != nil && r.Probing
	if l.probes != nil && (!wanted || l.probes.serial != r.Serial) {
		l.probes.stop()
		l.probes = nil
	}
	if !wanted || l.probes != nil {
		return
	}
	ctx, release := l.newProbeRun(ctx), r.Host.Target
	l.spawn(ctx, func() func() {
		probes, err := l.config.Driver.Probes(release)
		return func() { l.startProbes(ctx, probes, err) }
	})
}

// newProbeRun returns the context of the present record's probes, and ends any earlier ones.
func (l *loop) newProbeRun(ctx context.Context) context.Context {
	if l.probes != nil {
		l.probes.stop()
	}
	ctx, stop := context.WithCancel(ctx)
	l.probes = &probeRun{serial: l.state.Record.Serial, stop: stop}
	return ctx
}

func (l *loop) startProbes(ctx context.Context, probes []probe.Probe, err error) {
	r := l.state.Record
	if err == nil {
		err = l.declare(probes)
	}
	if err != nil {
		if r.Host.State == schemas.HostSoaking {
			l.emit(failure(schemas.ActivationFailed, err))
		} else {
			l.config.Log.Warn("cannot probe the running release", "error", err)
		}
		return
	}
	l.probes.began = map[string]time.Time{}
	site := probe.Site{Dir: l.config.Driver.Dir(r.Host.Target), Env: l.config.environment(r, r.Host.Target)}
	soakDue := r.Host.SoakDue()
	for i, p := range probes {
		if p.Mode == schemas.ProbeDisabled || p.RunOnce && r.Host.Probes[i].Status != "" {
			continue
		}
		if !p.RunOnce {
			l.probes.began[p.Name] = time.Time{}
		}
		l.workers.Go(func() {
			p.Watch(ctx, site, soakDue, func(result probe.Result) {
				l.hand(ctx, func() { l.observe(i, p, result) })
			})
		})
	}
}

// declare lists the probes once, and afterwards checks that they are still the same.
func (l *loop) declare(probes []probe.Probe) error {
	host := l.state.Record.Host
	if host.Declared {
		if !slices.EqualFunc(host.Probes, probes, func(a rollout.Probe, b probe.Probe) bool { return a.Name == b.Name }) {
			return fmt.Errorf("the release's %s has changed since it was activated", probe.FileName)
		}
		return nil
	}
	event := schemas.HostEvent{Kind: schemas.ProbeTopologyDeclared}
	for _, p := range probes {
		event.Probes = append(event.Probes, p.Declared())
	}
	l.emit(event)
	return nil
}

// observe records a probe's first result, and then only its changes.
func (l *loop) observe(index int, p probe.Probe, result probe.Result) {
	if !p.RunOnce {
		l.probes.began[p.Name] = result.Began
	}
	host := l.state.Record.Host
	event := host.Next(schemas.ProbeResult, time.Now())
	event.Probe, event.Status, event.Reason, event.Controls = p.Name, result.Status, result.Reason, result.Failing
	if next, _, err := rollout.Step(host, event); err == nil {
		was, is := host.Probes[index], next.Probes[index]
		// The reason that fails a release must be the latest, not that of a service still starting.
		reasonCounts := host.State == schemas.HostSoaking && is.Mode.Enforced()
		if was.Status == is.Status && (was.Reason == is.Reason || !reasonCounts) && slices.Equal(was.FailingControls, is.FailingControls) {
			return
		}
	}
	if host.State != schemas.HostConverged || len(l.state.Outbox) < maxBacklog {
		l.emit(event)
	}
}

// nextVerdict returns when the soak will end, well or badly, or zero if that
// waits for a probe. No verdict rests on results from before a restart, and
// convergence needs a pass from the end of the soak, not just its start.
func (l *loop) nextVerdict() time.Time {
	r := l.state.Record
	if r == nil || r.Host.State != schemas.HostSoaking || l.probes == nil || l.probes.began == nil {
		return time.Time{}
	}
	at, ok := r.Host.NextDue()
	if !ok {
		return time.Time{}
	}
	verdict, _ := r.Host.Due(at)
	for _, p := range r.Host.Probes {
		began, repeats := l.probes.began[p.Name]
		if !repeats || !p.Mode.Enforced() {
			continue
		}
		if verdict.Kind == schemas.SoakConverged && began.Before(at) || p.Status == schemas.ProbeFail && began.IsZero() {
			return time.Time{}
		}
	}
	return at
}

func (l *loop) judgeSoak() {
	if l.nextVerdict().IsZero() {
		return
	}
	host := l.state.Record.Host
	verdict, due := host.Due(time.Now())
	if !due {
		return
	}
	if verdict.Kind == schemas.SoakConverged {
		if err := l.config.expectRunning(host.Target); err != nil {
			verdict = failure(schemas.ActivationFailed, err)
		}
	}
	l.emit(verdict)
}
