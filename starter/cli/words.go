package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

func countOf[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

// when words an instant for a table or a line of status, in the user's zone.
func when(t time.Time) string { return t.Local().Format(time.DateTime) }

// took words how long something ran, or has run if it has no end.
func took(from, to time.Time) string {
	if to.IsZero() {
		to = time.Now()
	}
	if elapsed := to.Sub(from); elapsed >= time.Minute {
		return elapsed.Round(time.Second).String()
	}
	return max(to.Sub(from), 0).Round(time.Millisecond).String()
}

// stepLabel tells one visit of a step from its others.
func stepLabel(urn schemas.URN) string {
	label := urn.Step
	if urn.Frame != 0 && strings.Contains(urn.Step, dag.Separator) { // an item of a for_each, as `kedge dag run` names it
		label += fmt.Sprintf("[%d]", urn.Row)
	} else if urn.Frame != 0 || urn.Row != 0 {
		label += fmt.Sprintf("[%d/%d]", urn.Frame, urn.Row)
	}
	if urn.Attempt > 1 {
		label += fmt.Sprintf(" (attempt %d)", urn.Attempt)
	}
	return label
}
