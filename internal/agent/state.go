package agent

import (
	"time"

	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// State is all that an agent remembers. It is saved whole, so a record and the
// events that made it are saved together or not at all.
type State struct {
	Version int `json:"version"`
	// SignedAt is that of the newest manifest acted on. Older ones are refused.
	SignedAt time.Time `json:"signed_at,omitzero"`
	// Serial counts the dispatches taken, and names their run directories.
	Serial int `json:"serial"`
	// Record is the latest dispatch taken.
	Record *Record `json:"record,omitempty"`
	// Previous returns if the control plane withdraws Record's dispatch.
	Previous *Record `json:"previous,omitempty"`

	// Unfinished is true from the start of a switch until one has succeeded:
	// the driver's idea of what runs cannot be trusted meanwhile.
	Unfinished bool `json:"unfinished,omitempty"`
	// Unproven is true from the start of a switch until the host has converged
	// or gone back. Meanwhile Proven, not what runs, is the release to return to.
	Unproven bool   `json:"unproven,omitempty"`
	Proven   string `json:"proven,omitempty"`

	// Outbox holds, in order, the events that the control plane has yet to store.
	Outbox []Letter `json:"outbox,omitempty"`
}

// Record is one dispatch, and the effects that the reducer has asked for and not withdrawn.
type Record struct {
	Address
	Serial int          `json:"serial"`
	Host   rollout.Host `json:"host"`
	// AcceptedAt is when the control plane confirmed the host's turn.
	AcceptedAt time.Time `json:"accepted_at,omitzero"`
	// BootID is the boot in which the latest switch, forwards or back, began.
	BootID string `json:"boot_id,omitempty"`

	SwitchTo   string `json:"switch_to,omitempty"`
	RollBackTo string `json:"roll_back_to,omitempty"`
	Probing    bool   `json:"probing,omitempty"`
}

// Address says which dispatch an event belongs to.
type Address struct {
	DispatchID string `json:"dispatch_id"`
	RolloutID  string `json:"rollout_id"`
}

// Letter is an event in the outbox.
type Letter struct {
	Address
	Event schemas.HostEvent `json:"event"`
}

// step applies an event to a record, puts it in the outbox, and notes its effects.
func (s *State) step(r *Record, event schemas.HostEvent, bootID string) error {
	host, effects, err := rollout.Step(r.Host, event)
	if err != nil {
		return err
	}
	r.Host = host
	s.Outbox = append(s.Outbox, Letter{r.Address, event})

	if !host.Busy() || host.RollingBack {
		r.SwitchTo, r.RollBackTo = "", ""
	}
	for _, effect := range effects {
		switch effect.Kind {
		case rollout.Switch:
			r.SwitchTo = effect.Closure
		case rollout.RollBack:
			r.RollBackTo, r.BootID, s.Unfinished = effect.Closure, bootID, true
		case rollout.StartProbes, rollout.StopProbes:
			r.Probing = effect.Kind == rollout.StartProbes
		case rollout.Quarantine: // the control plane's to do
		}
	}
	switch event.Kind {
	case schemas.ActivationStarted:
		r.BootID, s.Unfinished, s.Unproven = bootID, true, true
	case schemas.ActivationCompleted:
		s.Unfinished = false
	case schemas.SoakConverged, schemas.RollbackComplete:
		s.Unfinished, s.Unproven = false, false
	}
	return nil
}
