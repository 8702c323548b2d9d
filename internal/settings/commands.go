package settings

// Commands are the settings of running commands.
type Commands struct{}
