package schemas

import "time"

// WorkflowHostRollout rolls one channel's hosts onto a signed manifest. Its
// result is a RolloutSummary, and it fails unless the rollout converges.
const WorkflowHostRollout = "HostRollout"

// HostRolloutInput starts a HostRollout.
//
// Given a channel alone, it joins the channel's rollout, or retries it if it
// has failed or was aborted.
type HostRolloutInput struct {
	ExecutionID ID     `json:"execution_id,omitempty"`
	Channel     string `json:"channel"`
	// Manifest names a stored ManifestBundle, to be verified and published for
	// this channel. Other channels stay on what they have.
	Manifest string `json:"manifest,omitempty"`
	Actor    string `json:"actor,omitempty"`
}

// The activities of a HostRollout.
const (
	ActivityJoinRollout    = "JoinRollout"    // Step, HostRolloutInput → Outcome, whose value is the ID of a run
	ActivitySurveyRollout  = "SurveyRollout"  // ID → RolloutSurvey
	ActivityDispatchHosts  = "DispatchHosts"  // Step, whose frame is the batch → Outcome
	ActivityAbandonRollout = "AbandonRollout" // ID
	ActivityWatchRollout   = "WatchRollout"   // RolloutSummary, as last seen → RolloutSummary
)

// RolloutSurvey is what a HostRollout needs to know of its own run.
type RolloutSurvey struct {
	// Summary is nil if the execution has no run.
	Summary *RolloutSummary `json:"summary,omitempty"`
	// Batches counts the dispatches so far, and Ready says that another is due.
	Batches int  `json:"batches"`
	Ready   bool `json:"ready,omitempty"`
	// Patience is the time until a silent host's deadline, or zero if none has one.
	Patience time.Duration `json:"patience,omitempty"`
	// NoAPI is true when no API server answers, so that no host can be heard.
	NoAPI bool `json:"no_api,omitempty"`
}

// ManifestBundleFormat is the version of ManifestBundle that this release writes.
const ManifestBundleFormat = 1

// ManifestBundle is a signed manifest as the store keeps it.
type ManifestBundle struct {
	Format int `json:"format_version"`
	SignedManifest
	// Trust is a trust.json. It counts only on a worker that has none of its own.
	Trust []byte `json:"trust,omitempty"`
}

// NewManifestBundle returns the bytes to store for HostRolloutInput.Manifest.
func NewManifestBundle(manifest, signature, trust []byte) ([]byte, error) {
	return EncodeJSON(ManifestBundle{ManifestBundleFormat, SignedManifest{manifest, signature}, trust})
}
