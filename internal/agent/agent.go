// Package agent is what runs on a host: it takes dispatches from the control
// plane, checks them against the signed manifest, activates the release,
// probes it, and rolls it back if it fails.
//
// One loop owns the state. Workers do the I/O and hand their results to the
// loop, which steps the shared reducer, saves the record together with the
// events that it owes, and only then starts whatever the record calls for.
// Starting up is the same act on the saved record, so a restart at any moment
// loses nothing. The package keeps no global state: a process may run many agents.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/kedgeworks/kedge/internal/agent/link"
	"github.com/kedgeworks/kedge/internal/agent/probe"
	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// Driver installs one kind of release.
type Driver interface {
	// Running returns the release in service, or "" if there is none.
	Running() (string, error)
	// Fetch makes a release available without disturbing the running one.
	Fetch(ctx context.Context, release string) error
	// Select makes a fetched release the host's own, and may be repeated. It
	// returns the command that activates it, and what if anything will need a
	// reboot afterwards. With live set it prefers a switch to a reboot.
	Select(ctx context.Context, release string, live bool) (argv []string, rebootFor string, err error)
	// BootActivates reports whether booting into a release fully activates it.
	BootActivates() bool
	// Dir is where a fetched release lies.
	Dir(release string) string
	// Probes returns the probes that a fetched release ships.
	Probes(release string) ([]probe.Probe, error)
	// Prune may discard any release but those named.
	Prune(keep ...string) error
}

// Config is what an agent needs to know.
type Config struct {
	Hostname string
	Server   string // the https URL of the API
	StateDir string
	Driver   Driver
	// TrustFile is read anew for every dispatch, so keys rotate without a restart.
	TrustFile string

	CAFile    string        // empty takes the trust file's rootCaPem
	KeyFile   string        // empty makes a key in StateDir
	Token     string        // enrols the host, unless it already has with this token
	Env       []string      // of activations and probes; nil is the agent's own
	Heartbeat time.Duration // zero is a minute
	Version   string
	BootID    string       // changes with every boot; empty asks the kernel
	Log       *slog.Logger // nil is slog's default
}

// Run runs an agent until ctx ends. An activation that is under way carries
// on, and the next Run collects its outcome.
func Run(ctx context.Context, config Config) error {
	if err := config.complete(); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(config.StateDir, "lock"))
	if err := acquire(ctx, lock); err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	removeLeftovers(config.StateDir)

	journal, state, err := openJournal(config.StateDir)
	if err != nil {
		return err
	}
	connection, err := config.connect()
	if err != nil {
		return err
	}
	defer connection.Close()
	if connection.Certificate() == nil && config.Token == "" {
		return fmt.Errorf("this host has not enrolled: give it the token that `kedge fleet token %s` prints", config.Hostname)
	}
	config.Log.Info("ready", "host", config.Hostname, "server", config.Server, "unsent_events", len(state.Outbox))
	return newLoop(config, journal, state, connection).run(ctx)
}

// HasEnrolled reports whether a state directory holds a certificate.
func HasEnrolled(stateDir string) bool {
	_, err := os.Stat(filepath.Join(stateDir, link.CertFile))
	return err == nil
}

// removeLeftovers removes what an agent was writing when it was killed.
func removeLeftovers(stateDir string) {
	entries, _ := os.ReadDir(stateDir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), atomicfile.TempPrefix) {
			_ = os.Remove(filepath.Join(stateDir, entry.Name())) // it only takes up room
		}
	}
}

func (c *Config) complete() (err error) {
	if !manifest.ValidName(c.Hostname) {
		return fmt.Errorf("%q cannot name a host: %s", c.Hostname, manifest.NameRule)
	}
	c.Heartbeat = cmp.Or(max(c.Heartbeat, 0), time.Minute)
	c.Log = cmp.Or(c.Log, slog.Default())
	if c.Env == nil {
		c.Env = os.Environ()
	}
	if c.BootID == "" {
		id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
		if err != nil {
			return fmt.Errorf("the agent needs Linux's /proc to tell a reboot from a restart: %w", err)
		}
		c.BootID = strings.TrimSpace(string(id))
	}
	if c.StateDir, err = filepath.Abs(c.StateDir); err != nil {
		return err
	}
	return atomicfile.MkdirAll(c.StateDir, 0o700)
}

// acquire allows a predecessor that is on its way out a moment to let go.
func acquire(ctx context.Context, lock *flock.Flock) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	_, err := lock.TryLockContext(ctx, 20*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("another agent is using %s", filepath.Dir(lock.Path()))
	}
	return err
}

func (c *Config) readTrust() (*manifest.Trust, error) {
	text, err := userfile.Read(c.TrustFile)
	if err != nil {
		return nil, err
	}
	return manifest.ParseTrust(c.TrustFile, text)
}

func (c *Config) connect() (*link.Link, error) {
	trust, err := c.readTrust()
	if err != nil {
		return nil, err
	}
	ca := []byte(trust.RootCAPEM)
	if c.CAFile != "" {
		if ca, err = userfile.Read(c.CAFile); err != nil {
			return nil, err
		}
	}
	return link.Open(link.Options{Server: c.Server, CA: ca, Host: c.Hostname, Dir: c.StateDir, KeyPath: c.KeyFile})
}
