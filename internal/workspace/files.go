package workspace

import (
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// These are the two files as users write them. schemas/json describes the same
// keys for editors, and a test holds the two together.

type serversFile struct {
	Schema   string        `json:"$schema"`
	Servers  []serverYAML  `json:"servers"`
	Formulas []formulaYAML `json:"formulas"`
}

type serverYAML struct {
	At   diag.Pos
	Name string `json:"name"`
	SSH  text   `json:"ssh"`
	Pool text   `json:"pool"`
}

type formulaYAML struct {
	At     diag.Pos
	ID     string     `json:"id"`
	Server text       `json:"server"`
	Nodes  []nodeYAML `json:"nodes"`
	Edges  []edgeYAML `json:"edges"`
}

type edgeYAML struct {
	At   diag.Pos
	From text `json:"from"`
	To   text `json:"to"`
	Kind text `json:"kind"`
}

type nodeYAML struct {
	At diag.Pos
	ID string `json:"id"`

	Run          *commandYAML              `json:"run"`
	Taskserv     *orText[taskservYAML]     `json:"taskserv"`
	HTTP         *orText[httpYAML]         `json:"http"`
	ClusterApply *orText[clusterApplyYAML] `json:"cluster_apply"`
	Rollout      *rolloutYAML              `json:"rollout"`
	Job          *jobYAML                  `json:"job"`
	Approval     *orText[approvalYAML]     `json:"approval"`

	DependsOn  []orText[nodeDependencyYAML] `json:"depends_on"`
	Parallel   *bool                        `json:"parallel"`
	OnError    text                         `json:"on_error"`
	MaxRetries *uint8                       `json:"max_retries"`
	Timeout    *time.Duration               `json:"timeout"`
	Idempotent *bool                        `json:"idempotent"`
	Output     text                         `json:"output"`
	Env        map[string]text              `json:"env"`
	Secrets    []orText[secretYAML]         `json:"secrets"`

	When    text            `json:"when"`
	ForEach *userfile.Node  `json:"for_each"`
	Inputs  map[string]text `json:"inputs"`
	EnvFrom map[string]text `json:"env_from"`
}

type nodeDependencyYAML struct {
	NodeID text `json:"node_id"`
	Kind   text `json:"kind"`
}

type taskservYAML struct {
	Name   text                      `json:"name"`
	Params map[string]*userfile.Node `json:"params"`
}

type secretYAML struct {
	Name text   `json:"name"`
	Env  string `json:"env"`
	File string `json:"file"`
}

type httpYAML struct {
	URL           text                                `json:"url"`
	Method        text                                `json:"method"`
	Headers       map[string]text                     `json:"headers"`
	SecretHeaders map[string]orText[secretSourceYAML] `json:"secret_headers"`
	Body          *userfile.Node                      `json:"body"`
	BodyFrom      text                                `json:"body_from"`
	ExpectStatus  []uint16                            `json:"expect_status"`
}

type secretSourceYAML struct {
	Env  string `json:"env"`
	File string `json:"file"`
}

type dagFile struct {
	Schema      string          `json:"$schema"`
	Composition compositionYAML `json:"composition"`
}

type compositionYAML struct {
	At               diag.Pos
	MaxParallelTasks *int        `json:"max_parallel_tasks"`
	FailFast         bool        `json:"fail_fast"`
	Formulas         []entryYAML `json:"formulas"`
}

type entryYAML struct {
	At         diag.Pos
	FormulaID  text                            `json:"formula_id"`
	DependsOn  []orText[formulaDependencyYAML] `json:"depends_on"`
	Parallel   *bool                           `json:"parallel"`
	HealthGate *gateYAML                       `json:"health_gate"`
}

type formulaDependencyYAML struct {
	FormulaID text `json:"formula_id"`
	Condition text `json:"condition"`
}

type gateYAML struct {
	At       diag.Pos
	Command  *commandYAML         `json:"command"`
	Expect   *string              `json:"expect"`
	Timeout  *time.Duration       `json:"timeout_seconds"`
	Interval *time.Duration       `json:"interval_seconds"`
	Env      map[string]text      `json:"env"`
	Secrets  []orText[secretYAML] `json:"secrets"`
}

// text is a scalar as it was written, with its place.
type text struct {
	at    diag.Pos
	value string
}

func (t *text) UnmarshalNode(n *userfile.Node) error {
	t.at = n.Pos
	return n.Decode(&t.value)
}

// given reports whether the key was there with a value, even an empty one.
func (t text) given() bool { return t.at != diag.Pos{} }

// orText is a mapping that may be shortened to the one value that it needs.
type orText[T any] struct {
	at    diag.Pos
	short text
	long  T
}

func (o *orText[T]) UnmarshalNode(n *userfile.Node) error {
	o.at = n.Pos
	if n.Kind == userfile.Map || n.Kind == userfile.List {
		return n.Decode(&o.long)
	}
	return n.Decode(&o.short)
}

// or returns the short form if that was used, and else the given field.
func (o *orText[T]) or(field text) text {
	if o.short.given() {
		return o.short
	}
	return field
}

// commandYAML is text for sh -c, or a list of arguments.
type commandYAML struct {
	at      diag.Pos
	script  string
	argv    []string
	refused bool
}

func (c *commandYAML) UnmarshalNode(n *userfile.Node) error {
	c.at = n.Pos
	switch n.Kind {
	case userfile.List:
		return n.Decode(&c.argv)
	case userfile.Map:
		c.refused = true
		return n.Pos.Errorf("wrong_type", "the command is a mapping").WithRemedy(`write text or a list; put quotes around a command that holds ": "`)
	}
	return n.Decode(&c.script)
}
