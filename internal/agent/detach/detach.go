// Package detach runs a command at most once, in a session of its own, so
// that it outlives its caller and a later caller can collect its outcome.
//
// A run is a directory. A small shell wrapper holds a lock on it for as long
// as the command runs, writes "pid" before the command starts and "exit" after
// it ends. Whoever can take the lock therefore knows all there is to know.
package detach

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/kedgeworks/kedge/internal/pace"
)

// The trap keeps the wrapper, and so the lock, until the command has gone too.
const wrapper = `run=$1; shift
trap : TERM
echo $$ >"$run/pid" || exit
"$@" 3<&-
echo $? >"$run/exit"`

const (
	pollInterval = 25 * time.Millisecond
	stopGrace    = 5 * time.Second
	tailBytes    = 800
)

// The ways in which a run has no exit code.
var (
	// ErrInterrupted means that the command may have started, and died with its wrapper or the machine.
	ErrInterrupted = errors.New("the command was cut short")
	// ErrDeadline means that the command was stopped, or not started, for lack of time.
	ErrDeadline = errors.New("the command did not end in time")
)

// Command is a program to run.
type Command struct {
	Argv []string
	Dir  string
	Env  []string // nil inherits the caller's
}

// Run is one execution of a command.
type Run struct {
	// Dir identifies the run. It is an absolute path, made if need be.
	Dir      string
	Deadline time.Time
	// CollectOnly forbids a start. Set it after a reboot, which may have lost
	// the evidence of an earlier one.
	CollectOnly bool
}

// Outcome is how a command ended.
type Outcome struct {
	ExitCode int
	Tail     string // the end of what it printed
}

// Wait starts the command unless this run has started it before, and waits
// for it. At the deadline it ends the command's process group. When ctx ends
// it only stops waiting.
func (r Run) Wait(ctx context.Context, command Command) (Outcome, error) {
	if err := os.MkdirAll(r.Dir, 0o700); err != nil {
		return Outcome{}, err
	}
	ended, err := r.startOnce(ctx, command)
	if err != nil {
		return Outcome{}, err
	}
	deadline := time.NewTimer(time.Until(r.Deadline))
	defer deadline.Stop()
	if ended != nil {
		select {
		case <-ended:
		case <-ctx.Done():
			return Outcome{}, ctx.Err()
		case <-deadline.C:
			return r.stop(ctx, ended)
		}
	}
	code, ok := r.number("exit")
	switch {
	case r.has("stopped"):
		err = ErrDeadline
	case !ok:
		err = ErrInterrupted
	}
	return Outcome{ExitCode: code, Tail: r.tail()}, err
}

// startOnce returns a channel that closes when the wrapper ends, or nil if none is running.
func (r Run) startOnce(ctx context.Context, command Command) (<-chan struct{}, error) {
	for {
		lock, err := r.tryLock()
		if err != nil {
			return nil, err
		}
		if lock != nil {
			return r.startLocked(lock, command)
		}
		if _, started := r.number("pid"); started {
			return r.watch(ctx), nil
		}
		// A wrapper is on its way up, or its parent died while making it.
		if !pace.Sleep(ctx, pollInterval) {
			return nil, ctx.Err()
		}
	}
}

func (r Run) startLocked(lock *os.File, command Command) (<-chan struct{}, error) {
	defer func() { _ = lock.Close() }()
	if r.has("pid") || r.CollectOnly {
		return nil, nil
	}
	if !time.Now().Before(r.Deadline) {
		return nil, ErrDeadline
	}
	output, err := os.OpenFile(r.path("output"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()
	shell := exec.Command("/bin/sh", append([]string{"-c", wrapper, "kedge-activation", r.Dir}, command.Argv...)...)
	shell.Dir, shell.Env, shell.Stdout, shell.Stderr = command.Dir, command.Env, output, output
	shell.ExtraFiles = []*os.File{lock}
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := shell.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", command.Argv[0], err)
	}
	ended := make(chan struct{})
	go func() {
		_ = shell.Wait() // the files tell the outcome
		close(ended)
	}()
	return ended, nil
}

// tryLock returns nil if a wrapper holds the lock.
func (r Run) tryLock() (*os.File, error) {
	dir, err := os.Open(r.Dir)
	if err != nil {
		return nil, err
	}
	if err = syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
		return dir, nil
	}
	_ = dir.Close()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, nil
	}
	return nil, fmt.Errorf("lock %s: %w", r.Dir, err)
}

// watch follows a wrapper that an earlier process started.
func (r Run) watch(ctx context.Context) <-chan struct{} {
	ended := make(chan struct{})
	go func() {
		for ctx.Err() == nil {
			if lock, _ := r.tryLock(); lock != nil {
				_ = lock.Close()
				close(ended)
				return
			}
			time.Sleep(pollInterval)
		}
	}()
	return ended
}

// stop ends the wrapper's process group: politely, then not.
func (r Run) stop(ctx context.Context, ended <-chan struct{}) (Outcome, error) {
	// The mark keeps a later caller from believing the exit code of a command that was told to stop.
	_ = os.WriteFile(r.path("stopped"), nil, 0o600)
	signal := func(sig syscall.Signal) {
		if group, ok := r.number("pid"); ok && group > 1 {
			_ = syscall.Kill(-group, sig)
		}
	}
	for sig := syscall.SIGTERM; ; sig = syscall.SIGKILL {
		signal(sig)
		select {
		case <-ended:
			signal(syscall.SIGKILL) // children that ignored the request
			return Outcome{Tail: r.tail()}, ErrDeadline
		case <-ctx.Done():
			return Outcome{}, ctx.Err()
		case <-time.After(stopGrace):
		}
	}
}

func (r Run) path(name string) string { return filepath.Join(r.Dir, name) }

func (r Run) has(name string) bool {
	_, err := os.Lstat(r.path(name))
	return !errors.Is(err, os.ErrNotExist)
}

// number reads a file that holds one number. Without its newline it is not whole.
func (r Run) number(name string) (int, bool) {
	data, _ := os.ReadFile(r.path(name))
	text, whole := strings.CutSuffix(string(data), "\n")
	n, err := strconv.Atoi(text)
	return n, whole && err == nil
}

func (r Run) tail() string {
	file, err := os.Open(r.path("output"))
	if err != nil {
		return ""
	}
	defer func() { _ = file.Close() }()
	_, _ = file.Seek(-tailBytes, io.SeekEnd) // fails on a shorter file, which is then read whole
	tail, _ := io.ReadAll(io.LimitReader(file, tailBytes))
	return strings.TrimSpace(string(tail))
}
