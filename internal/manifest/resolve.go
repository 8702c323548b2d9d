package manifest

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

const defaultFreshness = 24 * time.Hour

// source is a fleet.yaml. Its keys are the manifest's wherever they mean the same.
type source struct {
	Version           int                      `yaml:"version"`
	Hosts             map[string]sourceHost    `yaml:"hosts"`
	Channels          map[string]sourceChannel `yaml:"channels"`
	RolloutPolicies   map[string]sourcePolicy  `yaml:"rolloutPolicies"`
	Edges             []Edge                   `yaml:"edges"`
	ChannelEdges      []Edge                   `yaml:"channelEdges"`
	DisruptionBudgets []Budget                 `yaml:"disruptionBudgets"`
}

type sourceHost struct {
	Channel string   `yaml:"channel"`
	Tags    []string `yaml:"tags"`
	Release string   `yaml:"release"`
	System  string   `yaml:"system"`
	Pubkey  string   `yaml:"pubkey"`
}

type sourceChannel struct {
	RolloutPolicy string         `yaml:"rolloutPolicy"`
	Release       string         `yaml:"release"`
	Freshness     *time.Duration `yaml:"freshness"`
}

type sourcePolicy struct {
	Waves              []sourceWave   `yaml:"waves"`
	OnHealthFailure    FailurePolicy  `yaml:"onHealthFailure"`
	FailureThreshold   *time.Duration `yaml:"failureThreshold"`
	ActivationDeadline *time.Duration `yaml:"activationDeadline"`
	OnOffline          OfflinePolicy  `yaml:"onOffline"`
	OfflineAfter       *time.Duration `yaml:"offlineAfter"`
}

type sourceWave struct {
	Selector Selector       `yaml:"selector"`
	Soak     *time.Duration `yaml:"soak"`
}

// Overrides are what a pipeline adds to a fleet.yaml.
type Overrides struct {
	// Ref names the rollouts. Empty derives one from the content, so that
	// every change opens new rollouts.
	Ref string
	// Release replaces the release of every channel, and Releases that of the
	// named ones. A host's own still wins.
	Release  string
	Releases map[string]string
}

// Resolve turns a fleet.yaml into an unsigned manifest, with any warnings.
func Resolve(name string, data []byte, with Overrides) (*Fleet, diag.List, error) {
	root, err := userfile.Parse(name, data)
	if root == nil {
		return nil, nil, err
	}
	var file source
	problems := diag.From(err)
	problems.Add(root.Decode(&file))
	if err := problems.Err(); err != nil {
		return nil, nil, err
	}
	r := resolver{&checker{at: func(path ...string) diag.Pos { return locate(name, root, path) }}}
	r.build(file, with)
	r.problems = append(r.problems, r.validate(r.at)...)
	r.lint()
	if err := r.problems.Err(); err != nil {
		return nil, nil, err
	}
	if with.Ref == "" {
		content, err := json.Marshal(r.Fleet)
		if err != nil {
			return nil, nil, err
		}
		digest := sha256.Sum256(content)
		r.Meta.CICommit = hex.EncodeToString(digest[:6])
	}
	return r.Fleet, r.problems, nil
}

type resolver struct{ *checker }

func (r resolver) build(file source, with Overrides) {
	if file.Version != 1 {
		r.fail([]string{"version"}, "version must be 1", "start the file with `version: 1`")
	}
	if len(file.Hosts) == 0 {
		r.fail([]string{"hosts"}, "the fleet has no hosts", "list them under `hosts:`")
	}
	r.Fleet = &Fleet{
		SchemaVersion: SchemaVersion, Meta: Meta{SchemaVersion: SchemaVersion, CICommit: with.Ref},
		Hosts: map[string]Host{}, Channels: map[string]Channel{}, RolloutPolicies: map[string]Policy{}, Waves: map[string][]Wave{},
		Edges: orEmpty(file.Edges), ChannelEdges: orEmpty(file.ChannelEdges), DisruptionBudgets: orEmpty(file.DisruptionBudgets),
	}
	releases, members := r.releases(file.Channels, with), map[string][]string{}
	for _, name := range sortedKeys(file.Hosts) {
		host := file.Hosts[name]
		members[host.Channel] = append(members[host.Channel], name)
		r.Hosts[name] = Host{
			System: cmp.Or(host.System, "x86_64-linux"), Tags: orEmpty(host.Tags), Channel: host.Channel, Pubkey: host.Pubkey,
			ClosureHash: cmp.Or(r.word("release", host.Release, "hosts", name, "release"), releases[host.Channel]),
		}
	}
	for _, name := range sortedKeys(file.RolloutPolicies) {
		r.RolloutPolicies[name] = r.buildPolicy(name, file.RolloutPolicies[name])
	}
	for _, name := range sortedKeys(file.Channels) {
		r.buildChannel(name, file.Channels[name], members[name])
	}
}

