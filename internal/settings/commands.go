package settings

import "time"

// Commands are the settings of running commands.
type Commands struct {
	PassEnv           []string      `flag:"pass-env" for:"worker" usage:"let commands see the worker's variables that match 'PATTERN'"`
	SSHConfig         string        `flag:"ssh-config" for:"worker" usage:"reach servers with the ssh configuration in 'FILE' (default: the user's own)"`
	SSHStateDir       string        `flag:"ssh-state-dir" for:"worker" usage:"keep the supervisor's files in 'DIR' on servers (default: $XDG_STATE_HOME/kedge/supervisor)"`
	SSHConnectTimeout time.Duration `flag:"ssh-connect-timeout" for:"worker" default:"15s" usage:"fail a command that has not started once its server has been out of reach for 'TIME'"`
	SSHOutageTimeout  time.Duration `flag:"ssh-outage-timeout" for:"worker" default:"10m" usage:"put a command that has started in doubt once its server has been out of reach for 'TIME'"`
}
