package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// tightBudgetMembers is the size from which a budget of one is worth a warning.
const tightBudgetMembers = 10

// Forecast runs the planner over a manifest as if every host were healthy and
// all took equally long. The warnings are placed in the file at path.
func Forecast(path string, m *manifest.Fleet) ([]schemas.RolloutForecast, diag.List) {
	now := cmp.Or(m.Meta.SignedAt, time.Unix(0, 0))
	published := schemas.FleetPublished{Ref: m.Meta.CICommit, SignedAt: now}
	for i, channel := range rolledChannels(m) {
		published.Opened = append(published.Opened, schemas.RunOpening{Execution: schemas.ID(i + 1), Channel: channel})
	}
	s := NewState()
	s.Apply(now, published, m)

	runs := s.Live()
	forecasts := make([]schemas.RolloutForecast, len(runs))
	for i, r := range runs {
		forecasts[i] = schemas.RolloutForecast{Channel: r.Channel, RolloutID: r.RolloutID(), Batches: [][]string{}, Steps: []int{}}
	}
	for step := 1; s.forecastStep(runs, forecasts, step, now); step++ {
	}

	at := diag.Pos{Path: path}
	warnings := manifestWarnings(at, m)
	for i, r := range runs {
		forecasts[i].Held = slices.DeleteFunc(s.RunStatus(r, now).Hosts, func(h schemas.HostStatus) bool { return h.State != schemas.HostPending })
		warnings = append(warnings, runWarnings(at, r, forecasts[i].Held)...)
	}
	return forecasts, warnings
}

// forecastStep dispatches all that may go together, then lets it converge. It
// reports whether there was anything.
func (s *State) forecastStep(runs []*Run, forecasts []schemas.RolloutForecast, step int, now time.Time) (moved bool) {
	for _, r := range s.Open() {
		if r.closable() {
			s.Apply(now, s.closing(r), nil)
		}
	}
	batches := make([][]string, len(runs))
	for i, r := range runs {
		if batches[i] = s.ready(r, now, len(r.members)); len(batches[i]) > 0 {
			r.applyDispatched(now, schemas.HostsDispatched{Hosts: batches[i]})
			forecasts[i].Batches = append(forecasts[i].Batches, batches[i])
			forecasts[i].Steps = append(forecasts[i].Steps, step)
			moved = true
		}
	}
	for i, r := range runs {
		for _, name := range batches[i] {
			s.Apply(now, healthyReport(r, r.member(name), now), nil)
		}
	}
	return moved
}

func healthyReport(r *Run, m *member, now time.Time) schemas.HostReport {
	return schemas.HostReport{Execution: r.Execution, Host: m.name, Offer: m.offers, Events: []schemas.HostEvent{
		{Kind: schemas.DispatchAck, Seq: 1, At: now},
		{Kind: schemas.ActivationCompleted, Seq: 2, At: now, Closure: m.target},
		{Kind: schemas.ProbeTopologyDeclared, Seq: 3, At: now},
		{Kind: schemas.SoakConverged, Seq: 4, At: now.Add(m.policy.Soak), Closure: m.target},
	}}
}

func manifestWarnings(at diag.Pos, m *manifest.Fleet) (warnings diag.List) {
	bare := slices.DeleteFunc(m.HostNames(), func(name string) bool { return m.Hosts[name].ClosureHash != "" })
	if len(bare) > 0 {
		warnings = append(warnings, at.Warnf(manifest.CodeNoRelease, "no release, and so no rollout, for %s", someOf(bare)).
			WithRemedy("name each host's release"))
	}
	for b, declared := range m.DisruptionBudgets {
		switch members := len(m.Select(declared.Selector)); {
		case members == 0:
			warnings = append(warnings, at.Warnf("empty_budget", "%s covers no host", budgetName(b, declared)).WithRemedy("check its selector"))
		case members >= tightBudgetMembers && declared.Limit(members) == 1:
			warnings = append(warnings, at.Warnf("tight_budget", "%s takes its %d hosts one at a time", budgetName(b, declared), members).
				WithRemedy("raise it if that is slower than you mean"))
		}
	}
	return warnings
}

func runWarnings(at diag.Pos, r *Run, held []schemas.HostStatus) (warnings diag.List) {
	for w, wave := range r.layout.waves {
		if len(wave) == 0 {
			warnings = append(warnings, at.Warnf("empty_wave", "wave %d of channel %s is empty and is skipped", w+1, r.Channel).
				WithRemedy("check its selector"))
		}
	}
	var unstaged []string
	var stuck []schemas.HostStatus
	for _, host := range held {
		if host.Gate == schemas.GateUnstaged {
			unstaged = append(unstaged, host.Host)
		} else {
			stuck = append(stuck, host)
		}
	}
	if len(unstaged) > 0 {
		warnings = append(warnings, at.Warnf("host_in_no_wave", "in no wave of channel %s, and so never dispatched: %s", r.Channel, someOf(unstaged)).
			WithRemedy("add a last wave that selects all hosts"))
	}
	if len(stuck) > 0 {
		cause := stuck[max(0, slices.IndexFunc(stuck, func(h schemas.HostStatus) bool { return h.Gate != schemas.GateWave }))]
		warnings = append(warnings, at.Warnf("rollout_cannot_finish", "channel %s would never finish: %s is held by %s (%s)", r.Channel, cause.Host, cause.Gate, cause.Reason).
			WithRemedy("what goes first needs a release, and a wave no later than what follows it"))
	}
	return warnings
}
