package cluster

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Operation is what happens to a resource.
type Operation string

// The operations.
const (
	Create Operation = "create"
	Update Operation = "update"
	Delete Operation = "delete"
)

// Reasons for a change, beside the Conditions that it heals.
const (
	reasonAdopted      = "adopted"       // the graph exists already
	reasonDriftCleared = "drift_cleared" // recorded as drifted, and since restored
)

// Change is one line of a plan.
type Change struct {
	Resource  Address   `json:"resource"`
	Operation Operation `json:"operation"`
	Before    string    `json:"before_digest,omitempty"`
	After     string    `json:"after_digest,omitempty"`
	Reason    string    `json:"reason,omitempty"`
	// BindingChange says that a policy's applies_to differs.
	BindingChange bool              `json:"binding_change,omitempty"`
	AppliesTo     []Address         `json:"applies_to,omitempty"`
	Migration     *schema.Migration `json:"migration,omitempty"`
}

// String describes the change in one line.
func (c Change) String() string {
	text := string(c.Operation) + " " + string(c.Resource)
	switch {
	case c.Reason != "":
		return text + " (" + c.Reason + ")"
	case c.BindingChange:
		return fmt.Sprintf("%s (now applies to %v)", text, c.AppliesTo)
	}
	return text
}

// StepKind is a kind of work on a graph.
type StepKind string

// The kinds of step.
const (
	CreateGraph  StepKind = "create"
	MigrateGraph StepKind = "migrate"
	DeleteGraph  StepKind = "delete"
)

// stepOrder puts what is harder to undo later.
var stepOrder = []StepKind{CreateGraph, MigrateGraph, DeleteGraph}

// Step is one atomic change to one graph. From and To are schema digests.
type Step struct {
	Kind  StepKind `json:"kind"`
	Graph string   `json:"graph_id"`
	From  string   `json:"from_schema_digest,omitempty"`
	To    string   `json:"desired_schema_digest,omitempty"`
}

// Plan is what it takes to bring a ledger and its storage to a Config.
type Plan struct {
	BaseRevision int64    `json:"base_revision"`
	BaseCAS      string   `json:"base_cas,omitempty"`
	ConfigDigest string   `json:"config_digest"`
	Changes      []Change `json:"changes"`
	Steps        []Step   `json:"steps"`
	Gates        []Gate   `json:"approvals_required"`
}

// NewPlan compares the desired config with the ledger and with storage. It
// plans graphs from what they really hold, so that it also heals drift. Where
// the plan cannot be applied, it comes with an error that says why.
func NewPlan(head State, desired *Config, seen Observed) (*Plan, error) {
	p := planner{
		head: head, desired: desired, seen: seen, changes: map[Address]Change{},
		Plan: &Plan{
			BaseRevision: head.Revision, BaseCAS: head.CAS(), ConfigDigest: desired.Resources.Digest(),
			Changes: []Change{}, Steps: []Step{}, Gates: []Gate{},
		},
	}
	for _, change := range diff(head.Applied.Resources, desired.Resources) {
		p.changes[change.Resource] = change
	}
	p.planHealing()
	for _, id := range desired.Resources.Graphs() {
		p.planGraph(id)
	}
	for _, id := range head.Applied.Resources.Graphs() {
		if address := GraphAddress(id); !desired.Resources.has(address) {
			p.Steps = append(p.Steps, Step{Kind: DeleteGraph, Graph: id})
			p.gate(p.changes[address], "deletes the graph and all its data")
		}
	}
	for _, address := range sortedKeys(p.changes) {
		p.Changes = append(p.Changes, p.changes[address])
	}
	slices.SortStableFunc(p.Steps, func(a, b Step) int {
		return cmp.Compare(slices.Index(stepOrder, a.Kind), slices.Index(stepOrder, b.Kind))
	})
	return p.Plan, p.problems.Err()
}

// Fingerprint identifies what the plan does, whatever rows it would touch.
func (p *Plan) Fingerprint() string {
	plain := Plan{BaseCAS: p.BaseCAS, ConfigDigest: p.ConfigDigest, Steps: p.Steps}
	for _, change := range p.Changes {
		change.Migration = nil
		plain.Changes = append(plain.Changes, change)
	}
	return digestOf("plan", plain)
}

