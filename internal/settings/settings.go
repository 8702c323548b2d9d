// Package settings holds what a Kedge process can be told, and reads it from
// flags, the environment and a config file, in that order of precedence.
//
// A field's tags declare all three:
//
//	flag     the flag; the config file's key is the same with underscores
//	env      the variable, if it is not KEDGE_<FLAG>
//	for      the roles whose commands have the flag; without it, every command that uses the log
//	default  the value where none is given
//	usage    the help; a word in 'QUOTES' names the value
package settings

import (
	"log/slog"
	"time"
)

// Settings are those of one process.
type Settings struct {
	Connection
	Process
	Cluster
	Results
	Fleet
	Enrolment
	Jobs
	Commands
}

// Connection says where the state is.
type Connection struct {
	DataDir           string `flag:"data-dir" usage:"keep local state in 'DIR' (default: $XDG_STATE_HOME/kedge)"`
	NATSURL           string `flag:"nats-url" env:"NATS_URL" usage:"use the JetStream servers at 'URL', not the embedded one"`
	NATSCreds         string `flag:"nats-creds" env:"NATS_CREDS" usage:"log in to NATS with the credentials 'FILE'"`
	NATSCA            string `flag:"nats-ca" env:"NATS_CA" usage:"trust the authority in 'FILE' for NATS"`
	NATSCert          string `flag:"nats-cert" env:"NATS_CERT" usage:"show NATS the client certificate in 'FILE'"`
	NATSKey           string `flag:"nats-key" env:"NATS_KEY" usage:"the 'FILE' with that certificate's key"`
	TemporalAddress   string `flag:"temporal-address" env:"TEMPORAL_ADDRESS" usage:"use the Temporal server at 'HOST:PORT', not the embedded one"`
	TemporalNamespace string `flag:"temporal-namespace" env:"TEMPORAL_NAMESPACE" usage:"the 'NAME' of the namespace on that server"`
	PostgresURL       string `flag:"postgres-url" usage:"project events into the PostgreSQL database at 'URL'"`
	Bucket            string `flag:"bucket" usage:"keep results in the bucket at 'URL' (default: bucket/ in the data dir)"`
}

// Process says how the roles run.
type Process struct {
	LogLevel    slog.Level    `flag:"log-level" for:"worker,bridge,api,serve" default:"info" usage:"log from 'LEVEL' up: debug, info, warn or error"`
	LogFormat   string        `flag:"log-format" for:"worker,bridge,api,serve" default:"text" usage:"write logs as 'FORMAT': text or json"`
	HealthBind  string        `flag:"health-bind" for:"worker,bridge,api" default:"127.0.0.1:0" usage:"serve /healthz, /readyz and /metrics on 'HOST:PORT'"`
	StopTimeout time.Duration `flag:"stop-timeout" for:"worker" default:"20s" usage:"when stopping, give effects that no other worker could take over 'TIME' to end"`
	AllowRoots  []string      `flag:"allow-root" for:"worker" usage:"let a workflow's config_dir name what is under 'DIR' (default: the working directory)"`
	Pool        string        `flag:"pool" for:"worker" default:"default" usage:"belong to the pool 'NAME'"`
	InlineLimit int           `flag:"inline-limit" for:"worker" default:"102400" usage:"keep results of up to 'BYTES' in their events"`
	Bind        string        `flag:"bind" env:"KEDGE_API_BIND" for:"api" usage:"serve the API on 'HOST:PORT' (default: 127.0.0.1:8443)"`
	TLSNames    []string      `flag:"tls-name" for:"api" usage:"a DNS 'NAME' or address by which the API is reached, besides loopback"`
	PKIDir      string        `flag:"pki-dir" for:"api" usage:"keep the certificate authority in 'DIR', which replicas must share (default: pki/ in the data dir)"`
}
