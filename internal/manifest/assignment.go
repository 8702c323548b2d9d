package manifest

import (
	"slices"
	"time"
)

// Assignment is all that a manifest says to one host, with defaults applied.
// Its JSON is a leaf of the host index, so a change to it needs a new
// indexVersion.
type Assignment struct {
	Host     string    `json:"host"`
	Channel  string    `json:"channel"`
	Ref      string    `json:"ref"`
	Closure  string    `json:"closure"`
	SignedAt time.Time `json:"signedAt"`

	FreshnessWindow           int           `json:"freshnessWindow"` // minutes
	SoakSeconds               int           `json:"soakSeconds"`
	OnHealthFailure           FailurePolicy `json:"onHealthFailure"`
	FailureThresholdSeconds   int           `json:"failureThresholdSeconds"`
	ActivationDeadlineSeconds int           `json:"activationDeadlineSeconds"`
}

// RolloutID names the rollout that the assignment belongs to.
func (a Assignment) RolloutID() string { return a.Channel + "@" + a.Ref }

// Assignment returns what the manifest says to a host. It says nothing to one
// that has no release, or that none of its channel's waves lists.
func (f *Fleet) Assignment(name string) (Assignment, bool) {
	waves := f.Waves[f.Hosts[name].Channel]
	return f.assign(name, slices.IndexFunc(waves, func(w Wave) bool { return slices.Contains(w.Hosts, name) }))
}

// assignments returns every assignment, by host name, in linear time.
func (f *Fleet) assignments() []Assignment {
	waveNumber := make(map[string]int, len(f.Hosts)) // from 1
	for _, channel := range f.ChannelNames() {
		for i, wave := range f.Waves[channel] {
			for _, name := range wave.Hosts {
				if waveNumber[name] == 0 && f.Hosts[name].Channel == channel {
					waveNumber[name] = i + 1
				}
			}
		}
	}
	all := make([]Assignment, 0, len(f.Hosts))
	for _, name := range f.HostNames() {
		if assignment, ok := f.assign(name, waveNumber[name]-1); ok {
			all = append(all, assignment)
		}
	}
	return all
}

// assign takes the index of the host's wave, or -1.
func (f *Fleet) assign(name string, wave int) (Assignment, bool) {
	host := f.Hosts[name]
	waves, policy := f.Waves[host.Channel], f.PolicyOf(host.Channel)
	if host.ClosureHash == "" || wave < 0 && len(waves) > 0 {
		return Assignment{}, false
	}
	assignment := Assignment{
		Host: name, Channel: host.Channel, Ref: f.Meta.CICommit, Closure: host.ClosureHash, SignedAt: f.Meta.SignedAt.UTC(),
		FreshnessWindow:           f.Channels[host.Channel].FreshnessWindow,
		OnHealthFailure:           policy.OnFailure(),
		FailureThresholdSeconds:   int(policy.FailureThreshold().Seconds()),
		ActivationDeadlineSeconds: int(policy.ActivationDeadline().Seconds()),
	}
	if wave >= 0 {
		assignment.SoakSeconds = int(waves[wave].Soak().Seconds())
	}
	return assignment, true
}
