package fleet

import (
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

// Needs tells a reader what it must load, beyond the fleet's own chain, to
// restore the state: the stored manifests of the live runs, and the hosts'
// reports that are later in the WAL than chain[from]. With no run open, from
// is len(chain). The rest of a long history need not be read, or even kept.
func Needs(chain []schemas.FleetEvent) (manifests map[string]bool, from int) {
	s := NewState()
	openedBy := map[schemas.ID]int{}
	for i, event := range chain {
		known := len(s.runs)
		s.Apply(time.Unix(0, 0), event, nil)
		for _, r := range s.runs[known:] {
			openedBy[r.Execution] = i
		}
	}
	manifests, from = map[string]bool{}, len(chain)
	for _, r := range s.Live() {
		manifests[r.Origin] = true
	}
	if len(s.open) > 0 {
		from = openedBy[s.open[0].Execution]
	}
	return manifests, from
}
