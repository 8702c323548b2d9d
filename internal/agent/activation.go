package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/detach"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// exitReboot is how a switch asks for a reboot, as switch-to-configuration does.
	exitReboot = 100
	// selectTimeout is apart from the deadline, for the outcome of a switch
	// that ended in time must be collected however late the agent returns.
	selectTimeout = 2 * time.Minute
	// keptRuns is how many dispatches keep the output of their commands.
	keptRuns = 10
)

// startSwitch starts the next step of the record's activation or rollback.
// Each step ends in one event, and is safe to begin again after a restart.
func (l *loop) startSwitch(ctx context.Context) {
	if l.switching || l.state.Record == nil {
		return
	}
	s := switcher{Config: &l.config, record: *l.state.Record, unfinished: l.state.Unfinished}
	var step func(context.Context) schemas.HostEvent
	switch r := s.record; {
	case r.RollBackTo != "":
		step = s.rollBack
	case r.SwitchTo == "" || r.AcceptedAt.IsZero():
		return
	case r.Host.Started:
		step = s.activate
	default:
		step = s.prepare
	}
	l.switching = true
	l.spawn(ctx, func() func() {
		event, startProbes := step(ctx), func() {}
		if event.Kind == schemas.ActivationCompleted { // so that declaring them shares the activation's save
			probes, err := l.config.Driver.Probes(event.Closure)
			startProbes = func() {
				if l.state.Record.Probing {
					l.startProbes(l.newProbeRun(ctx), probes, err)
				}
			}
		}
		return func() {
			l.switching = false
			l.emit(event)
			startProbes()
		}
	})
}

// endDeferral settles a deferred activation once the host has rebooted.
func (l *loop) endDeferral() {
	if r := l.state.Record; r != nil && r.Host.State == schemas.HostDeferred && r.BootID != l.config.BootID {
		l.emit(activated(r.Host.Target, l.config.expectRunning(r.Host.Target)))
	}
}

func (c *Config) expectRunning(release string) error {
	running, err := c.Driver.Running()
	if err == nil && running != release {
		err = fmt.Errorf("the host runs %q instead of %q", running, release)
	}
	return err
}

// environment is what a release's commands and probes are told.
func (c *Config) environment(r *Record, release string) []string {
	return slices.Concat(c.Env, []string{
		"KEDGE_HOST=" + c.Hostname, "KEDGE_ROLLOUT=" + r.RolloutID,
		"KEDGE_RELEASE=" + release, "KEDGE_RELEASE_DIR=" + c.Driver.Dir(release),
	})
}

// switcher works off the loop, on a copy of the record.
type switcher struct {
	*Config
	record     Record
	unfinished bool
}

// deadline runs from the control plane's consent, so its outage costs the host no time.
func (s switcher) deadline() time.Time {
	return s.record.AcceptedAt.Add(s.record.Host.Policy.ActivationDeadline)
}

// prepare does all that can fail without touching what runs.
func (s switcher) prepare(ctx context.Context) schemas.HostEvent {
	target := s.record.SwitchTo
	running, err := s.Driver.Running()
	if err != nil || running == target && !s.unfinished {
		return activated(target, err)
	}
	if err := errors.Join(s.Driver.Prune(target, running, s.record.Host.Prior), s.pruneRuns()); err != nil {
		s.Log.Warn("cannot remove old releases", "error", err)
	}
	ctx, cancel := context.WithDeadline(ctx, s.deadline())
	defer cancel()
	if err = s.Driver.Fetch(ctx, target); err == nil {
		_, err = s.Driver.Probes(target)
	}
	if ctx.Err() != nil {
		err = errors.Join(s.lateness(), err)
	}
	if err != nil {
		return activated(target, err)
	}
	return schemas.HostEvent{Kind: schemas.ActivationStarted}
}

func (s switcher) activate(ctx context.Context) schemas.HostEvent {
	target := s.record.SwitchTo
	rebootFor, err := s.run(ctx, "activate", target, detach.Run{Deadline: s.deadline(), CollectOnly: s.rebooted()})
	if err == nil && rebootFor != "" {
		return schemas.HostEvent{Kind: schemas.ActivationDeferred, Reason: rebootFor}
	}
	if err == nil {
		err = s.expectRunning(target)
	}
	return activated(target, err)
}

