package schemas

import "time"

// HostState is where one host stands in one rollout.
type HostState string

// The states of a host.
const (
	HostPending    HostState = "pending"    // has not taken its dispatch
	HostActivating HostState = "activating" // is fetching or switching
	HostDeferred   HostState = "deferred"   // has staged the release and awaits a reboot
	HostSoaking    HostState = "soaking"    // runs the release under its probes
	HostConverged  HostState = "converged"
	HostFailed     HostState = "failed"
	HostReverted   HostState = "reverted"   // failed, and runs its prior release again
	HostSuperseded HostState = "superseded" // took a newer dispatch before it converged
)

// HostEventKind says what happened on a host.
type HostEventKind string

// The kinds of host event, with the fields that each one sets.
const (
	DispatchAck           HostEventKind = "DispatchAck"           // Closure: the release to fall back to, if any
	DispatchReject        HostEventKind = "DispatchReject"        // Reason
	ActivationStarted     HostEventKind = "ActivationStarted"     // from here on a failure needs a rollback
	ActivationDeferred    HostEventKind = "ActivationDeferred"    // Reason: what needs the reboot
	ActivationCompleted   HostEventKind = "ActivationCompleted"   // Closure: seen running
	ActivationFailed      HostEventKind = "ActivationFailed"      // Reason, ExitCode
	ProbeTopologyDeclared HostEventKind = "ProbeTopologyDeclared" // Probes, which may be none
	ProbeResult           HostEventKind = "ProbeResult"           // Probe, Status, Reason, Controls
	SoakFailed            HostEventKind = "Failed"                // Reason
	SoakConverged         HostEventKind = "Converged"             // Closure: seen running
	RollbackComplete      HostEventKind = "RollbackComplete"      // Closure: seen running
	RollbackFailed        HostEventKind = "RollbackFailed"        // Reason, ExitCode
	DispatchSuperseded    HostEventKind = "Superseded"
)

// HostEvent is one thing that happened on a host during one dispatch.
type HostEvent struct {
	Kind HostEventKind `json:"kind"`
	// Seq counts the dispatch's events from 1, without gaps.
	Seq int `json:"seq"`
	// At is read from the host's clock, and is compared only with that clock.
	At time.Time `json:"at"`

	Closure  string          `json:"closure,omitempty"`
	Reason   string          `json:"reason,omitempty"`
	ExitCode int             `json:"exit_code,omitempty"`
	Probes   []DeclaredProbe `json:"probes,omitempty"`
	Probe    string          `json:"probe,omitempty"`
	Status   ProbeStatus     `json:"status,omitempty"`
	Controls []ControlResult `json:"controls,omitempty"`
}

// ProbeMode says whether a probe's result counts.
type ProbeMode string

// The probe modes.
const (
	ProbeEnforce  ProbeMode = "enforce"
	ProbeObserve  ProbeMode = "observe"
	ProbeDisabled ProbeMode = "disabled"
)

// Enforced reports whether results count. An unknown mode fails safe: it does.
func (m ProbeMode) Enforced() bool { return m != ProbeObserve && m != ProbeDisabled }

// ProbeStatus is a probe's verdict. It is empty until the probe has run.
type ProbeStatus string

// The verdicts.
const (
	ProbePass ProbeStatus = "pass"
	ProbeFail ProbeStatus = "fail"
)

// DeclaredProbe is a probe that a release ships.
type DeclaredProbe struct {
	Name string    `json:"name"`
	Kind string    `json:"kind,omitempty"`
	Mode ProbeMode `json:"mode"`
}

// ControlResult is the verdict on one compliance control within a probe.
type ControlResult struct {
	ID     string      `json:"id"`
	Status ProbeStatus `json:"status"`
	Mode   ProbeMode   `json:"mode,omitempty"` // the probe's own when empty
}
