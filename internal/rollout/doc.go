// Package rollout is the per-host state machine of a rollout. The agent steps
// it with what happens on its host, and the control plane steps a mirror with
// the same events, so the two cannot disagree.
//
// The package does no I/O and reads no clock: time comes in with the events,
// and what must be done comes out as effects.
//
//	host := rollout.NewHost(target, policy)
//	host, effects, err := rollout.Step(host, host.Next(schemas.DispatchAck, now))
//	if event, ok := host.Due(now); ok { … step with it … }
package rollout
