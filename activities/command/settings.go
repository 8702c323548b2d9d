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
	// Environ is what commands on the worker start from. See Inherit.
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

// credentials are the variables that Kedge and its clients read for themselves.
// A pattern never passes them; only their own name does.
var credentials = strings.Fields(`KEDGE_* TEMPORAL_* NATS_* PG* AWS_* AZURE_* GOOGLE_APPLICATION_CREDENTIALS OTEL_*`)

// Inherit keeps the part of a worker's environment that commands may see: the
// usual variables, and those that match one of the further names or patterns.
func Inherit(environ []string, further ...string) []string {
	allowed := slices.Clone(inherited)
	for _, pattern := range further {
		allowed = append(allowed, strings.TrimSpace(pattern))
	}
	return slices.DeleteFunc(slices.Clone(environ), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return !passes(name, allowed)
	})
}

func passes(name string, allowed []string) bool {
	matches := func(pattern string) bool {
		matched, _ := path.Match(pattern, name) // a malformed pattern matches nothing
		return matched
	}
	return slices.Contains(allowed, name) || slices.ContainsFunc(allowed, matches) && !slices.ContainsFunc(credentials, matches)
}