// rollBack uses the prior release's own program. Unlike an activation, one
// that was cut short gets a second run: the alternative is a broken host.
func (s switcher) rollBack(ctx context.Context) schemas.HostEvent {
	prior := s.record.RollBackTo
	deadline := time.Now().Add(s.record.Host.Policy.ActivationDeadline)
	fetching, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	err := s.Driver.Fetch(fetching, prior)
	var rebootFor string
	if err == nil {
		rebootFor, err = s.run(ctx, "rollback", prior, detach.Run{Deadline: deadline, CollectOnly: s.rebooted()})
	}
	if errors.Is(err, detach.ErrInterrupted) {
		rebootFor, err = s.run(ctx, "rollback-again", prior, detach.Run{Deadline: deadline})
	}
	if err == nil && rebootFor != "" {
		err = errors.New("the prior release is selected, and needs a reboot")
	}
	if err == nil {
		err = s.expectRunning(prior)
	}
	if err != nil {
		return failure(schemas.RollbackFailed, err)
	}
	return schemas.HostEvent{Kind: schemas.RollbackComplete, Closure: prior}
}

func (s switcher) rebooted() bool { return s.record.BootID != s.BootID }

// run selects a release and runs its command, at most once under this name.
func (s switcher) run(ctx context.Context, name, release string, run detach.Run) (rebootFor string, err error) {
	back := s.record.RollBackTo != ""
	selecting, cancel := context.WithTimeout(ctx, selectTimeout)
	defer cancel()
	argv, rebootFor, err := s.Driver.Select(selecting, release, back)
	if err != nil {
		return "", err
	}
	action, from := "activate", s.record.Host.Prior
	if back {
		action, from = "rollback", s.record.Host.Target
	}
	run.Dir = filepath.Join(s.runsDir(), fmt.Sprintf("%d-%s", s.record.Serial, name))
	outcome, err := run.Wait(ctx, detach.Command{
		Argv: argv, Dir: s.Driver.Dir(release),
		Env: append(s.environment(&s.record, release), "KEDGE_ACTION="+action, "KEDGE_PREVIOUS_RELEASE="+from),
	})
	switch {
	case errors.Is(err, detach.ErrInterrupted) && s.rebooted() && s.Driver.BootActivates() && s.expectRunning(release) == nil:
		return "", nil
	case errors.Is(err, detach.ErrDeadline):
		return "", commandError{s.lateness(), outcome}
	case err != nil:
		return "", commandError{err, outcome}
	case outcome.ExitCode == exitReboot:
		return filepath.Base(argv[0]) + " asked for a reboot", nil
	case outcome.ExitCode != 0:
		return "", commandError{fmt.Errorf("%s exited with %d", filepath.Base(argv[0]), outcome.ExitCode), outcome}
	}
	return rebootFor, nil
}

func (s switcher) lateness() error {
	return fmt.Errorf("it did not end within the deadline of %s", s.record.Host.Policy.ActivationDeadline)
}

func (s switcher) runsDir() string { return filepath.Join(s.StateDir, "runs") }

// pruneRuns also removes runs of this dispatch's number or later, which only a
// state file that was lost or restored can have left, and which would
// otherwise pass for its outcome. It comes before the dispatch runs anything.
func (s switcher) pruneRuns() (err error) {
	entries, _ := os.ReadDir(s.runsDir())
	for _, entry := range entries {
		number, _, _ := strings.Cut(entry.Name(), "-")
		if serial, _ := strconv.Atoi(number); serial <= s.record.Serial-keptRuns || serial >= s.record.Serial {
			err = errors.Join(err, os.RemoveAll(filepath.Join(s.runsDir(), entry.Name())))
		}
	}
	return err
}

// commandError is a failure with what the command left behind.
type commandError struct {
	cause   error
	outcome detach.Outcome
}

func (e commandError) Unwrap() error { return e.cause }

func (e commandError) Error() string {
	return strings.TrimSuffix(e.cause.Error()+": "+e.outcome.Tail, ": ")
}

// activated is the event that ends an activation, well or badly.
func activated(release string, err error) schemas.HostEvent {
	if err != nil {
		return failure(schemas.ActivationFailed, err)
	}
	return schemas.HostEvent{Kind: schemas.ActivationCompleted, Closure: release}
}

func failure(kind schemas.HostEventKind, err error) schemas.HostEvent {
	command, _ := errors.AsType[commandError](err)
	return schemas.HostEvent{Kind: kind, Reason: brief(err), ExitCode: command.outcome.ExitCode}
}
