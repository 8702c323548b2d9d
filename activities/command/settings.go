package command

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/supervisor"
)

// Settings is how a worker runs commands.
type Settings struct {
	// Environ is what commands on the worker start from.
	Environ []string
	SSH     supervisor.SSHOptions
	// ConnectPatience is how long a server may fail to answer before a command
	// that has not started fails.
	ConnectPatience time.Duration
	// OutagePatience is how long before one that may have started is in doubt.
	OutagePatience time.Duration
}

// inherited lists the worker's variables that commands see. It is a list of what
// is allowed, because a worker's environment also holds Kedge's credentials and
// the secrets of other steps, which no masking would cover.
var inherited = strings.Fields(`PATH HOME USER LOGNAME SHELL TMPDIR TZ LANG LANGUAGE LC_* XDG_*
	SSH_AUTH_SOCK SSL_CERT_FILE SSL_CERT_DIR LD_LIBRARY_PATH KUBECONFIG DOCKER_HOST
	HTTP_PROXY HTTPS_PROXY NO_PROXY http_proxy https_proxy no_proxy`)

// SettingsFrom reads the settings from a worker's environment.
func SettingsFrom(environ []string) Settings {
	values := map[string]string{}
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		values[name] = value
	}
	allowed := slices.Concat(inherited, strings.Fields(strings.ReplaceAll(values["KEDGE_PASS_ENV"], ",", " ")))
	return Settings{
		Environ: slices.DeleteFunc(slices.Clone(environ), func(entry string) bool {
			name, _, _ := strings.Cut(entry, "=")
			return !passes(name, allowed)
		}),
		SSH:             supervisor.SSHOptions{ConfigFile: values["KEDGE_SSH_CONFIG"], StateDir: values["KEDGE_SSH_STATE_DIR"]},
		ConnectPatience: 15 * time.Second,
		OutagePatience:  10 * time.Minute,
	}
}

// credentials are the variables that Kedge and its clients read for themselves.
// A pattern never passes them; only their own name does.
var credentials = strings.Fields(`KEDGE_* TEMPORAL_* NATS_* PG* AWS_* AZURE_* GOOGLE_APPLICATION_CREDENTIALS OTEL_*`)

func passes(name string, allowed []string) bool {
	matches := func(pattern string) bool {
		matched, _ := path.Match(pattern, name) // a malformed pattern matches nothing
		return matched
	}
	return slices.Contains(allowed, name) || slices.ContainsFunc(allowed, matches) && !slices.ContainsFunc(credentials, matches)
}