// releases returns each channel's release. It checks them where they were
// written, and not at every host that gets one.
func (r resolver) releases(channels map[string]sourceChannel, with Overrides) map[string]string {
	everywhere, releases := r.word("release", with.Release, "channels"), map[string]string{}
	for _, name := range sortedKeys(channels) {
		releases[name] = cmp.Or(everywhere, r.word("release", channels[name].Release, "channels", name, "release"))
	}
	for _, name := range sortedKeys(with.Releases) {
		checkKnown(r.checker, "channel", name, channels, "channels")
		releases[name] = cmp.Or(r.word("release", with.Releases[name], "channels", name), releases[name])
	}
	return releases
}

func (r resolver) buildPolicy(name string, from sourcePolicy) Policy {
	const key = "rolloutPolicies"
	policy := Policy{
		Strategy: "staged", Waves: []PolicyWave{},
		OnHealthFailure: cmp.Or(from.OnHealthFailure, RollbackAndHalt), OnOffline: from.OnOffline,
		ActivationDeadlineSeconds: r.count(from.ActivationDeadline, time.Second, 1, key, name, "activationDeadline"),
		OfflineAfterSeconds:       r.count(from.OfflineAfter, time.Second, 1, key, name, "offlineAfter"),
	}
	if from.FailureThreshold != nil {
		policy.FailureThresholdSeconds = new(r.count(from.FailureThreshold, time.Second, 0, key, name, "failureThreshold"))
	}
	for i, wave := range from.Waves {
		soak := r.count(wave.Soak, time.Second, 0, key, name, "waves", strconv.Itoa(i), "soak")
		policy.Waves = append(policy.Waves, PolicyWave{Selector: wave.Selector, SoakMinutes: soak / 60, SoakSeconds: soak % 60})
	}
	if len(policy.Waves) < 2 {
		policy.Strategy = "all-at-once"
	}
	return policy
}

func (r resolver) buildChannel(name string, from sourceChannel, members []string) {
	window := cmp.Or(r.count(from.Freshness, time.Minute, 2, "channels", name, "freshness"), int(defaultFreshness.Minutes()))
	r.Channels[name] = Channel{
		RolloutPolicy: from.RolloutPolicy, FreshnessWindow: window,
		ReconcileIntervalMinutes: 30, SigningIntervalMinutes: min(60, window/2),
	}
	r.Waves[name] = []Wave{}
	unplaced := members
	for _, wave := range r.PolicyOf(name).Waves {
		hosts, picks := []string{}, wave.Selector.matcher()
		unplaced = slices.DeleteFunc(unplaced, func(host string) bool {
			picked := picks(host, r.Hosts[host])
			if picked {
				hosts = append(hosts, host)
			}
			return picked
		})
		r.Waves[name] = append(r.Waves[name], Wave{Hosts: hosts, SoakMinutes: wave.SoakMinutes, SoakSeconds: wave.SoakSeconds})
	}
	if len(r.Waves[name]) > 0 && len(unplaced) > 0 {
		r.warn([]string{"hosts", unplaced[0]}, "host_in_no_wave", "no wave of channel "+name+" picks "+listed(unplaced),
			"end the policy with a wave of `selector: {all: true}`")
	}
}

// count returns a duration in whole units, or 0 if it was not given.
func (r resolver) count(d *time.Duration, unit time.Duration, least int, path ...string) int {
	if d == nil {
		return 0
	}
	if floor := time.Duration(least) * unit; *d < floor || *d%unit != 0 || *d > seconds(maxSeconds) {
		r.fail(path, path[len(path)-1]+" cannot be "+d.String(), "give a multiple of "+unit.String()+", from "+floor.String()+" to ten years")
		return 0
	}
	return int(*d / unit)
}

// orEmpty makes a missing list [] in JSON, as nixfleet's readers expect.
func orEmpty[T any](list []T) []T { return append([]T{}, list...) }
