package cluster

import (
	"bytes"
	"encoding/json"
	"maps"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// FormatVersion is the version of every file that a cluster stores.
const FormatVersion = 1

// State is one revision of the ledger. The zero State is "no ledger yet".
type State struct {
	Version  int     `json:"version"`
	Revision int64   `json:"state_revision"`
	Commit   Commit  `json:"commit"`
	Applied  Applied `json:"applied_revision"`

	Statuses     map[Address]Status        `json:"resource_statuses"`
	Approvals    map[string]ApprovalRecord `json:"approval_records"`
	Recoveries   map[string]RecoveryRecord `json:"recovery_records"`
	Observations map[Address]Tombstone     `json:"observations"`
}

// Applied is what a server serves.
type Applied struct {
	Name         string    `json:"name,omitempty"`
	ConfigDigest string    `json:"config_digest"`
	Resources    Resources `json:"resources"`
}

// Commit says who made a revision, and what it changed.
type Commit struct {
	Origin
	At      time.Time `json:"committed_at"`
	Parent  string    `json:"parent_cas,omitempty"` // the CAS of the revision before
	Changes []Change  `json:"changes"`
	// Failure is set where an apply stopped midway, and this is the part done.
	Failure string `json:"failure,omitempty"`
}

// Origin is the request behind a revision.
type Origin struct {
	Operation   string     `json:"operation"` // apply, rollback, refresh or import
	Actor       string     `json:"actor"`
	Execution   schemas.ID `json:"execution_id,omitempty"`
	RollbackTo  int64      `json:"rollback_to,omitempty"`
	RequestedAt time.Time  `json:"requested_at"`
}

// Status is what was last known of a resource.
type Status struct {
	Status     string      `json:"status"` // applied, drifted or error
	Conditions []Condition `json:"conditions,omitempty"`
	Message    string      `json:"message,omitempty"`
}

// The values of Status.Status.
const (
	StatusApplied = "applied"
	StatusDrifted = "drifted"
	StatusError   = "error"
)

// ApprovalRecord marks an approval as used.
type ApprovalRecord struct {
	Resource   Address    `json:"resource"`
	ApprovedBy string     `json:"approved_by"`
	ConsumedAt time.Time  `json:"consumed_at"`
	ConsumedBy schemas.ID `json:"consumed_by_operation"`
}

// RecoveryRecord notes an apply that something other than itself finished.
type RecoveryRecord struct {
	Outcome     string    `json:"outcome"`
	RecoveredAt time.Time `json:"recovered_at"`
	Actor       string    `json:"actor"`
}

// Tombstone marks a deleted graph, or a dropped type or property.
type Tombstone struct {
	Kind       string    `json:"kind"` // always "tombstone"
	DeletedAt  time.Time `json:"deleted_at"`
	KeptUntil  time.Time `json:"data_kept_until"`
	ApprovalID string    `json:"approval_id"`
	Actor      string    `json:"actor"`
}

// Encode returns the bytes that are stored.
func (s State) Encode() []byte { return Encode(s) }

// CAS identifies the revision's exact content. It is empty for no ledger.
func (s State) CAS() string {
	if s.Revision == 0 {
		return ""
	}
	return "sha256:" + Digest(s.Encode())
}

// Encode returns a value of this package as the indented JSON that is stored.
func Encode[T any](value T) []byte {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		panic(err) // plain structs, maps and strings always encode
	}
	return append(data, '\n')
}

// Codes of a ledger that cannot be read.
const (
	CodeInvalidState     = "invalid_state_json"
	CodeUnsupportedState = "unsupported_state_version"
)

// DecodeState reads a stored revision.
func DecodeState(path string, data []byte) (State, error) {
	const remedy = "run `kedge cluster refresh` to restore it from the history, or restore it from a backup"
	where := diag.Pos{Path: path}
	var header struct {
		Version int             `json:"version"`
		Commit  json.RawMessage `json:"commit"`
	}
	if err := json.Unmarshal(data, &header); err != nil {
		return State{}, where.Errorf(CodeInvalidState, "the ledger is not valid JSON: %v", err).WithRemedy(remedy)
	}
	if header.Version > FormatVersion {
		return State{}, where.Errorf(CodeUnsupportedState, "the ledger has version %d, and this Kedge reads version %d", header.Version, FormatVersion).
			WithRemedy("upgrade Kedge")
	}
	if header.Version != FormatVersion || header.Commit == nil {
		return State{}, where.Errorf(CodeInvalidState, "Kedge did not write this ledger").
			WithRemedy("if it is omnigraph's, give Kedge a root of its own with `storage:` in %s; otherwise %s", FileName, remedy)
	}
	var state State
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&state); err != nil {
		return State{}, where.Errorf(CodeInvalidState, "the ledger is malformed: %v", err).WithRemedy(remedy)
	}
	if state.Revision < 1 {
		return State{}, where.Errorf(CodeInvalidState, "the ledger has no state_revision").WithRemedy(remedy)
	}
	return state, nil
}

// Check finds what no apply would have recorded, such as an edit by hand.
func (s State) Check() error {
	if err := s.Applied.Resources.check(); err != nil {
		return err
	}
	if s.Applied.Resources.Digest() != s.Applied.ConfigDigest {
		return diag.Errorf("config_digest_mismatch", "the resources of revision %d do not match its config_digest", s.Revision).WithRemedy(remedyApply)
	}
	return nil
}

// next starts the revision after s. Resources that did not change keep their status.
func (s State) next(origin Origin, resources Resources, changes []Change, now time.Time) State {
	next := State{
		Version: FormatVersion, Revision: s.Revision + 1,
		Commit:       Commit{Origin: origin, At: now, Parent: s.CAS(), Changes: append([]Change{}, changes...)},
		Applied:      Applied{Name: s.Applied.Name, ConfigDigest: resources.Digest(), Resources: resources},
		Statuses:     map[Address]Status{},
		Approvals:    cloned(s.Approvals),
		Recoveries:   cloned(s.Recoveries),
		Observations: cloned(s.Observations),
	}
	for address := range resources {
		status, known := s.Statuses[address]
		if !known {
			status = Status{Status: StatusApplied}
		}
		next.Statuses[address] = status
		delete(next.Observations, address)
	}
	return next
}

// cloned is maps.Clone that never returns nil.
func cloned[M ~map[K]V, K comparable, V any](m M) M {
	clone := M{}
	maps.Copy(clone, m)
	return clone
}
