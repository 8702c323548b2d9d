package manifest

import (
	"cmp"
	"time"
)

// SchemaVersion is the only version of the manifest and trust formats.
const SchemaVersion = 1

// Fleet is the content of a fleet.resolved.json.
type Fleet struct {
	SchemaVersion     int                `json:"schemaVersion"`
	Hosts             map[string]Host    `json:"hosts"`
	Channels          map[string]Channel `json:"channels"`
	RolloutPolicies   map[string]Policy  `json:"rolloutPolicies"`
	Waves             map[string][]Wave  `json:"waves"` // by channel
	Edges             []Edge             `json:"edges"`
	ChannelEdges      []Edge             `json:"channelEdges"`
	DisruptionBudgets []Budget           `json:"disruptionBudgets"`
	Meta              Meta               `json:"meta"`
}

// Host is one machine of the fleet.
type Host struct {
	System  string   `json:"system"`
	Tags    []string `json:"tags"`
	Channel string   `json:"channel"`
	// ClosureHash names the release: a store path's base name, or
	// "sha256-<hex>" for an archive. Empty leaves the host out of rollouts.
	ClosureHash string `json:"closureHash,omitempty"`
	// Pubkey is an OpenSSH ed25519 key. When set, the host enrols with it alone.
	Pubkey string `json:"pubkey,omitempty"`
	Pin    *Pin   `json:"pin,omitempty"`
}

// Pin records why a host's release is held back. It is informational.
type Pin struct {
	Commit    string `json:"commit"`
	Reason    string `json:"reason"`
	ExpiresAt string `json:"expiresAt,omitempty"`
}

// Channel is a group of hosts that roll out together.
type Channel struct {
	RolloutPolicy            string `json:"rolloutPolicy"`
	ReconcileIntervalMinutes int    `json:"reconcileIntervalMinutes"`
	SigningIntervalMinutes   int    `json:"signingIntervalMinutes"`
	// FreshnessWindow is how long a signature stays good, in minutes.
	FreshnessWindow int `json:"freshnessWindow"`
}

// Freshness is the channel's freshness window.
func (c Channel) Freshness() time.Duration { return time.Duration(c.FreshnessWindow) * time.Minute }

// FailurePolicy says what a host does when its release fails.
type FailurePolicy string

// The failure policies. Either one stops the rollout.
const (
	Halt            FailurePolicy = "halt"
	RollbackAndHalt FailurePolicy = "rollback-and-halt"
)

// OfflinePolicy says what a rollout does about a host that does not answer.
type OfflinePolicy string

// The offline policies.
const (
	OfflineWait OfflinePolicy = "wait" // the host holds its wave
	OfflineSkip OfflinePolicy = "skip" // the rollout goes on and the host catches up
)

// Policy says how a channel's releases go out. Read the optional fields
// through the methods, which supply the defaults.
type Policy struct {
	Strategy        string        `json:"strategy"`
	Waves           []PolicyWave  `json:"waves"`
	HealthGate      HealthGate    `json:"healthGate"`
	OnHealthFailure FailurePolicy `json:"onHealthFailure"`

	// These are not part of nixfleet's format, which ignores them.
	FailureThresholdSeconds   *int          `json:"failureThresholdSeconds,omitempty"`
	ActivationDeadlineSeconds int           `json:"activationDeadlineSeconds,omitempty"`
	OnOffline                 OfflinePolicy `json:"onOffline,omitempty"`
	OfflineAfterSeconds       int           `json:"offlineAfterSeconds,omitempty"`
}

// OnFailure is the failure policy: rollback-and-halt by default.
func (p Policy) OnFailure() FailurePolicy { return cmp.Or(p.OnHealthFailure, RollbackAndHalt) }

// FailureThreshold is how long an enforced probe may keep failing before the
// release has failed: a minute by default.
func (p Policy) FailureThreshold() time.Duration {
	if p.FailureThresholdSeconds == nil {
		return time.Minute
	}
	return seconds(*p.FailureThresholdSeconds)
}

// ActivationDeadline is how long an activation may take: six minutes by default.
func (p Policy) ActivationDeadline() time.Duration {
	return seconds(cmp.Or(p.ActivationDeadlineSeconds, 360))
}

// Offline is the offline policy: wait by default.
func (p Policy) Offline() OfflinePolicy { return cmp.Or(p.OnOffline, OfflineWait) }

// OfflineAfter is the silence after which a host is offline: three minutes by default.
func (p Policy) OfflineAfter() time.Duration { return seconds(cmp.Or(p.OfflineAfterSeconds, 180)) }

// HealthGate is carried for nixfleet's sake. Probes decide a host's health.
type HealthGate struct {
	SystemdFailedUnits *struct {
		Max int `json:"max"`
	} `json:"systemdFailedUnits,omitempty"`
}

// PolicyWave is a wave before its selector is expanded.
type PolicyWave struct {
	Selector    Selector `json:"selector"`
	SoakMinutes int      `json:"soakMinutes"`
	SoakSeconds int      `json:"soakSeconds,omitempty"`
}

// Wave is a wave with its selector expanded. Hosts may name hosts of other
// channels and of earlier waves: a host belongs to the first wave of its own
// channel that lists it.
type Wave struct {
	Hosts       []string `json:"hosts"`
	SoakMinutes int      `json:"soakMinutes"`
	SoakSeconds int      `json:"soakSeconds,omitempty"`
}

// Soak is how long a host of the wave must run its release before it converges.
func (w Wave) Soak() time.Duration { return seconds(60*w.SoakMinutes + w.SoakSeconds) }

// Edge orders two hosts or two channels: Gates goes before Gated.
type Edge struct {
	Gates  string `json:"gates"`
	Gated  string `json:"gated"`
	Reason string `json:"reason,omitempty"`
}

// Budget caps how many of the selected hosts are disrupted at once.
type Budget struct {
	Selector       Selector `json:"selector"`
	MaxInFlight    *int     `json:"maxInFlight"`
	MaxInFlightPct *int     `json:"maxInFlightPct"`
}

// Limit is the cap for a budget with that many members. A count wins over a
// percentage, which rounds down but never to zero.
func (b Budget) Limit(members int) int {
	switch {
	case b.MaxInFlight != nil:
		return *b.MaxInFlight
	case b.MaxInFlightPct != nil:
		return max(1, members**b.MaxInFlightPct/100)
	}
	return members
}

// Meta says when, and from which commit, a manifest was signed.
type Meta struct {
	SchemaVersion int       `json:"schemaVersion"`
	SignedAt      time.Time `json:"signedAt,omitzero"` // zero until signed
	// CICommit is the ref of the rollouts that the manifest opens.
	CICommit string `json:"ciCommit,omitempty"`
	// SignatureAlgorithm is informational: the trusted key decides.
	SignatureAlgorithm Algorithm `json:"signatureAlgorithm,omitempty"`
	// HostIndex lets a host verify its own assignment without the rest.
	HostIndex *HostIndex `json:"hostIndex,omitempty"`
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
