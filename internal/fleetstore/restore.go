package fleetstore

import (
	"context"

	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// restore builds the state from the fleet's chain and the reports of the runs
// that are open, passing over the reports and manifests of all the others.
func (s *Store) restore(ctx context.Context) error {
	var events []schemas.Event
	var chain []schemas.FleetEvent
	err := s.log.Read(ctx, fleetChain, func(event schemas.Event) error {
		decoded, err := decode(event)
		event.Data = nil
		events, chain = append(events, event), append(chain, decoded)
		return err
	})
	if err != nil {
		return err
	}
	needed, from := fleet.Needs(chain)
	contents := map[string]*manifest.Fleet{}
	for stored := range needed {
		if contents[stored], err = s.manifests.content(ctx, stored); err != nil {
			return err
		}
	}

	// Built aside, so that no reader sees it half made.
	fresh := &Store{state: fleet.NewState(), head: schemas.Event{Chain: fleetChain}, stored: map[string]string{}}
	apply := func(event schemas.Event, decoded schemas.FleetEvent) {
		published, _ := decoded.(schemas.FleetPublished)
		fresh.apply(event, decoded, contents[published.Stored])
	}
	for i, decoded := range chain[:from] {
		apply(events[i], decoded)
	}
	if from < len(chain) {
		if err := s.scanBetween(ctx, events[from].Sequence, events[len(events)-1].Sequence, apply); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.state, s.sequence, s.head, s.stored = fresh.state, fresh.sequence, fresh.head, fresh.stored
	return nil
}
