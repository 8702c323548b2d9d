package dag

// Besides its own step, a task has one for its when and one for the list of its
// for_each. No id holds the separator, so these names are never a task's.
const (
	GuardSuffix = Separator + "when"
	ItemsSuffix = Separator + "items"
)

// itemFrame holds the items of a for_each, one to a row. The task's own result is in frame 0.
const itemFrame = 1

// Place returns the frame and row of the unit's step.
func (u Unit) Place() (frame, row uint64) {
	if u.IsItem() {
		return itemFrame, uint64(u.Part)
	}
	return 0, 0
}
