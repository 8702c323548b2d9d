package settings

// Results are the settings of the result tier.
type Results struct{}
