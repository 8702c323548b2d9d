package diag

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

const (
	maxListed      = 12
	maxComparedLen = 256
)

// Suggest words the remedy for an unknown name: the nearest known one if it
// looks like a typing slip, and otherwise the known names.
func Suggest(unknown string, known []string) string {
	known = slices.Compact(slices.Sorted(slices.Values(known)))
	if best := nearest(unknown, known); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	switch {
	case len(known) == 0:
		return "none is declared"
	case len(known) > maxListed:
		known = append(known[:maxListed], "…")
	}
	return "use one of: " + strings.Join(known, ", ")
}

func nearest(unknown string, known []string) (best string) {
	if len(unknown) > maxComparedLen {
		return ""
	}
	limit := max(2, len(unknown)/3) + 1
	for _, name := range known {
		if d := levenshtein.ComputeDistance(strings.ToLower(unknown), strings.ToLower(name)); d < limit && d < len(name) {
			best, limit = name, d
		}
	}
	return best
}
