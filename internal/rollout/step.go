package rollout

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// The ways in which Step refuses an event.
var (
	ErrDuplicate = errors.New("the event was applied before")
	ErrGap       = errors.New("an earlier event is missing")
	ErrIllegal   = errors.New("the event is illegal in this state")
	ErrInvariant = errors.New("the event contradicts the record")
)

// maxReason bounds the text that a host can put in its record.
const maxReason = 1024

// EffectKind names something that a step asks for.
type EffectKind string

// The effects. The agent carries out all but the last, once the event that
// caused them is in its outbox.
const (
	// Switch activates Closure. It must wait until the control plane has accepted
	// the DispatchAck, for that is what claims the host's place in the budgets.
	Switch EffectKind = "switch"
	// StartProbes drops earlier results, then declares and runs Closure's probes.
	StartProbes EffectKind = "start-probes"
	// StopProbes stops whatever probes are running.
	StopProbes EffectKind = "stop-probes"
	// RollBack stops any activation that is still running and returns to Closure.
	RollBack EffectKind = "roll-back"
	// Quarantine has the control plane keep Closure from the channel's other hosts.
	Quarantine EffectKind = "quarantine"
)

// Effect is one thing for the caller to do.
type Effect struct {
	Kind    EffectKind
	Closure string
}

// Step applies one event. A refused event leaves the record as it was.
func Step(h Host, e schemas.HostEvent) (Host, []Effect, error) {
	next := h
	effects, err := next.apply(e)
	if err != nil {
		return h, nil, fmt.Errorf("%s (seq %d) on a host that is %s: %w", e.Kind, e.Seq, h.State, err)
	}
	next.LastSeq = e.Seq
	return next, effects, nil
}

func (h *Host) apply(e schemas.HostEvent) ([]Effect, error) {
	switch {
	case e.Seq <= h.LastSeq:
		return nil, ErrDuplicate
	case e.Seq > h.LastSeq+1:
		return nil, ErrGap
	case e.At.IsZero():
		return nil, fmt.Errorf("%w: it has no time", ErrInvariant)
	}
	// Dropping the monotonic reading makes the agent compare times as the mirror does.
	e.At = e.At.Round(0).UTC()
	e.Reason = clip(e.Reason)

	switch {
	case h.State == schemas.HostPending:
		return h.whilePending(e)
	case h.State == schemas.HostActivating, h.State == schemas.HostDeferred:
		return h.whileActivating(e)
	case h.State == schemas.HostSoaking:
		return h.whileSoaking(e)
	case h.RollingBack:
		return h.whileRollingBack(e)
	case h.State == schemas.HostConverged && e.Kind == schemas.ProbeResult:
		// The host stays converged, but the compliance gate sees a canary that broke late.
		return nil, h.observe(e)
	}
	return nil, ErrIllegal
}

func (h *Host) whilePending(e schemas.HostEvent) ([]Effect, error) {
	switch e.Kind {
	case schemas.DispatchAck:
		h.State, h.AckedAt, h.Prior = schemas.HostActivating, e.At, e.Closure
		return []Effect{{Kind: StopProbes}, {Switch, h.Target}}, nil
	case schemas.DispatchReject:
		h.State, h.Reason = schemas.HostFailed, "rejected the dispatch: "+e.Reason
		return nil, nil
	}
	return nil, ErrIllegal
}

func (h *Host) whileActivating(e schemas.HostEvent) ([]Effect, error) {
	deferred := h.State == schemas.HostDeferred
	switch {
	case e.Kind == schemas.ActivationStarted && !h.Started:
		h.Started = true
		return nil, nil
	case e.Kind == schemas.ActivationDeferred && !deferred:
		h.State, h.Started, h.Reason = schemas.HostDeferred, true, e.Reason
		return nil, nil
	case e.Kind == schemas.ActivationCompleted:
		if err := expectRunning(e, h.Target); err != nil {
			return nil, err
		}
		h.State, h.Started, h.Reason = schemas.HostSoaking, true, ""
		h.Current, h.ActivatedAt = e.Closure, e.At
		return []Effect{{StartProbes, h.Target}}, nil
	case e.Kind == schemas.ActivationFailed:
		return h.fail(e), nil
	case e.Kind == schemas.DispatchSuperseded && deferred:
		h.State = schemas.HostSuperseded
		return nil, nil
	}
	return nil, ErrIllegal
}

