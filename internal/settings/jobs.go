package settings

// Jobs are the settings of jobs and federation.
type Jobs struct{}
