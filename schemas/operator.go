package schemas

// The operators' routes for rollouts. All need an operator's client certificate.
const (
	// OperatorStatusPath gives a FleetStatus.
	OperatorStatusPath = "/v1/operator/status"
	// OperatorManifestsPath takes a SignedManifest and gives a PublishReport.
	OperatorManifestsPath = "/v1/operator/manifests"
	// OperatorRolloutsPath gives a RolloutList. Under it, NAME gives a
	// RolloutStatus and NAME/replay a RolloutReplay; a POST to NAME/pause,
	// resume, abort or retry takes a Steering and gives a RolloutSummary.
	OperatorRolloutsPath = "/v1/operator/rollouts"
	// OperatorQuarantinePath gives a QuarantineList. A DELETE of CHANNEL or
	// CHANNEL/CLOSURE under it gives a QuarantineCleared.
	OperatorQuarantinePath = "/v1/operator/quarantine"
)

// RolloutList is every run, newest first.
type RolloutList struct {
	Rollouts []RolloutSummary `json:"rollouts"`
}

// QuarantineList is every quarantined release.
type QuarantineList struct {
	Quarantine []Quarantine `json:"quarantine"`
}

// Steering is the optional body of an operator's action.
type Steering struct {
	Reason string `json:"reason,omitempty"`
}
