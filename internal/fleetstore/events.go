package fleetstore

import (
	"context"
	"fmt"

	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// The fleet's chain and the hosts' chains share the first part of their names,
// so that one filter reads them all in the order of the WAL.
const (
	family     = "fleet"
	hostChains = family + ".host"
)

var (
	fleetChain = schemas.OwnerChain(family + ".log")
	everyChain = wal.UnderAny(family)
)

func hostChain(execution schemas.ID, host string) schemas.Chain {
	return schemas.Chain{Execution: execution, Name: hostChains + "." + host}
}

func draftOf(event schemas.FleetEvent) schemas.Draft {
	return schemas.Draft{Type: schemas.EventType(event.FleetEventType()), Data: schemas.MustJSON(event)}
}

type decoder func(schemas.Event) (schemas.FleetEvent, error)

var decoders = map[schemas.EventType]decoder{}

func register[T schemas.FleetEvent]() {
	var zero T
	decoders[schemas.EventType(zero.FleetEventType())] = func(event schemas.Event) (schemas.FleetEvent, error) {
		return schemas.DataOf[T](event)
	}
}

func init() {
	register[schemas.FleetPublished]()
	register[schemas.RolloutReopened]()
	register[schemas.HostsDispatched]()
	register[schemas.HostsWithdrawn]()
	register[schemas.HostsExpired]()
	register[schemas.HostReturned]()
	register[schemas.RolloutSteered]()
	register[schemas.RolloutClosed]()
	register[schemas.ReleaseQuarantined]()
	register[schemas.QuarantineCleared]()
	register[schemas.HostReport]()
}

// decode refuses an unknown type: to pass over it could be to miss a halt.
func decode(event schemas.Event) (schemas.FleetEvent, error) {
	if decode, known := decoders[event.Type]; known {
		return decode(event)
	}
	return nil, fmt.Errorf("event %s of chain %s has the unknown type %q: upgrade Kedge", event.ID, event.Chain, event.Type)
}

// scanBetween visits the fleet's events from one sequence to another, both included.
func (s *Store) scanBetween(ctx context.Context, first, last uint64, visit func(schemas.Event, schemas.FleetEvent)) error {
	return s.log.Scan(ctx, everyChain, first-1, func(event schemas.Event) error {
		if event.Sequence > last {
			return wal.ErrStop
		}
		decoded, err := decode(event)
		if err == nil {
			visit(event, decoded)
		}
		return err
	})
}
