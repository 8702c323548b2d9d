// Package fleet is the control plane's pure core: the state of every rollout,
// the planner with its gates, and the rules for operators' commands.
//
// One State owns the facts that span rollouts: which run each channel is on,
// who holds a place in a disruption budget, and what is quarantined. It is a
// fold of the fleet's chain and the hosts' chains in the order of the WAL, and
// that order settles every race. An acknowledgement that comes after a pause,
// a halt or a withdrawal is void for every reader alike.
//
// Only Apply changes a State. Decisions read it and return an event, which the
// caller appends on condition that the fleet's chain has not moved. Hosts'
// reports may land in between, and that is safe: a place in a budget is taken
// only by an event on the fleet's chain.
//
//	if batch := state.Dispatch(run, now); len(batch.Hosts) > 0 { … append it … }
//	if event := state.Tidy(run, now, since); event != nil { … append it … }
package fleet
