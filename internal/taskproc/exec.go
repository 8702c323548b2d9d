package taskproc

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"syscall"
	"time"

	"github.com/kedgeworks/kedge/internal/capped"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// maxOutput, for each stream, keeps a response within one NATS message.
	maxOutput = 256 << 10

	exitTimedOut   = 124
	exitNotStarted = 127
)

// ErrNoProcess means that the task has no process, not yet or no longer.
var ErrNoProcess = errors.New("the task has no process")

// Exec runs a command with the environment and the working directory of the
// task's oldest process. When the limit passes, its whole group is killed.
func (m Marker) Exec(ctx context.Context, argv []string, limit time.Duration) (schemas.TaskResponse, error) {
	env, dir, err := m.surroundings()
	if err != nil {
		return schemas.TaskResponse{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	stdout, stderr := capped.Buffer{Limit: maxOutput}, capped.Buffer{Limit: maxOutput}
	// The shell looks the program up on the task's PATH rather than on ours.
	cmd := exec.CommandContext(ctx, "/bin/sh", append([]string{"-c", `exec "$@"`, "exec"}, argv...)...)
	cmd.Env, cmd.Dir, cmd.Stdout, cmd.Stderr = env, dir, &stdout, &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	cmd.WaitDelay = time.Second
	err = cmd.Run()

	response := schemas.TaskResponse{Stdout: stdout.Kept, Stderr: stderr.Kept, Truncated: stdout.Cut || stderr.Cut}
	switch {
	case errors.Is(ctx.Err(), context.DeadlineExceeded):
		response.ExitCode, response.Stderr = exitTimedOut, fmt.Appendf(response.Stderr, "killed after %s\n", limit)
	case cmd.ProcessState == nil:
		response.ExitCode, response.Stderr = exitNotStarted, fmt.Appendln(nil, err)
	default:
		response.ExitCode = cmd.ProcessState.ExitCode()
		if status, ok := cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			response.ExitCode = 128 + int(status.Signal())
		}
	}
	return response, nil
}

func (m Marker) surroundings() (env []string, dir string, err error) {
	processes, err := m.processes()
	if err != nil {
		return nil, "", err
	}
	for _, p := range processes {
		if env, err = p.Environ(); err == nil && len(env) > 0 {
			if dir, err = p.Cwd(); err == nil && dir != "" {
				return env, dir, nil
			}
		}
	}
	return nil, "", ErrNoProcess
}
