// Package nixos installs releases that are NixOS system closures, each named
// by the base name of its store path.
package nixos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/agent/probe"
)

const switchProgram = "bin/switch-to-configuration"

var namePattern = regexp.MustCompile(`^[0-9a-z]{32}-[A-Za-z0-9+._?=-]+$`)

// Driver switches a NixOS system. The zero value drives this machine.
type Driver struct {
	// Root is prefixed to /run and /nix/var/nix/profiles.
	Root string
	// StoreDir is /nix/store when empty.
	StoreDir string
	// Env is the environment of the nix commands; nil inherits the agent's.
	Env []string
}

// Dir is the store path of a release.
func (d Driver) Dir(release string) string {
	return filepath.Join(cmp.Or(d.StoreDir, "/nix/store"), release)
}

func (d Driver) path(name string) string { return filepath.Join(cmp.Or(d.Root, "/"), name) }

// Running returns the system that was last activated.
func (d Driver) Running() (string, error) {
	target, err := filepath.EvalSymlinks(d.path("run/current-system"))
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return filepath.Base(target), nil
}

// Fetch realises a closure from the host's substituters. Nix checks their signatures.
func (d Driver) Fetch(ctx context.Context, release string) error {
	// Realising a derivation would build it.
	if !namePattern.MatchString(release) || strings.HasSuffix(release, ".drv") {
		return fmt.Errorf("%q is not the base name of a system's store path", release)
	}
	if err := d.nix(ctx, "nix-store", "--realise", d.Dir(release)); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(d.Dir(release), switchProgram)); err != nil {
		return fmt.Errorf("%s is not a NixOS system: %w", release, err)
	}
	return nil
}

// Select sets the system profile, and returns the release's own switch
// program. Unless live is demanded, a release that replaces something that
// cannot be restarted is only made the boot default.
func (d Driver) Select(ctx context.Context, release string, live bool) (argv []string, rebootFor string, err error) {
	if err := d.nix(ctx, "nix-env", "--profile", d.path("nix/var/nix/profiles/system"), "--set", d.Dir(release)); err != nil {
		return nil, "", err
	}
	program := filepath.Join(d.Dir(release), switchProgram)
	if changed := d.needsReboot(release); changed != "" && !live {
		return []string{program, "boot"}, changed, nil
	}
	return []string{program, "switch"}, "", nil
}

// needsReboot names what differs and cannot be switched live. It leaves out
// init, which differs between any two systems.
func (d Driver) needsReboot(release string) string {
	var changed []string
	for _, part := range []struct{ name, path, system string }{
		{"kernel", "kernel", "run/booted-system"},
		{"systemd", "sw/lib/systemd/systemd", "run/current-system"},
		{"dbus", "etc/systemd/system/dbus.service", "run/current-system"},
	} {
		was, wasErr := filepath.EvalSymlinks(filepath.Join(d.path(part.system), part.path))
		next, nextErr := filepath.EvalSymlinks(filepath.Join(d.Dir(release), part.path))
		if wasErr == nil && nextErr == nil && was != next {
			changed = append(changed, part.name)
		}
	}
	return strings.Join(changed, ", ")
}

// BootActivates is true: a NixOS system activates itself as it boots.
func (Driver) BootActivates() bool { return true }

// Probes reads the probes where nixfleet's module puts them.
func (d Driver) Probes(release string) ([]probe.Probe, error) {
	if _, err := os.Stat(d.Dir(release)); err != nil {
		return nil, err
	}
	return probe.LoadGenerated(filepath.Join(d.Dir(release), "etc/nixfleet/agent", probe.FileName))
}

// Prune leaves old generations to the host's own garbage collection.
func (Driver) Prune(...string) error { return nil }

func (d Driver) nix(ctx context.Context, program string, args ...string) error {
	command := exec.CommandContext(ctx, program, args...)
	command.Env, command.WaitDelay = d.Env, time.Second
	output, err := command.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(string(output[max(0, len(output)-800):])))
	}
	return nil
}
