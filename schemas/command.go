package schemas

import "time"

// Command describes one process to run at most once. It is kept in a bundle or
// in the WAL, never in a workflow's or an activity's input.
type Command struct {
	// Argv is the program and its arguments. No shell reads them.
	Argv []string `json:"argv"`
	// Env is added to the environment of the account that runs the command.
	Env map[string]string `json:"env,omitempty"`
	// Secrets are added to the environment too, and masked in captured output.
	Secrets []Secret `json:"secrets,omitempty"`
	// Inputs are earlier results that the command receives as files.
	Inputs []CommandInput `json:"inputs,omitempty"`

	// Snapshot is the digest of the workspace bundle to run in. Empty means an
	// empty directory that is removed afterwards.
	Snapshot string `json:"snapshot,omitempty"`
	// Workspace names the unpacked copy of Snapshot. Commands on one machine that
	// name the same copy see each other's files. Zero means the step's execution.
	Workspace ID `json:"workspace,omitzero"`
	// Dir is the working directory, relative to the workspace's root.
	Dir string `json:"dir,omitempty"`
	// SSH is the server to run on: [user@]host, an alias from the ssh
	// configuration, or ssh://[user@]host[:port]. Empty means the worker.
	SSH string `json:"ssh,omitempty"`

	// Output says how standard output becomes the result. Empty means text.
	Output Format `json:"output,omitempty"`
	// Timeout ends the command's process group. Zero means no limit.
	Timeout time.Duration `json:"timeout,omitempty"`
	// EndGroup also ends what the command leaves running when it exits. Without
	// it, a command can start a service in the background.
	EndGroup bool `json:"end_group,omitempty"`
	// Idempotent allows another run when the first one's outcome can't be known.
	Idempotent bool `json:"idempotent,omitempty"`
	// Poll makes the command a health gate, which is always idempotent.
	Poll *Poll `json:"poll,omitempty"`
}

// Secret names a value that the worker reads when it starts a command. With
// neither Env nor File set, it is the worker's variable called Name.
type Secret struct {
	// Name is the variable that the command sees.
	Name string `json:"name"`
	// Env is the worker's variable that holds the value.
	Env string `json:"env,omitempty"`
	// File is the file on the worker that holds the value.
	File string `json:"file,omitempty"`
}

// CommandInput hands a command the whole of an earlier result.
type CommandInput struct {
	// Name is the variable that holds the file's path.
	Name string `json:"name"`
	// URN addresses the result.
	URN URN `json:"urn"`
}

// Poll repeats a command until it exits 0 and prints what is expected, or until
// the command's Timeout.
type Poll struct {
	// Expect must equal the trimmed standard output. Nil accepts any output.
	Expect *string `json:"expect,omitempty"`
	// Interval is the pause between tries. Zero means one second.
	Interval time.Duration `json:"interval,omitempty"`
}

// Codes of a command's failure.
const (
	// CommandExited is an exit status other than 0.
	CommandExited = "command_exited"
	// CommandTimedOut is a command, or a health gate, that reached its Timeout.
	CommandTimedOut = "command_timed_out"
	// CommandStopped is a command that was ended on request.
	CommandStopped = "command_stopped"
	// CommandBadOutput is output that is not in the declared format.
	CommandBadOutput = "bad_output"
	// CommandUnrecorded is output that could not be written to disk in full.
	CommandUnrecorded = "command_unrecorded"
	// CommandNotStarted is a command that provably never ran.
	CommandNotStarted = "command_not_started"
)

// EventCommandPlaced records a CommandPlacement, before the command may start.
const EventCommandPlaced EventType = "command.placed"

// CommandPlacement says where the evidence of a command's run is kept, or that
// there never will be any.
type CommandPlacement struct {
	// Site is the id of the supervisor's state directory.
	Site string `json:"site,omitempty"`
	// SSH is the server that holds that directory. Empty means the worker.
	SSH string `json:"ssh,omitempty"`
	// Refusal says why the command has no site.
	Refusal *Failure `json:"refusal,omitempty"`
}
