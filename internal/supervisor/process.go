package supervisor

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrNotRunning means that a run has no live command.
var ErrNotRunning = errors.New("the command is not running")

// Process is a running command.
type Process struct {
	// PID is the command's first process, and the id of its process group.
	PID int
	// Dir is the directory that it started in.
	Dir string
}

// Process finds a run's command.
func (s *Site) Process(ctx context.Context, name string) (Process, error) {
	reply, err := s.ask(ctx, s.scriptFor(name).line(`if find_leader; then echo "$leader" && cat "$run/dir"; fi`))
	if err != nil {
		return Process{}, err
	}
	pid, dir, running := strings.Cut(reply, "\n")
	if !running {
		return Process{}, ErrNotRunning
	}
	p := Process{Dir: dir}
	if p.PID, err = strconv.Atoi(pid); err != nil {
		return Process{}, fmt.Errorf("unexpected reply from the supervisor: %w", err)
	}
	return p, nil
}
