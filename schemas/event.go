package schemas

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// EventFormat is the version of the event format that this release writes.
const EventFormat = 1

// EventType says what an event records, and so what its data holds.
type EventType string

// The kernel's events. Each capability adds its own.
const (
	EventExecutionStarted   EventType = "execution.started"          // ExecutionStarted
	EventExecutionWaiting   EventType = "execution.waiting"          // ExecutionWaiting
	EventCancelRequested    EventType = "execution.cancel_requested" // CancelRequested
	EventExecutionSucceeded EventType = "execution.succeeded"        // ExecutionEnded
	EventExecutionFailed    EventType = "execution.failed"           // ExecutionEnded
	EventExecutionCancelled EventType = "execution.cancelled"        // ExecutionEnded

	EventStepClaimed   EventType = "step.claimed"   // Claim
	EventStepWaiting   EventType = "step.waiting"   // Wait
	EventStepInDoubt   EventType = "step.in_doubt"  // Wait
	EventStepSucceeded EventType = "step.succeeded" // Outcome
	EventStepFailed    EventType = "step.failed"    // Outcome
	EventStepCancelled EventType = "step.cancelled" // Outcome
)

// IsTerminal reports whether the event ends its chain.
func (t EventType) IsTerminal() bool {
	return t == EventExecutionSucceeded || t == EventExecutionFailed || t == EventExecutionCancelled
}

// IsOutcome reports whether the event settles a step.
func (t EventType) IsOutcome() bool {
	return t == EventStepSucceeded || t == EventStepFailed || t == EventStepCancelled
}

// Chain names a linked list of events. An execution has a main chain and may
// have more, such as one per host. A chain with no execution belongs to a
// long-lived owner, such as the job scheduler.
type Chain struct {
	Execution ID     `json:"execution_id"`
	Name      string `json:"chain"`
}

const mainChainName = "main"

// MainChain is the chain that holds an execution's start, steps and end.
func MainChain(execution ID) Chain { return Chain{Execution: execution, Name: mainChainName} }

// OwnerChain is a chain that belongs to no execution. Dots in the name make a
// hierarchy that can be scanned by prefix.
func OwnerChain(name string) Chain { return Chain{Name: name} }

// IsMain reports whether c is the main chain of an execution.
func (c Chain) IsMain() bool { return c.Execution != 0 && c.Name == mainChainName }

func (c Chain) String() string {
	if c.Execution == 0 {
		return c.Name
	}
	return c.Execution.String() + "/" + c.Name
}

// Draft is an event before it is linked into a chain.
type Draft struct {
	Type EventType `json:"event_type"`
	// Key makes the append idempotent: a chain holds one event per key. Empty means no such check.
	Key string `json:"key,omitempty"`
	// URN is the step that the event is about, if any.
	URN URN `json:"urn,omitzero"`
	// Wake is an execution whose workflow the bridge should wake to read this event.
	Wake ID              `json:"wake,omitempty"`
	Data json.RawMessage `json:"data,omitempty"`
}

// Event is a record in the write-ahead log.
type Event struct {
	Format int `json:"format_version"`
	ID     ID  `json:"event_id"`
	PrevID ID  `json:"prev_event_id"` // null for the root of a chain
	Chain
	Time time.Time `json:"created_at"`
	Draft
	// Sequence is the event's place in the whole log. It is set on reading, and is not stored.
	Sequence uint64 `json:"sequence,omitempty"`
}

// DataOf decodes the data of an event.
func DataOf[T any](e Event) (data T, err error) {
	if err := json.Unmarshal(e.Data, &data); err != nil {
		return data, fmt.Errorf("event %s (%s) of chain %s: %w", e.ID, e.Type, e.Chain, err)
	}
	return data, nil
}

// EncodeJSON is json.Marshal without HTML escaping, so that users' JSON keeps its size and bytes.
func EncodeJSON[T any](value T) (json.RawMessage, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(out.Bytes(), []byte("\n")), nil
}

// MustJSON is EncodeJSON for Kedge's own types, where a failure is a bug.
func MustJSON[T any](value T) json.RawMessage {
	data, err := EncodeJSON(value)
	if err != nil {
		panic(err)
	}
	return data
}
