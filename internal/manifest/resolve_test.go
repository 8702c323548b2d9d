package manifest

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const sampleYAML = `version: 1
hosts:
  web-1: {channel: live, tags: [web, canary]}
  web-2: {channel: live, tags: [web]}
  db-1: {channel: live, tags: [db], release: held}
  lab-1: {channel: lab, tags: [web, canary]}
channels:
  live: {rolloutPolicy: careful, release: r1, freshness: 3h}
  lab: {rolloutPolicy: fast, release: r1}
rolloutPolicies:
  fast: {}
  careful:
    failureThreshold: 0s
    waves:
      - {selector: {tags: [canary]}, soak: 90s}
      - {selector: {all: true}}
edges: [{gates: db-1, gated: web-2}]
disruptionBudgets: [{selector: {tags: [web]}, maxInFlightPct: 50}]
`

func TestResolve(t *testing.T) {
	fleet, warnings, err := Resolve("fleet.yaml", []byte(sampleYAML), Overrides{Releases: map[string]string{"live": "r2"}})
	require.NoError(t, err)
	require.Empty(t, warnings)
	require.Equal(t, map[string][]Wave{
		"lab":  {},
		"live": {{Hosts: []string{"web-1"}, SoakMinutes: 1, SoakSeconds: 30}, {Hosts: []string{"db-1", "web-2"}}},
	}, fleet.Waves)
	require.Equal(t, []string{"r2", "held", "r1"}, []string{fleet.Hosts["web-1"].ClosureHash, fleet.Hosts["db-1"].ClosureHash, fleet.Hosts["lab-1"].ClosureHash})
	require.Equal(t, 3*time.Hour, fleet.Freshness())
	require.Zero(t, fleet.PolicyOf("live").FailureThreshold())
	require.Equal(t, time.Minute, fleet.PolicyOf("lab").FailureThreshold())
	require.Equal(t, 1, fleet.DisruptionBudgets[0].Limit(3))

	text, err := json.Marshal(fleet)
	require.NoError(t, err)
	parsed, err := Parse("f", text)
	require.NoError(t, err)
	require.Equal(t, fleet, parsed)
}

func TestRefFollowsContent(t *testing.T) {
	ref := func(text string, with Overrides) string {
		fleet, _, err := Resolve("fleet.yaml", []byte(text), with)
		require.NoError(t, err)
		return fleet.Meta.CICommit
	}
	plain := ref(sampleYAML, Overrides{})
	require.Equal(t, plain, ref("# a comment\n"+sampleYAML, Overrides{}))
	require.NotEqual(t, plain, ref(sampleYAML, Overrides{Releases: map[string]string{"lab": "r2"}}))
	require.Equal(t, "v7", ref(sampleYAML, Overrides{Ref: "v7"}))
}

func TestResolveProblems(t *testing.T) {
	for _, c := range []struct {
		from, to, want string
		warning        bool
	}{
		{"version: 1", "version: 2", "fleet.yaml:1:10: version must be 1", false},
		{"tags: [db]", "tag: [db]", `did you mean "tags"?`, false},
		{"web-2: {channel: live, ", "web-2: {", "hosts.web-2.channel is missing", false},
		{"rolloutPolicy: fast", "rolloutPolicy: fats", `no policy is named "fats"`, false},
		{"soak: 90s", "soak: 500ms", "fleet.yaml:15:44: soak cannot be 500ms", false},
		{"freshness: 3h", "freshness: 180s3ms", "freshness cannot be", false},
		{"{all: true}", "{}", "the selector is empty", false},
		{"{all: true}", "{all: true, not: {tags: [db]}}", "must stand alone", false},
		{"{all: true}", "{not: {hosts: [web-9]}}", `no host is named "web-9"`, false},
		{"gated: web-2", "gated: lab-1", "different channels", false},
		{"maxInFlightPct: 50", "maxInFlightPct: 50, maxInFlight: 1", "exactly one limit", false},
		{"release: held", "pubkey: nonsense", "not an OpenSSH ed25519", false},
		{"{all: true}", "{tags: [web]}", "no wave of channel live picks db-1", true},
		{"{tags: [canary]}", "{tags: [cannary]}", `did you mean "canary"?`, true},
		{"{tags: [canary]}", "{channel: lab}", "will be skipped", true},
		{"fast, release: r1", "fast", "no release is set for lab-1", true},
	} {
		_, warnings, err := Resolve("fleet.yaml", []byte(strings.Replace(sampleYAML, c.from, c.to, 1)), Overrides{})
		if c.warning {
			require.NoError(t, err)
			err = warnings
		}
		require.ErrorContains(t, err, c.want)
	}
	_, _, err := Resolve("fleet.yaml", []byte(sampleYAML), Overrides{Releases: map[string]string{"life": "r2"}})
	require.ErrorContains(t, err, `did you mean "live"?`)
}

func TestABadReleaseIsReportedOnceWhereItWasWritten(t *testing.T) {
	for _, c := range []struct {
		from, to string
		with     Overrides
		at       string
	}{
		{"release: held", "release: a b", Overrides{}, "5:46"},
		{"careful, release: r1", "careful, release: a b", Overrides{}, "8:43"},
		{"", "", Overrides{Releases: map[string]string{"lab": "a b"}}, "9:8"},
		{"", "", Overrides{Release: "a b"}, "8:3"},
	} {
		_, _, err := Resolve("fleet.yaml", []byte(strings.Replace(sampleYAML, c.from, c.to, 1)), c.with)
		require.EqualError(t, err, "fleet.yaml:"+c.at+`: the release "a b" is not one word; use up to 255 ASCII characters and no spaces`)
	}
}

func TestSelectors(t *testing.T) {
	fleet, _, err := Resolve("fleet.yaml", []byte(sampleYAML), Overrides{})
	require.NoError(t, err)
	for selector, want := range map[string]string{
		`{}`:                                      "",
		`{"tags": [], "and": [], "not": null}`:    "",
		`{"tags": ["web", "canary"]}`:             "lab-1 web-1",
		`{"tagsAny": ["db", "canary"]}`:           "db-1 lab-1 web-1",
		`{"channel": "lab", "tags": ["db"]}`:      "db-1 lab-1",
		`{"not": {"tags": ["web"]}, "all": true}`: "db-1",
		`{"and": [{"channel": "live"}, {"not": {"hosts": ["web-2"]}}]}`: "db-1 web-1",
	} {
		var parsed Selector
		require.NoError(t, json.Unmarshal([]byte(selector), &parsed))
		require.Equal(t, want, strings.Join(fleet.Select(parsed), " "), selector)
	}
}
