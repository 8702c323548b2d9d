package settings

// Fleet are the settings of host rollouts.
type Fleet struct{}
