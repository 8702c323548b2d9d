package resultgc

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Policy is a CollectInput that has been checked.
type Policy struct {
	delete           bool
	retention, grace time.Duration
	// sourceRetention is nil where sources last as long as their results.
	sourceRetention *time.Duration
}

// ParsePolicy checks an input and fills in its defaults.
func ParsePolicy(in schemas.CollectInput) (Policy, error) {
	var problems diag.List
	read := func(name, text string) time.Duration {
		d, err := ParseDuration(name, text)
		problems.Add(err)
		return d
	}
	policy := Policy{
		delete:    in.Delete,
		retention: read("retention", cmp.Or(in.Retention, schemas.DefaultRetention)),
		grace:     read("grace", cmp.Or(in.Grace, schemas.DefaultGrace)),
	}
	if in.SourceRetention != "" {
		policy.sourceRetention = new(read("source retention", in.SourceRetention))
	}
	return policy, problems.Err()
}

const (
	day = 24 * time.Hour
	// longest keeps the sum of two durations from overflowing.
	longest = 100 * 365 * day
)

// ParseDuration reads Go's durations and whole days. Its error calls the value by name.
func ParseDuration(name, text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if digits, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(digits, 10, 16)
		d = time.Duration(days) * day
	}
	if err != nil || d < 0 || d > longest {
		return 0, diag.Errorf("invalid_duration", "the %s is %.40q", name, text).WithRemedy("write a time from 0s to 36500d, such as 90m, 24h or 30d")
	}
	return d, nil
}

// record is what a collection needs to know of an execution.
type record struct {
	workflow string
	parent   schemas.ID
	uses     []schemas.ID
	endedAt  time.Time // zero while it is open
}

type verdict int

const (
	dead verdict = iota
	live
	retained
	inGrace
	referenced
)

// judge keeps what is open or young, and all that such an execution uses or is
// the parent or child of, directly or through others.
func (p Policy) judge(records map[schemas.ID]record, now time.Time) map[schemas.ID]verdict {
	verdicts := make(map[schemas.ID]verdict, len(records))
	children := map[schemas.ID][]schemas.ID{}
	var kept []schemas.ID
	for id, r := range records {
		children[r.parent] = append(children[r.parent], id)
		if verdicts[id] = p.byAge(r, now); verdicts[id] != dead {
			kept = append(kept, id)
		}
	}
	for ; len(kept) > 0; kept = kept[1:] {
		r := records[kept[0]]
		for _, others := range [][]schemas.ID{r.uses, {r.parent}, children[kept[0]]} {
			for _, other := range others {
				if v, known := verdicts[other]; known && v == dead {
					verdicts[other], kept = referenced, append(kept, other)
				}
			}
		}
	}
	return verdicts
}

func (p Policy) byAge(r record, now time.Time) verdict {
	switch age := now.Sub(r.endedAt); {
	case r.endedAt.IsZero():
		return live
	case age < p.retention:
		return retained
	case age < p.retention+p.grace:
		return inGrace
	}
	return dead
}

func (p Policy) dropsSourcesOf(r record, now time.Time) bool {
	return p.sourceRetention != nil && !r.endedAt.IsZero() && now.Sub(r.endedAt) >= *p.sourceRetention+p.grace
}
