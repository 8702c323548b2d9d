package cli

import (
	"errors"
	"os"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// A command can be killed between the end of its execution and its own exit.
// Whoever then runs it again wants that answer, not the work done twice. So an
// execution is marked in the data dir until some command has reported its end.

const (
	unreportedDir = "unreported"
	// unreportedFor is how long after its end such an execution still answers for the command.
	unreportedFor = 10 * time.Minute
)

func (in *invocation) markUnreported(id schemas.ID) {
	err := errors.Join(os.MkdirAll(in.settings.Path(unreportedDir), 0o700), os.WriteFile(in.settings.Path(unreportedDir, id.String()), nil, 0o600))
	if err != nil { // with outside servers, the data dir need not be writable
		in.stack.Logger.Debug("could not mark an execution as unreported", "execution_id", id, "error", err)
	}
}

// isUnreported reports whether an execution has lately run to its end, and nobody here has been told.
func (in *invocation) isUnreported(state schemas.Execution) bool {
	_, err := os.Stat(in.settings.Path(unreportedDir, state.ID.String()))
	return err == nil && state.Status != schemas.StatusCancelled && time.Since(state.EndedAt) < unreportedFor
}

// markReported takes the mark off an ended execution, as the last thing before the command exits.
func (in *invocation) markReported(state schemas.Execution) {
	if state.Status.IsFinal() {
		in.reported = append(in.reported, state.ID)
	}
}

func (in *invocation) removeMarks() {
	for _, id := range in.reported {
		_ = os.Remove(in.settings.Path(unreportedDir, id.String())) // most executions have none
	}
}
