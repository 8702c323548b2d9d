// Package archive installs releases that are tarballs named by their SHA-256,
// and packs them. It works on any Linux host.
//
//	<root>/releases/sha256-<hex>/   an unpacked release: whole, or absent
//	<root>/current                  a symlink to the selected one
package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/agent/probe"
	"github.com/kedgeworks/kedge/internal/atomicfile"
)

// Hook is the program, at the top of a release, that puts it into service.
const Hook = "activate"

const (
	namePrefix = "sha256-"
	extension  = ".tar.gz"
)

var namePattern = regexp.MustCompile(`^sha256-[0-9a-f]{64}$`)

// Driver installs releases under one directory.
type Driver struct {
	// Root is an absolute path.
	Root string
	// Source is an HTTP(S) URL or a directory that holds <release>.tar.gz.
	// It need not be trusted.
	Source string
}

// Dir is where a release is unpacked.
func (d Driver) Dir(release string) string { return filepath.Join(d.releases(), release) }

func (d Driver) releases() string { return filepath.Join(d.Root, "releases") }
func (d Driver) current() string  { return filepath.Join(d.Root, "current") }

// Running returns the release that `current` points to, if it is one of ours.
func (d Driver) Running() (string, error) {
	target, err := os.Readlink(d.current())
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if name := filepath.Base(target); namePattern.MatchString(name) {
		return name, nil
	}
	return "", err
}

// Fetch downloads, verifies and unpacks a release, unless it is there already.
func (d Driver) Fetch(ctx context.Context, release string) error {
	if !namePattern.MatchString(release) {
		return fmt.Errorf("%q is not an archive release: those are named sha256-<64 hex digits>", release)
	}
	if _, err := os.Stat(d.Dir(release)); err == nil {
		return nil
	}
	if err := atomicfile.MkdirAll(d.releases(), 0o755); err != nil {
		return err
	}
	tarball, err := d.download(ctx, release)
	if err != nil {
		return err
	}
	defer func() { _ = tarball.Close() }()

	staging, err := os.MkdirTemp(d.releases(), atomicfile.TempPrefix)
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(staging) }()
	if err := unpack(ctx, tarball, staging, defaultLimits); err != nil {
		return fmt.Errorf("unpack %s: %w", release, err)
	}
	if err := checkHook(staging); err != nil {
		return err
	}
	if err := errors.Join(os.Chmod(staging, 0o755), os.Rename(staging, d.Dir(release))); err != nil {
		return err
	}
	return atomicfile.SyncDir(d.releases())
}

func checkHook(dir string) error {
	info, err := os.Stat(filepath.Join(dir, Hook))
	if err != nil || !info.Mode().IsRegular() || info.Mode()&0o100 == 0 {
		return fmt.Errorf("the release has no executable file named %q at its top", Hook)
	}
	return nil
}

// Select points `current` at a release, and returns its hook. Only the hook
// can tell whether a reboot is needed.
func (d Driver) Select(_ context.Context, release string, _ bool) (argv []string, rebootFor string, err error) {
	next := d.current() + ".next"
	if err := os.Remove(next); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, "", err
	}
	if err := os.Symlink(filepath.Join("releases", release), next); err != nil {
		return nil, "", err
	}
	if err := os.Rename(next, d.current()); err != nil {
		return nil, "", err
	}
	return []string{filepath.Join(d.Dir(release), Hook)}, "", atomicfile.SyncDir(d.Root)
}

// BootActivates is false: a boot does not finish a hook that it cut short.
func (Driver) BootActivates() bool { return false }

// Probes reads the probes that a release ships.
func (d Driver) Probes(release string) ([]probe.Probe, error) {
	// Without this, a release that has gone would pass for one without probes.
	if _, err := os.Stat(d.Dir(release)); err != nil {
		return nil, err
	}
	return probe.Load(filepath.Join(d.Dir(release), probe.FileName))
}

// Prune removes every release but those named, and what a killed Fetch left.
func (d Driver) Prune(keep ...string) error {
	entries, err := os.ReadDir(d.releases())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		switch name := entry.Name(); {
		case strings.HasPrefix(name, atomicfile.TempPrefix):
			err = errors.Join(err, os.RemoveAll(d.Dir(name)))
		case namePattern.MatchString(name) && !slices.Contains(keep, name):
			// Renamed first, so that half a release never passes for a whole one.
			doomed := d.Dir(atomicfile.TempPrefix + name)
			err = errors.Join(err, os.Rename(d.Dir(name), doomed), os.RemoveAll(doomed))
		}
	}
	return err
}
