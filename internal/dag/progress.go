package dag

import "github.com/kedgeworks/kedge/schemas"

// Unit is the piece of a task that runs at one time: all of a plain task, or
// one part of a task that fans out.
type Unit struct {
	Task int `json:"task"`
	// Part is Whole, Collect or the index of an item.
	Part int `json:"part"`
}

const (
	// Whole is a task's first unit. In a task that fans out it lists the items.
	Whole = -1
	// Collect gathers the items' results, once all have succeeded.
	Collect = -2
)

// IsItem reports whether the unit is one item of a for_each.
func (u Unit) IsItem() bool { return u.Part >= 0 }

// Outcome is how a unit ended.
type Outcome struct {
	Status Status
	URN    schemas.URN
	// Reason explains any status but Succeeded.
	Reason string
	// Adopted marks a success that is taken over from the run being resumed.
	Adopted bool
}

// Progress is what the record holds of a run, from which a new scheduler
// carries on. The zero value is a run that has not begun.
type Progress struct {
	Formulas Statuses `json:"formulas,omitempty"`
	Tasks    Statuses `json:"tasks,omitempty"`
	// Items has the items of each task that has fanned out and not ended.
	Items map[int]Statuses `json:"items,omitempty"`
}

// Of returns the status of a unit. Collect has none of its own.
func (p Progress) Of(unit Unit) Status {
	switch {
	case unit.IsItem():
		return p.Items[unit.Task].At(unit.Part)
	case unit.Part == Whole:
		return p.Tasks.At(unit.Task)
	}
	return Pending
}

// Statuses packs one status into each byte, so that the progress of the
// largest graph is a small payload. Past its end, all is pending.
type Statuses []byte

var packed = [...]Status{Pending, Running, Succeeded, Failed, Skipped, Cancelled}

// At returns the status at i.
func (s Statuses) At(i int) Status {
	if i >= len(s) || int(s[i]) >= len(packed) {
		return Pending
	}
	return packed[s[i]]
}

// Set stores a status at i, which must be in range. Whatever has begun and
// not ended is stored as Running.
func (s Statuses) Set(i int, status Status) {
	s[i] = 1
	for code, candidate := range packed {
		if candidate == status {
			s[i] = byte(code)
		}
	}
}
