package schemas

// WorkflowHostRollout rolls one channel's hosts onto a signed manifest. Its
// result is a RolloutSummary, and it fails unless the rollout converges.
const WorkflowHostRollout = "HostRollout"

// HostRolloutInput starts a HostRollout.
//
// Given a channel alone, it joins the channel's rollout, or retries it if it
// has failed or was aborted.
type HostRolloutInput struct {
	Channel string `json:"channel"`
	// Manifest names a stored ManifestBundle, to be verified and published for
	// this channel. Other channels stay on what they have.
	Manifest string `json:"manifest,omitempty"`
	Actor    string `json:"actor,omitempty"`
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
