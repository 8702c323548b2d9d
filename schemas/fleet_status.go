package schemas

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// RolloutState is where a run of a rollout stands.
type RolloutState string

// The states of a rollout. In the last four nothing more is dispatched, though
// hosts that are in flight still settle.
const (
	RolloutActive     RolloutState = "active"
	RolloutPaused     RolloutState = "paused"
	RolloutConverged  RolloutState = "converged"
	RolloutFailed     RolloutState = "failed"
	RolloutAborted    RolloutState = "aborted"
	RolloutSuperseded RolloutState = "superseded"
)

// Gate names what holds a host back.
type Gate string

// The gates, in the order in which they are asked.
const (
	GateUnstaged   Gate = "wave-promotion-host-unstaged"
	GateHalted     Gate = "halted"
	GatePaused     Gate = "paused"
	GateOffline    Gate = "offline"
	GateQuarantine Gate = "quarantine"
	GateFreshness  Gate = "manifest-freshness"
	GateChannel    Gate = "channel-edges"
	GateWave       Gate = "wave-promotion"
	GateHostEdge   Gate = "host-edge"
	GateHostBusy   Gate = "host-busy"
	GateBudget     Gate = "disruption-budget"
	GateCompliance Gate = "compliance-wave"
)

// FleetStatus is what `kedge fleet status` and GET /v1/operator/status show.
type FleetStatus struct {
	// Manifest is the digest of the newest published manifest.
	Manifest string    `json:"manifest,omitempty"`
	SignedAt time.Time `json:"signed_at,omitzero"`
	// Rollouts are each channel's current run, and older runs that still settle.
	Rollouts   []RolloutStatus `json:"rollouts"`
	Quarantine []Quarantine    `json:"quarantine"`
}

// RolloutSummary is a run without its hosts, so its size is bounded.
type RolloutSummary struct {
	RolloutID string       `json:"rollout_id"`
	Channel   string       `json:"channel"`
	Ref       string       `json:"ref"`
	Execution ID           `json:"execution_id"`
	State     RolloutState `json:"state"`
	Reason    string       `json:"reason,omitempty"`
	OpenedAt  time.Time    `json:"opened_at"`
	// ClosedAt is zero until the last host in flight has settled.
	ClosedAt time.Time  `json:"closed_at,omitzero"`
	Wave     int        `json:"wave"` // from 1
	Waves    int        `json:"waves"`
	Counts   HostCounts `json:"counts"`
	// WaitingFor is set for as long as the run is open.
	WaitingFor string `json:"waiting_for,omitempty"`
	// NeedsOperator is true when the run cannot go on by itself.
	NeedsOperator bool          `json:"needs_operator,omitempty"`
	Failures      []HostFailure `json:"failures,omitempty"` // the first few
}

// Closed reports whether the run has ended and all its hosts have settled.
func (r RolloutSummary) Closed() bool { return !r.ClosedAt.IsZero() }

// String is one line, as in "prod@1f2e active, wave 2 of 3: 1 converged, 4 soaking".
func (r RolloutSummary) String() string {
	line := r.RolloutID + " " + string(r.State)
	if r.Waves > 1 && r.State != RolloutConverged {
		line += fmt.Sprintf(", wave %d of %d", r.Wave, r.Waves)
	}
	return line + ": " + r.Counts.String()
}

// Wait says what an open run waits for.
func (r RolloutSummary) Wait() Wait {
	wait := Wait{Code: "rollout_in_progress", Reason: r.RolloutID + " waits for " + r.WaitingFor, Operator: r.NeedsOperator}
	if r.NeedsOperator {
		wait.Code, wait.Remedy = "rollout_held", "`kedge fleet status "+r.RolloutID+"` shows each host"
	}
	return wait
}

// ExecutionStatus is the status that the run's execution has, or is about to.
func (r RolloutSummary) ExecutionStatus() Status {
	switch {
	case r.NeedsOperator:
		return StatusWaiting
	case !r.Closed():
		return StatusRunning
	case r.State == RolloutConverged:
		return StatusSucceeded
	}
	return StatusFailed
}

// Err says why a run stopped short of converging. It is nil for any other run.
func (r RolloutSummary) Err() error {
	problem := Diagnostic{Code: "rollout_" + string(r.State), Severity: SeverityError}
	switch r.State {
	case RolloutFailed:
		problem.Message = r.RolloutID + " failed on " + r.Reason
		problem.Remedy = "publish a fixed release, or run `kedge rollout retry " + r.RolloutID + "`"
	case RolloutAborted:
		problem.Message = r.RolloutID + " was " + r.Reason
		problem.Remedy = "`kedge rollout retry " + r.RolloutID + "` runs it again"
	case RolloutSuperseded:
		problem.Message = r.RolloutID + " was superseded: " + r.Reason
	default:
		return nil
	}
	return problem
}

