package schemas

import "time"

// FleetEvent is the data of an event that the fleet's state is folded from.
// All but HostReport are on the fleet's own chain.
//
// A rollout is one ref on one channel. It has one run, and a further run for
// each retry or catch-up. A run is named by its execution.
type FleetEvent interface{ FleetEventType() string }

// FleetPublished records a verified manifest and what it does to each channel.
type FleetPublished struct {
	Manifest string    `json:"manifest"` // the digest
	Stored   string    `json:"stored"`   // names the bytes and their signature in the store
	Ref      string    `json:"ref"`
	SignedAt time.Time `json:"signed_at"`
	Actor    string    `json:"actor,omitempty"`
	// Opened runs take over their channels.
	Opened []RunOpening `json:"opened,omitempty"`
	// Refreshed channels keep their run, for which this is a newer signature.
	Refreshed []string `json:"refreshed,omitempty"`
	// Retired channels have nothing left to roll out.
	Retired []string `json:"retired,omitempty"`
}

// RunOpening starts a run.
type RunOpening struct {
	Execution ID     `json:"execution_id"`
	Channel   string `json:"channel"`
	// Adopted is true when the execution was running already, and opened the run itself.
	Adopted bool `json:"adopted,omitempty"`
}

// RolloutReopened starts a further run of a channel's rollout.
type RolloutReopened struct {
	RunOpening
	// Roster carries over the hosts that have converged or are still skipped.
	Roster Roster `json:"roster"`
	Cause  string `json:"cause"`
	Actor  string `json:"actor,omitempty"`
}

// Roster holds one letter for each host of a run, in the order of their names.
// It keeps the outcome of ten thousand hosts within one small event.
type Roster string

// HostsDispatched offers hosts their turn and reserves their places in the budgets.
type HostsDispatched struct {
	Execution ID       `json:"execution_id"`
	Batch     int      `json:"batch"` // counts from 1
	Hosts     []string `json:"hosts"`
}

// HostsWithdrawn takes back offers. A host whose acknowledgement is earlier in
// the WAL keeps its turn.
type HostsWithdrawn struct {
	Execution ID       `json:"execution_id"`
	Hosts     []string `json:"hosts"`
	// Skipped is true when the hosts are offline and the run goes on without them.
	Skipped bool `json:"skipped,omitempty"`
}

// HostsExpired gives up on hosts that fell silent in flight.
type HostsExpired struct {
	Execution ID           `json:"execution_id"`
	Hosts     []SilentHost `json:"hosts"`
}

// SilentHost is a host and its last event. A later event voids the expiry.
type SilentHost struct {
	Host    string `json:"host"`
	LastSeq int    `json:"last_seq"`
}

// HostReturned records that a skipped host is asking for work again.
type HostReturned struct {
	Execution ID     `json:"execution_id"`
	Host      string `json:"host"`
}

// SteerAction is what an operator does to a run.
type SteerAction string

// The actions.
const (
	SteerPause  SteerAction = "pause"
	SteerResume SteerAction = "resume"
	SteerAbort  SteerAction = "abort"
)

// RolloutSteered records an operator's action.
type RolloutSteered struct {
	Execution ID          `json:"execution_id"`
	Action    SteerAction `json:"action"`
	Actor     string      `json:"actor,omitempty"`
	Reason    string      `json:"reason,omitempty"`
}

// RolloutClosed ends a run whose hosts have settled. It holds all that later
// decisions need, so that the hosts' own chains can be collected.
type RolloutClosed struct {
	Execution   ID            `json:"execution_id"`
	State       RolloutState  `json:"state"`
	Reason      string        `json:"reason,omitempty"`
	Roster      Roster        `json:"roster"`
	Failures    []HostFailure `json:"failures,omitempty"` // the first few
	Quarantined []Quarantine  `json:"quarantined,omitempty"`
}

// ReleaseQuarantined puts a host's rollback on the fleet's chain, where it
// counts even if the host's run has closed.
type ReleaseQuarantined struct{ Quarantine }

// QuarantineCleared lets closures be dispatched on a channel again.
type QuarantineCleared struct {
	Channel  string   `json:"channel"`
	Closures []string `json:"closures"`
	Actor    string   `json:"actor,omitempty"`
}

// HostReport is a batch of an agent's events, on the host's own chain.
type HostReport struct {
	Execution ID          `json:"execution_id"`
	Host      string      `json:"host"`
	Offer     int         `json:"offer"` // which of the run's offers to the host, from 1
	Events    []HostEvent `json:"events"`
}

// FleetEventType names the event in the WAL.
func (FleetPublished) FleetEventType() string { return "fleet.published" }

// FleetEventType names the event in the WAL.
func (RolloutReopened) FleetEventType() string { return "rollout.reopened" }

// FleetEventType names the event in the WAL.
func (HostsDispatched) FleetEventType() string { return "rollout.dispatched" }

// FleetEventType names the event in the WAL.
func (HostsWithdrawn) FleetEventType() string { return "rollout.withdrawn" }

// FleetEventType names the event in the WAL.
func (HostsExpired) FleetEventType() string { return "rollout.expired" }

// FleetEventType names the event in the WAL.
func (HostReturned) FleetEventType() string { return "rollout.host_returned" }

// FleetEventType names the event in the WAL.
func (RolloutSteered) FleetEventType() string { return "rollout.steered" }

// FleetEventType names the event in the WAL.
func (RolloutClosed) FleetEventType() string { return "rollout.closed" }

// FleetEventType names the event in the WAL.
func (ReleaseQuarantined) FleetEventType() string { return "quarantine.added" }

// FleetEventType names the event in the WAL.
func (QuarantineCleared) FleetEventType() string { return "quarantine.cleared" }

// FleetEventType names the event in the WAL.
func (HostReport) FleetEventType() string { return "host.reported" }
