package fleet

import (
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of the refusals of commands.
const (
	CodeDowngrade      = "manifest_downgrade"
	CodeNoRef          = "manifest_without_ref"
	CodeRefReused      = "ref_reused"
	CodeUnknownChannel = "unknown_channel"
	CodeUnknownRollout = "unknown_rollout"
	CodeWrongState     = "wrong_rollout_state"
	CodeQuarantined    = "quarantined"
	CodeNotQuarantined = "not_quarantined"
	CodeLongReason     = "reason_too_long"
)

// Publishing asks to publish a verified manifest.
type Publishing struct {
	Digest string
	Stored string
	Fleet  *manifest.Fleet
	Actor  string
	// Channel limits it to one channel. The others stay on what they have.
	Channel string
	// Open names the execution of each run that is opened.
	Open func(channel string) schemas.RunOpening
}

// Publish decides what a manifest does to each channel. It returns nil when
// the manifest is already in force.
func (s *State) Publish(req Publishing) (schemas.FleetEvent, error) {
	meta := req.Fleet.Meta
	if err := s.checkNotOlder(req.Digest, meta); err != nil {
		return nil, err
	}
	event := schemas.FleetPublished{Manifest: req.Digest, Stored: req.Stored, Ref: meta.CICommit, SignedAt: meta.SignedAt, Actor: req.Actor}
	rolled := rolledChannels(req.Fleet)
	if req.Channel != "" && !slices.Contains(rolled, req.Channel) {
		return nil, diag.Errorf(CodeUnknownChannel, "the manifest has no release for a channel named %q", req.Channel).
			WithRemedy("%s", diag.Suggest(req.Channel, rolled))
	}
	for _, channel := range rolled {
		switch r := s.current[channel]; {
		case r == nil || r.Manifest.Ref != meta.CICommit:
			if req.Channel == "" || req.Channel == channel {
				event.Opened = append(event.Opened, req.Open(channel))
			}
		case r.Manifest.Digest == req.Digest:
		case r.layout.equal(newLayout(req.Fleet, channel)):
			event.Refreshed = append(event.Refreshed, channel)
		default:
			return nil, diag.Errorf(CodeRefReused, "%s is already published with other hosts, releases or rules", r.RolloutID()).
				WithRemedy("give the changed manifest a new ref (meta.ciCommit)")
		}
	}
	for _, channel := range slices.Sorted(maps.Keys(s.current)) {
		if req.Channel == "" && !slices.Contains(rolled, channel) {
			event.Retired = append(event.Retired, channel)
		}
	}
	if req.Digest == s.latest.Digest && len(event.Opened)+len(event.Retired) == 0 {
		return nil, nil
	}
	return event, nil
}

func (s *State) checkNotOlder(digest string, meta manifest.Meta) error {
	switch {
	case meta.CICommit == "":
		return diag.Errorf(CodeNoRef, "the manifest has no meta.ciCommit, which names its rollouts").
			WithRemedy("set it and sign again")
	case digest == s.latest.Digest:
		return nil
	// Times are in whole seconds, so a replay may carry the same one as the latest.
	case meta.SignedAt.Before(s.latest.SignedAt) || s.published[digest]:
		return diag.Errorf(CodeDowngrade, "the manifest (ref %s, signed %s) is older than the published one (ref %s, signed %s)",
			meta.CICommit, stamp(meta.SignedAt), s.latest.Ref, stamp(s.latest.SignedAt)).
			WithRemedy("to go back to its releases, sign it again")
	}
	return nil
}

// Find returns the run that an operator means by a rollout id, a channel or an
// execution id. A rollout that ran several times means its last run.
func (s *State) Find(name string) (*Run, error) {
	if r := s.current[name]; r != nil {
		return r, nil
	}
	for _, r := range slices.Backward(s.runs) {
		if name == r.RolloutID() || name == r.Execution.String() {
			return r, nil
		}
	}
	unknown := diag.Errorf(CodeUnknownRollout, "there is no rollout %q", name)
	if len(s.current) == 0 {
		return nil, unknown.WithRemedy("start one with `kedge fleet publish`")
	}
	var known []string
	for channel, r := range s.current {
		if strings.Contains(name, "@") {
			channel = r.RolloutID()
		}
		known = append(known, channel)
	}
	return nil, unknown.WithRemedy("%s", diag.Suggest(name, known))
}

const maxReasonBytes = 500

// Steer pauses, resumes or aborts a run. It returns nil when the run is already as asked.
func (r *Run) Steer(action schemas.SteerAction, actor, reason string) (schemas.FleetEvent, error) {
	outcome := map[schemas.SteerAction]schemas.RolloutState{
		schemas.SteerPause: schemas.RolloutPaused, schemas.SteerResume: schemas.RolloutActive, schemas.SteerAbort: schemas.RolloutAborted,
	}
	if len(reason) > maxReasonBytes {
		return nil, diag.Errorf(CodeLongReason, "the reason is longer than %d bytes", maxReasonBytes).WithRemedy("shorten it: every held host shows it")
	}
	if r.state == outcome[action] {
		return nil, nil
	}
	if r.Stopped() {
		refusal := diag.Errorf(CodeWrongState, "cannot %s %s: it is %s", action, r.RolloutID(), r.state)
		if action == schemas.SteerResume && r.Retriable() {
			refusal = refusal.WithRemedy("run it again with `kedge rollout retry %s`", r.RolloutID())
		}
		return nil, refusal
	}
	return schemas.RolloutSteered{Execution: r.Execution, Action: action, Actor: actor, Reason: reason}, nil
}

// Retriable reports whether the run failed or was aborted.
func (r *Run) Retriable() bool {
	return r.state == schemas.RolloutFailed || r.state == schemas.RolloutAborted
}

// Retry opens a further run of a failed or aborted rollout, for the hosts that have not converged.
func (s *State) Retry(r *Run, opening schemas.RunOpening, actor string) (schemas.FleetEvent, error) {
	if s.current[r.Channel] != r {
		return nil, diag.Errorf(CodeWrongState, "cannot retry %s: the channel has moved on", r.RolloutID()).
			WithRemedy("to go back to it, sign its manifest again and publish that")
	}
	if !r.Retriable() {
		return nil, diag.Errorf(CodeWrongState, "cannot retry %s: it is %s", r.RolloutID(), r.state).
			WithRemedy("only a failed or aborted rollout can be retried")
	}
	if r.any(func(m *member) bool { return m.mirror.RollingBack && !m.expired }) {
		return nil, diag.Errorf(CodeWrongState, "cannot retry %s: a host is still rolling back", r.RolloutID()).
			WithRemedy("wait for it with `kedge fleet status --watch`")
	}
	if err := s.checkQuarantine(r); err != nil {
		return nil, err
	}
	roster := r.rosterOf(func(m *member) byte {
		if m.converged() {
			return m.letter()
		}
		return letterPending
	})
	return schemas.RolloutReopened{RunOpening: opening, Roster: roster, Cause: "retry", Actor: actor}, nil
}

// checkQuarantine refuses a run that needs a quarantined release.
func (s *State) checkQuarantine(r *Run) error {
	for i := range r.members {
		if m := &r.members[i]; !m.converged() && m.wave != noWave && s.quarantined(r, m) {
			q := s.quarantine[release{r.Channel, m.target}]
			return diag.Errorf(CodeQuarantined, "%s needs %s, which is quarantined since it failed on %s", r.RolloutID(), q.Closure, q.Host).
				WithRemedy("publish a fixed release, or run `kedge quarantine clear %s %s`", q.Channel, q.Closure)
		}
	}
	return nil
}

// Skipped returns the run that went on without the host, or nil.
func (s *State) Skipped(host string) *Run {
	for _, r := range s.Live() {
		if m := r.member(host); m != nil && m.skipped && s.current[r.Channel] == r &&
			(!r.Stopped() || r.state == schemas.RolloutConverged) {
			return r
		}
	}
	return nil
}

// CatchUp brings back a skipped host that is asking for work, in a further run
// if its own has closed. It returns nil for any other host.
func (s *State) CatchUp(host string, open func(channel string) schemas.RunOpening) schemas.FleetEvent {
	r := s.Skipped(host)
	switch {
	case r == nil:
		return nil
	case !r.Closed():
		return schemas.HostReturned{Execution: r.Execution, Host: host}
	}
	roster := r.rosterOf(func(m *member) byte {
		if m.name == host {
			return letterPending
		}
		return m.letter()
	})
	return schemas.RolloutReopened{RunOpening: open(r.Channel), Roster: roster, Cause: "catch-up", Actor: host}
}
