// Package supervisor runs a command at most once, under a detached process that
// outlives its starter and records the output and the exit code.
//
// The supervisor is a POSIX shell script, the same on this machine and over SSH.
// All its state is in files, so any process can start, watch or stop any run:
//
//	site, err := supervisor.Local(ctx, dir, os.Environ())
//	err = site.Start(ctx, supervisor.Spec{Name: key, Argv: argv})
//	outcome, err := site.Watch(ctx, key, supervisor.Feed{})
package supervisor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

var (
	// ErrUnreachable means that ssh failed. It says nothing about the run.
	ErrUnreachable = errors.New("ssh failed")
	// ErrDenied is an ErrUnreachable that trying again will not mend.
	ErrDenied = fmt.Errorf("%w", ErrUnreachable)
	// ErrReplaced means that the state directory was wiped, with all evidence of its runs.
	ErrReplaced = errors.New("the supervisor's state directory was removed or replaced")
	// ErrNotStarted means that nobody has claimed the run.
	ErrNotStarted = errors.New("the command was never started")
	// ErrLost means that the run was claimed and its supervisor left no record.
	ErrLost = errors.New("the command's supervisor died before it recorded an outcome")
)

// Site is a state directory on one machine.
type Site struct {
	id   string
	root string
	host host
}

// host is what differs between this machine and a server.
type host interface {
	// shell prepares sh with the given arguments.
	shell(ctx context.Context, args ...string) *exec.Cmd
	// explain turns the failure of a shell into this package's errors.
	explain(err error, stderr string) error
	watch(ctx context.Context, s *Site, name string, feed Feed) (Outcome, error)
	open(ctx context.Context, s *Site, name, file string, offset, length int64) (io.ReadCloser, error)
}

func identify(ctx context.Context, h host, dir string) (*Site, error) {
	s := &Site{host: h, root: dir}
	reply, err := s.ask(ctx, s.script().call("identify", token()))
	if err != nil {
		return nil, err
	}
	var ok bool
	if s.id, s.root, ok = strings.Cut(reply, " "); !ok {
		return nil, fmt.Errorf("unexpected reply %q from the supervisor's shell", reply)
	}
	return s, nil
}

// ID is random, and lasts exactly as long as the directory does. Only a site
// with the same ID can say what became of a run.
func (s *Site) ID() string { return s.id }

// Claimed reports whether the run was started, stopped or refused.
func (s *Site) Claimed(ctx context.Context, name string) (bool, error) {
	if l, ok := s.host.(local); ok {
		return l.claimed(s, name)
	}
	reply, err := s.ask(ctx, s.scriptFor(name).line(`if [ -e "$claim" ]; then echo yes; fi`))
	return reply == "yes", err
}

// Refuse makes sure that a run which has not started never does, and records why.
func (s *Site) Refuse(ctx context.Context, name, why string) error {
	_, err := s.ask(ctx, s.scriptFor(name).call("refuse", strings.ReplaceAll(why, "\x00", "")))
	return err
}

// Stop sends TERM to the run's process group, and KILL after grace. It returns
// when the group is empty. A run that has not started never will.
func (s *Site) Stop(ctx context.Context, name string, grace time.Duration) error {
	_, err := s.ask(ctx, s.scriptFor(name).set("grace", tenths(grace)).call("stop"))
	return err
}

// Forget removes a run's files. Its name stays claimed until Sweep.
func (s *Site) Forget(ctx context.Context, name string) error {
	// The shell is left with the hard cases, such as read-only directories.
	if l, ok := s.host.(local); ok && l.forget(s, name) == nil {
		return nil
	}
	_, err := s.ask(ctx, s.scriptFor(name).call("forget"))
	return err
}

// retentionDays is how long Sweep leaves what is no longer used.
const retentionDays = 30

// Sweep removes old working copies, the claims of forgotten runs, and the
// output of runs that nobody collected.
func (s *Site) Sweep(ctx context.Context) error {
	_, err := s.ask(ctx, s.scriptFor("none").call("sweep", strconv.Itoa(retentionDays)))
	return err
}

func token() string { return strings.ToLower(rand.Text()[:16]) }