// RolloutStatus is a run with its hosts.
type RolloutStatus struct {
	RolloutSummary
	Hosts []HostStatus `json:"hosts"`
}

// HostCounts divides a run's hosts: the other fields add up to Total.
type HostCounts struct {
	Total      int `json:"total"`
	Pending    int `json:"pending"`
	Activating int `json:"activating"`
	Deferred   int `json:"deferred"`
	Soaking    int `json:"soaking"`
	Converged  int `json:"converged"`
	Failed     int `json:"failed"`
	Reverted   int `json:"reverted"`
	Superseded int `json:"superseded"`
	Skipped    int `json:"skipped"`
	Unstaged   int `json:"unstaged"`
}

// StateCount is one field of HostCounts.
type StateCount struct {
	State string
	Hosts int
}

// ByState lists the counts, those furthest along first.
func (c HostCounts) ByState() []StateCount {
	return []StateCount{
		{"converged", c.Converged}, {"failed", c.Failed}, {"reverted", c.Reverted}, {"superseded", c.Superseded},
		{"soaking", c.Soaking}, {"deferred", c.Deferred}, {"activating", c.Activating},
		{"pending", c.Pending}, {"skipped", c.Skipped}, {"unstaged", c.Unstaged},
	}
}

// String gives the counts that are not zero, as in "2 converged, 3 pending".
func (c HostCounts) String() string {
	var parts []string
	for _, count := range c.ByState() {
		if count.Hosts > 0 {
			parts = append(parts, strconv.Itoa(count.Hosts)+" "+count.State)
		}
	}
	return strings.Join(parts, ", ")
}

// HostStatus is one host in one run.
type HostStatus struct {
	Host  string    `json:"host"`
	State HostState `json:"state"`
	// Wave counts from 1, and is 0 for a host in no wave.
	Wave    int    `json:"wave"`
	Target  string `json:"target_closure"`
	Current string `json:"current_closure,omitempty"`
	// Gate holds a pending host. It is empty once the host has been dispatched.
	Gate   Gate   `json:"gate,omitempty"`
	Reason string `json:"reason,omitempty"`
	// Outstanding are the enforced probes and controls that fail now.
	Outstanding []string  `json:"outstanding,omitempty"`
	LastSeen    time.Time `json:"last_seen,omitzero"`
}

// HostFailure says why a host failed.
type HostFailure struct {
	Host   string `json:"host"`
	Reason string `json:"reason"`
	// Current is the release that it was left on, if that is known.
	Current string `json:"current_closure,omitempty"`
}

// Quarantine keeps a closure that failed on one host from the channel's others.
type Quarantine struct {
	Channel   string    `json:"channel"`
	Closure   string    `json:"closure"`
	RolloutID string    `json:"rollout_id"`
	Execution ID        `json:"execution_id"`
	Host      string    `json:"host"`
	Reason    string    `json:"reason"`
	At        time.Time `json:"at"`
}

// RolloutForecast is the order in which a channel's hosts would go if all were healthy.
type RolloutForecast struct {
	Channel   string `json:"channel"`
	RolloutID string `json:"rollout_id"`
	// Batches are the groups of hosts that would be in flight together.
	Batches [][]string `json:"batches"`
	// Steps numbers each batch on a scale that all channels share, from 1.
	Steps []int `json:"steps"`
	// Held are the hosts that would never go.
	Held []HostStatus `json:"held,omitempty"`
}

// ReplayDelay makes one recorded event of one host happen later.
type ReplayDelay struct {
	Host string
	Seq  int
	By   time.Duration
}

// HostReplay is one host's events, run through the reducer again.
type HostReplay struct {
	Host string `json:"host"`
	// State is where the replay ends. It differs from Recorded only after a delay.
	State    HostState    `json:"state"`
	Recorded HostState    `json:"recorded_state"`
	Steps    []ReplayStep `json:"steps"`
}

// ReplayStep is one event and what the reducer made of it.
type ReplayStep struct {
	Event   HostEvent `json:"event"`
	From    HostState `json:"from"`
	To      HostState `json:"to"`
	Effects []string  `json:"effects,omitempty"`
	Refused string    `json:"refused,omitempty"`
}

// RolloutReplay is a rollout's events, run through the reducer again.
type RolloutReplay struct {
	RolloutID string       `json:"rollout_id"`
	Execution ID           `json:"execution_id"`
	Hosts     []HostReplay `json:"hosts"`
}

// PublishReport says what became of a published manifest.
type PublishReport struct {
	Manifest string `json:"manifest"`
	Ref      string `json:"ref"`
	// Changed is false when the manifest was in force already.
	Changed  bool             `json:"changed"`
	Rollouts []RolloutSummary `json:"rollouts"`
}
