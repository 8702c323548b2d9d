package rollout

import (
	"fmt"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Policy is the part of a signed manifest that governs one host.
type Policy struct {
	// Soak is counted from the end of the activation.
	Soak time.Duration `json:"soak"`
	// FailureThreshold is how long one enforced probe may fail without a pass.
	FailureThreshold time.Duration `json:"failure_threshold"`
	// ActivationDeadline is counted from the acknowledgement.
	ActivationDeadline time.Duration `json:"activation_deadline"`
	// Rollback is true under rollback-and-halt.
	Rollback bool `json:"rollback"`
}

// Host is the record of one dispatch to one host. It survives a round trip
// through JSON, and only Step changes it.
type Host struct {
	State  schemas.HostState `json:"state"`
	Target string            `json:"target"`
	Policy Policy            `json:"policy"`
	// Prior is the release to fall back to: empty if there is none.
	Prior string `json:"prior,omitempty"`
	// Current is the release last seen running: empty if none was seen.
	Current string `json:"current,omitempty"`
	LastSeq int    `json:"last_seq"`

	AckedAt     time.Time `json:"acked_at,omitzero"`
	ActivatedAt time.Time `json:"activated_at,omitzero"`
	// Started is true once the activation may have changed the host.
	Started bool `json:"started,omitempty"`
	// RollingBack is true from a failure until its rollback has ended.
	RollingBack bool `json:"rolling_back,omitempty"`
	// Reason says why the host failed or was deferred.
	Reason string `json:"reason,omitempty"`

	// Declared tells a release without probes from one that has yet to list them.
	Declared bool    `json:"declared,omitempty"`
	Probes   []Probe `json:"probes,omitempty"`
}

// Probe is a declared probe and its latest result.
type Probe struct {
	Name   string              `json:"name"`
	Mode   schemas.ProbeMode   `json:"mode"`
	Status schemas.ProbeStatus `json:"status,omitempty"`
	Reason string              `json:"reason,omitempty"`
	// FailingSince is the first failure since the last pass.
	FailingSince time.Time `json:"failing_since,omitzero"`
	// FailingControls are the enforced controls that the latest result failed.
	FailingControls []string `json:"failing_controls,omitempty"`
}

// NewHost returns the record of a host that has yet to take its dispatch.
func NewHost(target string, policy Policy) Host {
	return Host{State: schemas.HostPending, Target: target, Policy: policy}
}

// Next returns the host's next event, for the caller to fill in.
func (h Host) Next(kind schemas.HostEventKind, now time.Time) schemas.HostEvent {
	return schemas.HostEvent{Kind: kind, Seq: h.LastSeq + 1, At: now.UTC()}
}

// Busy reports whether the host is switching releases, forwards or back. A
// busy host takes no other dispatch.
func (h Host) Busy() bool { return h.State == schemas.HostActivating || h.RollingBack }

// InFlight reports whether the host has taken its dispatch and not yet settled.
func (h Host) InFlight() bool {
	return h.Busy() || h.State == schemas.HostSoaking || h.State == schemas.HostDeferred
}

// Outstanding returns the enforced controls that are failing now, each once.
// A failing probe that names no control counts under its own name.
func (h Host) Outstanding() []string {
	var names []string
	for _, p := range h.Probes {
		names = append(names, p.FailingControls...)
		if p.failing() && len(p.FailingControls) == 0 {
			names = append(names, p.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// SoakDue is when the soak ends. It means nothing before the activation has.
func (h Host) SoakDue() time.Time { return h.ActivatedAt.Add(h.Policy.Soak) }

// Due returns the event that time alone has made due: a missed activation
// deadline, a sustained probe failure, or convergence. The agent asks after
// every step and again at NextDue.
func (h Host) Due(now time.Time) (schemas.HostEvent, bool) {
	at, ok := h.NextDue()
	if !ok || now.Before(at) {
		return schemas.HostEvent{}, false
	}
	if h.State == schemas.HostActivating {
		event := h.Next(schemas.ActivationFailed, now)
		event.Reason = fmt.Sprintf("the activation did not end within %s", h.Policy.ActivationDeadline)
		return event, true
	}
	if probe, failing := h.longestFailing(); failing {
		event := h.Next(schemas.SoakFailed, now)
		event.Reason = fmt.Sprintf("probe %s failed for %s: %s", probe.Name, h.Policy.FailureThreshold, probe.Reason)
		return event, true
	}
	event := h.Next(schemas.SoakConverged, now)
	event.Closure = h.Current
	return event, true
}

// NextDue returns when Due will have an event if nothing else happens first.
func (h Host) NextDue() (time.Time, bool) {
	switch h.State {
	case schemas.HostActivating:
		return h.AckedAt.Add(h.Policy.ActivationDeadline), true
	case schemas.HostSoaking:
		if probe, failing := h.longestFailing(); failing {
			return probe.FailingSince.Add(h.Policy.FailureThreshold), true
		}
		if h.healthy() {
			return h.SoakDue(), true
		}
	}
	return time.Time{}, false
}

// AwaitsProbe reports whether some enforced probe has yet to give its first result.
func (h Host) AwaitsProbe() bool {
	return !h.Declared || slices.ContainsFunc(h.Probes, func(p Probe) bool { return p.Mode.Enforced() && p.Status == "" })
}

// healthy reports whether every enforced probe has passed. No data is not a pass.
func (h Host) healthy() bool {
	return h.Declared && !slices.ContainsFunc(h.Probes, func(p Probe) bool {
		return p.Mode.Enforced() && p.Status != schemas.ProbePass
	})
}

func (h Host) longestFailing() (longest Probe, found bool) {
	for _, p := range h.Probes {
		if p.failing() && (!found || p.FailingSince.Before(longest.FailingSince)) {
			longest, found = p, true
		}
	}
	return longest, found
}

func (p Probe) failing() bool { return p.Mode.Enforced() && p.Status == schemas.ProbeFail }
