package schemas

import (
	"encoding/json"
	"time"
)

// The version of the protocol between kedge-agent and the API. Agents send it
// with every request; any other number is answered with 426.
const (
	AgentProtocolHeader  = "X-Kedge-Protocol"
	AgentProtocolVersion = "1"
)

// The agents' routes. All need a host's client certificate. A 4xx answer
// carries an APIError and is final; anything else may be tried again.
const (
	// AgentDispatchPath is a long poll: GET ?wait=SECONDS gives a Dispatch, or 204.
	AgentDispatchPath = "/v1/agent/dispatch"
	// AgentEventsPath takes an EventBatch and gives an EventReceipt once it is durable.
	AgentEventsPath = "/v1/agent/events"
	// AgentHeartbeatPath takes a Heartbeat and gives a HeartbeatReply.
	AgentHeartbeatPath = "/v1/agent/heartbeat"
	// ManifestsPath, followed by a digest or "latest", gives a SignedManifest.
	ManifestsPath = "/v1/manifests/"
)

// Limits of the agents' routes.
const (
	MaxDispatchWait   = time.Minute
	MaxEventsPerBatch = 256
	MaxAgentBodyBytes = 512 << 10
)

// APIError is the body of a refusal on the routes of agents, operators and peers.
type APIError struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Codes of the refusals of an EventBatch.
const (
	// CodeDispatchWithdrawn (409) says that the dispatch is unknown or no longer
	// stands. The agent forgets it and activates nothing.
	CodeDispatchWithdrawn = "dispatch_withdrawn"
	// CodeEventRefused (422) says that the reducer refused one of the events.
	CodeEventRefused = "event_refused"
)

// Dispatch offers a host its turn. It decides only when: the agent takes the
// release and the policy from the signed manifest, and rejects a dispatch that
// disagrees with it.
//
// The host may activate only once its DispatchAck has been accepted. Until
// then the offer can be withdrawn and its place in the budgets given away.
type Dispatch struct {
	// ID is opaque and names one offer to this host. A retry has a new one.
	ID            string    `json:"dispatch_id"`
	Hostname      string    `json:"hostname"`
	RolloutID     string    `json:"rollout_id"`
	TargetClosure string    `json:"target_closure"`
	EnqueuedAt    time.Time `json:"enqueued_at"`
	// Manifest is the digest of the newest signed manifest of the rollout.
	Manifest string `json:"manifest"`
	// Excerpt proves the host's assignment without the rest of the manifest.
	// It is absent when the signer embedded no host index.
	Excerpt json.RawMessage `json:"excerpt,omitempty"`
}

// SignedManifest is a manifest, byte for byte, with its signature.
type SignedManifest struct {
	Manifest  []byte `json:"manifest"`
	Signature []byte `json:"signature"`
}

// EventBatch is consecutive events of one dispatch. It is stored whole or not
// at all, and events that are already stored are passed over.
type EventBatch struct {
	Hostname   string      `json:"hostname"`
	RolloutID  string      `json:"rollout_id"`
	DispatchID string      `json:"dispatch_id"`
	Events     []HostEvent `json:"events"`
}

// EventReceipt says that every event up to LastSeq is durable.
type EventReceipt struct {
	LastSeq int `json:"last_seq"`
}

// Heartbeat tells operators that a host is alive. It never changes a rollout.
type Heartbeat struct {
	Hostname       string    `json:"hostname"`
	CurrentClosure string    `json:"current_closure,omitempty"`
	AgentVersion   string    `json:"agent_version,omitempty"`
	At             time.Time `json:"at"`
}

// HeartbeatReply carries the API's clock, so that an agent can warn of skew.
type HeartbeatReply struct {
	ReceivedAt time.Time `json:"received_at"`
}