// diff lists the differences in address order. A graph is left out where only
// its parts differ, so that one edit is one change.
func diff(before, after Resources) (changes []Change) {
	all := cloned(before)
	for address, resource := range after {
		all[address] = resource
	}
	for _, address := range all.Addresses() {
		old, wanted := before[address], after[address]
		change := Change{Resource: address, Operation: Update, Before: old.Digest, After: wanted.Digest, AppliesTo: wanted.AppliesTo}
		switch {
		case !before.has(address):
			change.Operation = Create
		case !after.has(address):
			change.Operation = Delete
		case address.Kind() == KindGraph:
			if old.Provider == wanted.Provider && slices.Equal(old.ExternalBlobs, wanted.ExternalBlobs) {
				continue
			}
		case !slices.Equal(old.AppliesTo, wanted.AppliesTo):
			change.BindingChange = true
		case old.Digest == wanted.Digest:
			continue
		}
		changes = append(changes, change)
	}
	return changes
}

type planner struct {
	*Plan
	head     State
	desired  *Config
	seen     Observed
	changes  map[Address]Change
	problems diag.List
}

// changeTo returns the planned change to a desired resource, or else an update.
func (p *planner) changeTo(address Address) Change {
	if change, planned := p.changes[address]; planned {
		return change
	}
	return Change{Resource: address, Operation: Update, Before: p.head.Applied.Resources[address].Digest, After: p.desired.Resources[address].Digest}
}

// planHealing updates the resources that would otherwise stay as they are.
func (p *planner) planHealing() {
	for address, status := range Drift(p.head, p.seen) {
		if _, planned := p.changes[address]; planned {
			continue
		}
		change := p.changeTo(address)
		switch {
		case status.Status != StatusApplied:
			change.Reason = string(status.Conditions[0])
		case p.head.Statuses[address].Status != StatusApplied:
			change.Reason = reasonDriftCleared
		default:
			continue
		}
		p.changes[address] = change
	}
}

func (p *planner) planGraph(id string) {
	address, wanted := GraphAddress(id), p.desired.Resources[schemaAddress(id)].Digest
	recorded := p.head.Applied.Resources.has(address)
	live, exists := p.seen.Graphs[id]
	switch {
	case !exists:
		p.Steps = append(p.Steps, Step{Kind: CreateGraph, Graph: id, To: wanted})
		if recorded {
			change := p.changeTo(address)
			change.Operation, change.Reason = Create, string(GraphMissing)
			p.changes[address] = change
			p.gate(change, "the graph is gone from storage: restore it from a backup, or approve replacing it with an empty one")
		}
		return
	case live.Schema == nil:
		p.problems.Add(at(address).Errorf(string(GraphUnreadable), "the graph does not open: %s", live.Fault).
			WithRemedy("mend the cause, restore the graph from a backup, or move it away"))
		return
	case !recorded:
		change := p.changes[address]
		change.Reason = reasonAdopted
		p.changes[address] = change
	}
	if live.Schema.Digest != wanted {
		p.planMigration(id, live.Schema)
	}
}

func (p *planner) planMigration(id string, live *schema.Schema) {
	wanted, err := p.desired.Schema(id)
	if err != nil {
		p.problems.Add(err)
		return
	}
	migration := schema.Diff(live, wanted)
	change := p.changeTo(schemaAddress(id))
	change.Before, change.Migration = live.Digest, &migration
	p.changes[change.Resource] = change
	p.Steps = append(p.Steps, Step{Kind: MigrateGraph, Graph: id, From: live.Digest, To: wanted.Digest})
	for _, step := range migration.Unsupported() {
		p.problems.Add(at(change.Resource).Errorf("schema_migration_unsupported", "%s", step).
			WithRemedy("undo this edit; or export the graph, and load it into a new one with the new schema"))
	}
	if drops := migration.Drops(); len(drops) > 0 {
		p.gate(change, describeDrops(drops))
	}
}

func (p *planner) gate(change Change, reason string) {
	p.Gates = append(p.Gates, Gate{
		Binding: Binding{
			Resource: change.Resource, Operation: change.Operation,
			ConfigDigest: p.ConfigDigest, Before: change.Before, After: change.After,
		},
		Reason: reason,
	})
}