func (h *Host) whileSoaking(e schemas.HostEvent) ([]Effect, error) {
	switch e.Kind {
	case schemas.ProbeTopologyDeclared:
		return nil, h.declare(e.Probes)
	case schemas.ProbeResult:
		return nil, h.observe(e)
	case schemas.SoakConverged:
		return nil, h.converge(e)
	case schemas.SoakFailed:
		probe, failing := h.longestFailing()
		if !failing || e.At.Sub(probe.FailingSince) < h.Policy.FailureThreshold {
			return nil, fmt.Errorf("%w: no enforced probe has failed for %s", ErrInvariant, h.Policy.FailureThreshold)
		}
		return h.fail(e), nil
	case schemas.ActivationFailed: // its probes are unreadable, or the release no longer runs
		return h.fail(e), nil
	case schemas.DispatchSuperseded:
		h.State = schemas.HostSuperseded
		return []Effect{{Kind: StopProbes}}, nil
	}
	return nil, ErrIllegal
}

func (h *Host) whileRollingBack(e schemas.HostEvent) ([]Effect, error) {
	switch e.Kind {
	case schemas.RollbackComplete:
		if err := expectRunning(e, h.Prior); err != nil {
			return nil, err
		}
		h.State, h.Current = schemas.HostReverted, e.Closure
	case schemas.RollbackFailed:
		h.Current = ""
		h.Reason += "; the rollback failed too: " + e.Reason
	default:
		return nil, ErrIllegal
	}
	h.RollingBack = false
	return []Effect{{Quarantine, h.Target}}, nil
}

// fail rolls back when the policy says so and there is something to undo.
func (h *Host) fail(e schemas.HostEvent) []Effect {
	h.State, h.Reason = schemas.HostFailed, e.Reason
	h.RollingBack = h.Policy.Rollback && h.Started && h.Prior != "" && h.Prior != h.Target
	if !h.RollingBack {
		return []Effect{{Kind: StopProbes}}
	}
	return []Effect{{Kind: StopProbes}, {RollBack, h.Prior}}
}

func (h *Host) declare(declared []schemas.DeclaredProbe) error {
	if h.Declared {
		return fmt.Errorf("%w: the probes are already declared", ErrInvariant)
	}
	seen := make(map[string]bool, len(declared))
	for _, d := range declared {
		if seen[d.Name] {
			return fmt.Errorf("%w: probe %q is declared twice", ErrInvariant, d.Name)
		}
		seen[d.Name] = true
		h.Probes = append(h.Probes, Probe{Name: d.Name, Mode: d.Mode})
	}
	h.Declared = true
	return nil
}

func (h *Host) observe(e schemas.HostEvent) error {
	i := slices.IndexFunc(h.Probes, func(p Probe) bool { return p.Name == e.Probe })
	if i < 0 {
		return fmt.Errorf("%w: probe %q is not declared", ErrInvariant, e.Probe)
	}
	was := h.Probes[i]
	probe := Probe{Name: was.Name, Mode: was.Mode, Status: schemas.ProbePass}
	if e.Status != schemas.ProbePass {
		probe.Status, probe.Reason, probe.FailingSince = schemas.ProbeFail, e.Reason, cmp.Or(was.FailingSince, e.At)
	}
	for _, control := range e.Controls {
		if control.Status != schemas.ProbePass && cmp.Or(control.Mode, probe.Mode).Enforced() {
			probe.FailingControls = append(probe.FailingControls, control.ID)
		}
	}
	h.Probes = slices.Clone(h.Probes) // the caller's record shares the old ones
	h.Probes[i] = probe
	return nil
}

func (h *Host) converge(e schemas.HostEvent) error {
	if err := expectRunning(e, h.Target); err != nil {
		return err
	}
	if e.At.Before(h.SoakDue()) {
		return fmt.Errorf("%w: the soak has %s to go", ErrInvariant, h.SoakDue().Sub(e.At))
	}
	if !h.healthy() {
		return fmt.Errorf("%w: not every enforced probe has passed", ErrInvariant)
	}
	h.State = schemas.HostConverged
	return nil
}

func expectRunning(e schemas.HostEvent, want string) error {
	if e.Closure != want {
		return fmt.Errorf("%w: the host runs %q, not %q", ErrInvariant, e.Closure, want)
	}
	return nil
}

// clip bounds a reason. Converting to runes mends bad UTF-8 just as encoding
// the event does, so that the agent and the mirror keep the same text.
func clip(reason string) string {
	runes := []rune(strings.TrimSpace(reason))
	if len(runes) > maxReason {
		return string(runes[:maxReason]) + "…"
	}
	return string(runes)
}
