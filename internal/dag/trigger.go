package dag

import "slices"

// upstream is an ended task or formula, as its dependants see it.
type upstream struct {
	name      string
	status    Status
	tolerated bool
	reacting  bool
}

// judge weighs dependencies whose upstreams have all ended. It returns why
// they do not hold, or "" if they do, and whether the dependant would be
// answering a failure.
//
// Every OnSuccess must hold, but one OnFailure is enough: a rollback that
// watches two steps in a row could otherwise never run, because the second is
// skipped when the first fails.
func judge(needs []Need, lookup func(on int) upstream) (reason string, reacting bool) {
	watches, sawFailure := false, false
	for _, need := range needs {
		up := lookup(need.On)
		passed := up.status == Succeeded || up.status == Failed && up.tolerated
		switch need.Trigger {
		case OnSuccess:
			if !passed {
				return up.name + " " + describe(up.status), false
			}
		case OnFailure:
			watches = true
			sawFailure = sawFailure || up.status == Failed
		case Always:
		}
		reacting = reacting || up.reacting || !passed
	}
	if watches && !sawFailure {
		return "nothing that it watches failed", false
	}
	return "", reacting
}

// handles reports whether any of the dependencies is there for a failure.
func handles(needs []Need) bool {
	return slices.ContainsFunc(needs, func(n Need) bool { return n.Trigger != OnSuccess })
}

func describe(status Status) string {
	if status == Failed {
		return "failed"
	}
	return "was " + string(status)
}
