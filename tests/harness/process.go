package harness

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// Process is a program that a test started. It is killed when the test ends.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr capture
	exited         chan struct{}
}

// StartProcess starts a command, and shows the end of its output if the test fails.
func StartProcess(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	cmd.Stderr, cmd.WaitDelay = &p.stderr, 5*time.Second
	require.NoError(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // Wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() {
		wasRunning := !p.Exited()
		p.Kill()
		if t.Failed() && (wasRunning || cmd.ProcessState.ExitCode() != 0) {
			t.Logf("%s (%s):\n%s", p, cmd.ProcessState, lastLines(p.Stderr(), 25))
		}
	})
	return p
}

func (p *Process) String() string { return strings.Join(p.cmd.Args, " ") }

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout is what it has printed so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr is what it has logged so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Exited reports whether it has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless it has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill sends SIGKILL, and waits for the end.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop sends SIGTERM, and waits for the end.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits for the end.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(testkit.Patience):
		p.t.Fatalf("%s has not ended", p)
	}
	return Result{t: p.t, command: p.String(), Code: p.cmd.ProcessState.ExitCode(), Stdout: p.Stdout(), Stderr: p.Stderr()}
}

// Await waits for a condition, and fails the test at once if the process ends without it.
func (p *Process) Await(what string, holds func() bool) {
	p.t.Helper()
	testkit.Eventually(p.t, what, func() bool {
		exited := p.Exited()
		if holds() {
			return true
		}
		require.False(p.t, exited, "%s ended before %s:\n%s%s", p, what, p.Stdout(), lastLines(p.Stderr(), 25))
		return false
	})
}

// AwaitLog waits until stderr holds text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	p.Await("it logged "+text, func() bool { return strings.Contains(p.Stderr(), text) })
}

type capture struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (c *capture) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.buffer.Write(data)
}

func (c *capture) String() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.buffer.String()
}

func lastLines(text string, count int) string {
	lines := strings.Split(text, "\n")
	return strings.Join(lines[max(0, len(lines)-count):], "\n")
}
