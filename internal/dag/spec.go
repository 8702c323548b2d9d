package dag

import (
	"encoding/json"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Limits on a workspace, set far above real use.
const (
	MaxTasks        = 20_000
	MaxDependencies = 100_000
	MaxIDBytes      = 128
	MaxRetries      = 255
	MaxItems        = 10_000
	// MaxCommandBytes stays under Linux's limit on one argument of sh -c.
	MaxCommandBytes = 100 << 10
	// MaxParallel keeps a run far below Temporal's 2,000 pending activities.
	MaxParallel = 500
)

// Defaults for what a workspace leaves unsaid.
const (
	DefaultParallel     = 8
	DefaultRetries      = 3
	DefaultGateTimeout  = 5 * time.Minute
	DefaultGateInterval = time.Second
	DefaultHTTPTimeout  = time.Minute
)

// Spec is one infra of a workspace as written: its servers file and dag file.
type Spec struct {
	Servers     []Server
	Formulas    []Formula
	Composition Composition
}

// Server is where a formula's commands run: over SSH, on a pool of workers,
// or over SSH from such a pool.
type Server struct {
	At   diag.Pos
	Name string
	SSH  string
	Pool string
}

// Ref names something that is declared elsewhere.
type Ref struct {
	At   diag.Pos
	Name string
}

// Dependency is a Need before names are resolved.
type Dependency struct {
	On      Ref
	Trigger Trigger
}

// Edge is a dependency written apart from its node.
type Edge struct {
	From, To Ref
	Trigger  Trigger
}

// Formula is a graph of nodes that run on one server.
type Formula struct {
	At     diag.Pos
	ID     string
	Server Ref // an empty name means any worker
	Nodes  []Node
	Edges  []Edge
}

// Node is one task of a formula.
type Node struct {
	At        diag.Pos
	ID        string
	DependsOn []Dependency
	Exclusive bool // parallel: false
	Tolerated bool // on_error: Continue
	Retries   int
	Action    Action
}

// Composition orders formulas.
type Composition struct {
	At          diag.Pos
	MaxParallel int
	FailFast    bool
	Entries     []Entry
}

// Entry places one formula in the composition.
type Entry struct {
	Formula   Ref
	DependsOn []Dependency
	Exclusive bool
	Gate      *Action
}

// Text is a script or an expression, with where it was written.
type Text struct {
	At     diag.Pos `json:"-"`
	Source string   `json:"source"`
}

// Action is what a task does. Kind says which of the pointers is set.
type Action struct {
	Kind Kind `json:"kind"`

	// Command serves run, taskserv and the health gate.
	Command      *schemas.Command `json:"command,omitempty"`
	HTTP         *HTTP            `json:"http,omitempty"`
	ClusterApply *ClusterApply    `json:"cluster_apply,omitempty"`
	Rollout      *Rollout         `json:"rollout,omitempty"`
	Job          *Job             `json:"job,omitempty"`
	Approval     *Approval        `json:"approval,omitempty"`

	// Script is the text that Command gives to sh -c, if it was written so.
	Script Text `json:"-"`
	// Files are the workspace's files and directories that the task is known to
	// read. A change to one is a change to the task.
	Files []string `json:"files,omitempty"`

	When    Text `json:"when,omitzero"`
	ForEach Text `json:"for_each,omitzero"`
	// Items is a for_each that was written out as a list.
	Items json.RawMessage `json:"items,omitempty"`
	// EnvFrom maps a variable to the expression that gives its value.
	EnvFrom map[string]Text `json:"env_from,omitempty"`
	// Inputs maps a variable to the task whose result it names as a file.
	Inputs map[string]Text `json:"inputs,omitempty"`
	// Reads are the tasks that all of the above refer to. Merge fills it in.
	Reads []string `json:"reads,omitempty"`
}

// FansOut reports whether the task runs once for each item of a list.
func (a *Action) FansOut() bool { return a.ForEach.Source != "" || a.Items != nil }

// HTTP is one request.
type HTTP struct {
	Method  string            `json:"method"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers,omitempty"`
	// SecretHeaders are sent under each secret's Name.
	SecretHeaders []schemas.Secret `json:"secret_headers,omitempty"`
	Body          string           `json:"body,omitempty"`
	// BodyFrom is an expression whose value is sent as JSON.
	BodyFrom Text `json:"body_from,omitzero"`
	// ExpectStatus lists the statuses that mean success; empty means any 2xx.
	ExpectStatus []int `json:"expect_status,omitempty"`

	Output     schemas.Format `json:"output,omitempty"`
	Timeout    time.Duration  `json:"timeout"`
	Idempotent bool           `json:"idempotent,omitempty"`
}

// ClusterApply applies a cluster directory of the workspace.
type ClusterApply struct {
	Config string `json:"config"`
	// Storage overrides where the cluster keeps its ledger and graphs.
	Storage string `json:"storage,omitempty"`
	// Rollback is "previous" or a revision to go back to, in place of applying.
	Rollback string `json:"rollback,omitempty"`
	Actor    string `json:"actor,omitempty"`
}

// Rollout rolls a signed fleet file of the workspace across a channel.
type Rollout struct {
	Fleet   string `json:"fleet"`
	Channel string `json:"channel"`
}

// Job submits a job.
type Job struct {
	Spec schemas.JobSpec `json:"spec"`
	// Cluster pins the job to a peer, or to "local". Empty lets routing choose.
	Cluster string `json:"cluster,omitempty"`
}

// Approval waits for an operator to approve or reject.
type Approval struct {
	Message string `json:"message,omitempty"`
	// Timeout fails the task if nobody has answered by then. Zero means no limit.
	Timeout time.Duration `json:"timeout,omitempty"`
}

// The variables in which a command finds its item of a for_each.
const (
	ItemVariable  = "KEDGE_ITEM"
	IndexVariable = "KEDGE_ITEM_INDEX"
)

// IsRepeatable reports whether the task may run again where nobody knows if it happened.
func (a *Action) IsRepeatable() bool {
	return a.Command != nil && a.Command.Idempotent || a.HTTP != nil && a.HTTP.Idempotent || a.Approval != nil
}
