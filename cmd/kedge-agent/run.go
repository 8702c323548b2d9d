package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/agent/archive"
	"github.com/kedgeworks/kedge/internal/agent/nixos"
	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/internal/version"
)

const runExample = "kedge-agent run --server kedge.example.com:8443 --ca ca.pem --trust trust.json --token-file token --source https://releases.example.com"

func variableOf(flag string) string {
	return "KEDGE_AGENT_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func setting(name, fallback, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: fallback, Usage: usage, EnvVars: []string{variableOf(name)}}
}

func stateDirSetting() cli.Flag {
	return setting("state-dir", "/var/lib/kedge-agent", "keep the agent's state and credentials in `DIR`")
}

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", Usage: "take dispatches, activate releases, probe them, and roll back those that fail",
		Description: "Example:\n  " + runExample,
		Flags: []cli.Flag{
			setting("server", "", "the control plane's API, as `HOST:PORT` or an https URL"),
			setting("hostname", "", "this host's `NAME` in the manifest (default: the system's)"),
			setting("trust", "/etc/kedge/trust.json", "trust the release keys in `FILE`"),
			setting("ca", "", "trust the control plane's authority in `FILE` (default: the trust file's rootCaPem)"),
			setting("token", "", "enrol with this one-time `TOKEN`"),
			setting("token-file", "", "enrol with the one-time token in `FILE`"),
			setting("key", "", "enrol with the private key in `FILE`, such as the SSH host key (default: a new one)"),
			stateDirSetting(),
			setting("driver", "archive", "install releases of this `KIND`: archive or nixos"),
			setting("source", "", "archive: fetch releases from this `URL` or directory"),
			setting("root", "", "archive: unpack releases under `DIR` (default: /opt/kedge); nixos: the system's root (default: /)"),
			setting("heartbeat", "1m", "report to the control plane every `TIME`"),
			setting("log-format", "text", "write logs as `FORMAT`: text or json"),
		},
		Action: run,
	}
}

func run(c *cli.Context) (err error) {
	config := agent.Config{
		Server: c.String("server"), Hostname: c.String("hostname"), StateDir: c.String("state-dir"),
		TrustFile: c.String("trust"), CAFile: c.String("ca"), KeyFile: c.String("key"),
		Version: version.String(),
	}
	if config.Server == "" {
		return misuse("--server is missing: give the address of `kedge api`")
	}
	if config.Heartbeat, err = userfile.ParseDuration(c.String("heartbeat")); err != nil {
		return misuse("--heartbeat is %q: %v", c.String("heartbeat"), err)
	}
	if config.Log, err = newLogger(c.String("log-format")); err != nil {
		return err
	}
	if config.Hostname == "" {
		if config.Hostname, err = os.Hostname(); err != nil {
			return err
		}
	}
	if config.Token, err = takeToken(c); err != nil {
		return err
	}
	if config.Driver, err = newDriver(c); err != nil {
		return err
	}
	return agent.Run(c.Context, config)
}

func newLogger(format string) (*slog.Logger, error) {
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, nil)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, nil)), nil
	}
	return nil, misuse("--log-format must be text or json, not %q", format)
}

// takeToken also keeps the token from the hooks and probes, which inherit the environment.
func takeToken(c *cli.Context) (string, error) {
	token, file := c.String("token"), c.String("token-file")
	if token != "" && file != "" {
		return "", misuse("give --token or --token-file, not both")
	}
	if file != "" {
		text, err := userfile.Read(file)
		usedAndDeleted := diag.HasCode(err, "file_not_found") && agent.HasEnrolled(c.String("state-dir"))
		if err != nil && !usedAndDeleted {
			return "", err
		}
		token = string(text)
	}
	return strings.TrimSpace(token), os.Unsetenv(variableOf("token"))
}

// newDriver finds a wrong setting now, so that it does not fail a rollout later.
func newDriver(c *cli.Context) (agent.Driver, error) {
	switch kind := c.String("driver"); kind {
	case "archive":
		if c.String("source") == "" {
			return nil, misuse("--source is missing: give the URL or directory that holds what `kedge fleet pack` wrote")
		}
		if err := archive.CheckSource(c.String("source")); err != nil {
			return nil, misuse("--source: %v", err)
		}
		root, err := filepath.Abs(cmp.Or(c.String("root"), "/opt/kedge"))
		if err == nil {
			err = atomicfile.MkdirAll(root, 0o755)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: give another --root", err)
		}
		return archive.Driver{Root: root, Source: c.String("source")}, nil
	case "nixos":
		if _, err := exec.LookPath("nix-store"); err != nil {
			return nil, fmt.Errorf("the nixos driver needs Nix: %w", err)
		}
		return nixos.Driver{Root: c.String("root"), StoreDir: os.Getenv("NIX_STORE_DIR")}, nil
	default:
		return nil, misuse("--driver must be archive or nixos, not %q", kind)
	}
}
