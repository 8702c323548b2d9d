package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/testkit"
)

func forecastOf(m *manifest.Fleet) (batches map[string][][]string, codes []string) {
	forecasts, warnings := Forecast("fleet.json", m)
	batches = map[string][][]string{}
	for _, forecast := range forecasts {
		batches[forecast.Channel] = forecast.Batches
	}
	for _, warning := range warnings {
		codes = append(codes, warning.Code)
	}
	return batches, codes
}

func TestForecastOfNixfleetFiles(t *testing.T) {
	type plan = map[string][][]string
	tests := map[string]struct {
		batches  plan
		warnings []string
	}{
		"signed-artifact.json":               {plan{"stable": {{"h1"}}}, nil},
		"empty-selector-warns.resolved.json": {plan{"stable": {{"m"}}}, []string{"empty_wave"}},
		"host-edge.fleet.json":               {plan{"stable": {{"h2"}, {"h1"}}}, nil},
		"merge-fleets.resolved.json":         {plan{"edge": {{"lyon-1"}}, "stable": {{"paris-1"}}}, nil},
		"selector-and.resolved.json":         {plan{"stable": {{"eu-server"}}}, []string{"host_in_no_wave"}},
		"selector-not.resolved.json":         {plan{"stable": {{"a", "c"}}}, []string{"host_in_no_wave"}},
		"tight-budget-warns.resolved.json": {plan{"stable": {
			{"host-1"}, {"host-10"}, {"host-2"}, {"host-3"}, {"host-4"}, {"host-5"}, {"host-6"}, {"host-7"}, {"host-8"}, {"host-9"},
		}}, []string{"tight_budget"}},
	}
	dir := testkit.SharedData(t, "fleets")
	for name, want := range tests {
		t.Run(name, func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join(dir, name))
			require.NoError(t, err)
			m, err := manifest.Parse(name, data)
			require.NoError(t, err)
			for name, host := range m.Hosts {
				host.ClosureHash = "release-for-" + name
				m.Hosts[name] = host
			}
			batches, warnings := forecastOf(m)
			require.Equal(t, want.batches, batches)
			require.Equal(t, want.warnings, warnings)
		})
	}
}

func TestForecastWarnsOfWhatCannotHappen(t *testing.T) {
	m := &manifest.Fleet{
		Hosts: map[string]manifest.Host{
			"a": {Channel: "prod", ClosureHash: "v1"}, "b": {Channel: "prod", ClosureHash: "v1"},
			"c": {Channel: "prod", ClosureHash: "v1"}, "idle": {Channel: "lab"},
		},
		Waves:             map[string][]manifest.Wave{"prod": {{Hosts: []string{"a", "b"}}, {Hosts: []string{"a", "c"}}}},
		Edges:             []manifest.Edge{{Gates: "c", Gated: "b"}},
		DisruptionBudgets: []manifest.Budget{{MaxInFlight: new(1)}},
	}
	batches, warnings := forecastOf(m)
	require.Equal(t, map[string][][]string{"prod": {{"a"}}}, batches)
	require.Equal(t, []string{"no_release", "empty_budget", "rollout_cannot_finish"}, warnings)
}

func TestForecastOrdersChannelsOnOneScale(t *testing.T) {
	forecasts, _ := Forecast("fleet.json", &manifest.Fleet{
		Hosts:        map[string]manifest.Host{"p": {Channel: "prod", ClosureHash: "v1"}, "s": {Channel: "staging", ClosureHash: "v1"}},
		ChannelEdges: []manifest.Edge{{Gates: "staging", Gated: "prod"}},
	})
	require.Equal(t, []int{2}, forecasts[0].Steps)
	require.Equal(t, []int{1}, forecasts[1].Steps)
}

func BenchmarkForecast(b *testing.B) {
	for _, limit := range []int{1, 100} {
		b.Run(fmt.Sprint("10000 hosts, budget ", limit), func(b *testing.B) {
			m := &manifest.Fleet{
				Hosts:             map[string]manifest.Host{},
				DisruptionBudgets: []manifest.Budget{{Selector: manifest.Selector{All: true}, MaxInFlight: &limit}},
			}
			for i := range 10_000 {
				m.Hosts[fmt.Sprint("host-", i)] = manifest.Host{Channel: "prod", ClosureHash: "v1"}
			}
			for b.Loop() {
				_, problems := Forecast("fleet.json", m)
				require.NoError(b, problems.Err())
			}
		})
	}
}
