package cluster

import (
	"cmp"
	"fmt"
	"reflect"
	"time"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Condition is a way in which storage differs from the ledger.
type Condition string

// The conditions.
const (
	PayloadMissing  Condition = "payload_missing"
	PayloadMismatch Condition = "payload_mismatch"
	GraphMissing    Condition = "graph_missing"
	GraphUnreadable Condition = "graph_observation_error"
	SchemaMismatch  Condition = "schema_mismatch"
)

// Observed is what was found in storage.
type Observed struct {
	// Graphs holds those that exist. One that is absent here is surely absent.
	Graphs map[string]LiveGraph
	// Damaged holds the ledger's blobs that are missing or altered.
	Damaged map[Address]Condition
}

// LiveGraph is a graph's own schema, or why it could not be read.
type LiveGraph struct {
	Schema *schema.Schema
	Fault  string
}

// Drift returns the status of each recorded resource, as storage shows it.
func Drift(head State, seen Observed) map[Address]Status {
	statuses := map[Address]Status{}
	for address, recorded := range head.Applied.Resources {
		statuses[address] = statusOf(address, recorded, seen)
	}
	return statuses
}

func statusOf(address Address, recorded Resource, seen Observed) Status {
	drifted := func(condition Condition, message string) Status {
		return Status{StatusDrifted, []Condition{condition}, message}
	}
	switch live, exists := seen.Graphs[address.Graph()]; {
	case address.Kind() == KindGraph && !exists:
		return drifted(GraphMissing, "the graph is gone from storage")
	case address.Kind() == KindGraph && live.Schema == nil:
		return Status{StatusError, []Condition{GraphUnreadable}, "the graph does not open: " + live.Fault}
	case address.Kind() == KindSchema && live.Schema != nil && live.Schema.Digest != recorded.Digest:
		return drifted(SchemaMismatch, fmt.Sprintf("the graph holds schema %.12s, and the ledger records %.12s", live.Schema.Digest, recorded.Digest))
	case seen.Damaged[address] == PayloadMissing:
		return drifted(PayloadMissing, "its blob is missing")
	case seen.Damaged[address] == PayloadMismatch:
		return drifted(PayloadMismatch, "its blob has been altered")
	}
	return Status{Status: StatusApplied}
}

// Refreshed returns the revision that records the drift, if head does not
// already. It forgets no resource, so a lost graph is never taken for a new one.
func Refreshed(head State, seen Observed, origin Origin, now time.Time) (State, bool) {
	statuses := Drift(head, seen)
	if reflect.DeepEqual(statuses, head.Statuses) {
		return head, false
	}
	next := head.next(origin, head.Applied.Resources, nil, now)
	next.Statuses = statuses
	return next, true
}

// Imported returns the revision that adopts the declared graphs which exist and
// are not recorded, each with the schema that it holds, and those schemas' texts.
// There are no texts if there is nothing to adopt.
func Imported(head State, declared *Config, seen Observed, origin Origin, now time.Time) (State, map[Address]string) {
	resources, texts := cloned(head.Applied.Resources), map[Address]string{}
	for _, id := range declared.Resources.Graphs() {
		if live := seen.Graphs[id].Schema; live != nil && !resources.has(GraphAddress(id)) {
			resources[GraphAddress(id)] = Resource{}
			resources[schemaAddress(id)] = Resource{Digest: live.Digest}
			texts[schemaAddress(id)] = live.Source
		}
	}
	if len(texts) == 0 {
		return head, nil
	}
	resources.seal()
	changes := diff(head.Applied.Resources, resources)
	for i := range changes {
		changes[i].Reason = reasonAdopted
	}
	next := head.next(origin, resources, changes, now)
	next.Applied.Name = cmp.Or(next.Applied.Name, declared.Name)
	return next, texts
}
