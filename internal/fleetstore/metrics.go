package fleetstore

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/kedgeworks/kedge/schemas"
)

var (
	rolloutState = prometheus.NewDesc("kedge_rollout_state",
		"1 for the state of each channel's current rollout, and 0 for the other states.", []string{"channel", "state"}, nil)
	rolloutHosts = prometheus.NewDesc("kedge_rollout_hosts",
		"Hosts of each channel's current rollout, by state.", []string{"channel", "state"}, nil)
	quarantined = prometheus.NewDesc("kedge_rollout_quarantined_releases",
		"Releases that are quarantined on each channel.", []string{"channel"}, nil)

	rolloutStates = []schemas.RolloutState{
		schemas.RolloutActive, schemas.RolloutPaused, schemas.RolloutConverged, schemas.RolloutFailed, schemas.RolloutAborted,
	}
)

// Describe is part of prometheus.Collector.
func (s *Store) Describe(out chan<- *prometheus.Desc) {
	out <- rolloutState
	out <- rolloutHosts
	out <- quarantined
}

// Collect reports the state as last read, so it needs Follow to be running.
func (s *Store) Collect(out chan<- prometheus.Metric) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.state == nil {
		return
	}
	gauge := func(desc *prometheus.Desc, value int, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	releases := map[string]int{}
	for _, q := range s.state.Quarantine() {
		releases[q.Channel]++
	}
	for _, r := range s.state.Live() {
		if s.state.Current(r.Channel) != r {
			continue
		}
		gauge(quarantined, releases[r.Channel], r.Channel)
		current := map[schemas.RolloutState]int{r.State(): 1}
		for _, state := range rolloutStates {
			gauge(rolloutState, current[state], r.Channel, string(state))
		}
		for _, count := range r.Counts().ByState() {
			gauge(rolloutHosts, count.Hosts, r.Channel, count.State)
		}
	}
}
