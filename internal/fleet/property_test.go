package fleet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

// TestRandomHistories drives random fleets through random interleavings of
// planner, agents, operators and restarts, checking every property at every step.
func TestRandomHistories(t *testing.T) {
	count := 150
	if testkit.Long() {
		count = 20_000
	}
	// Rare histories: a rollback that races its run's close, a skipped host that
	// returns, and a host that was given up on and speaks again.
	seeds := []int{4737, 7434, 7979, 14866, 13220}
	for seed := range count {
		seeds = append(seeds, seed)
	}
	endings := map[schemas.RolloutState]int{}
	for _, seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			f := newFuzzer(t, uint64(seed))
			for range 300 {
				f.step()
				f.check()
			}
			f.heal()
			for _, summary := range f.state.History(f.now) {
				endings[summary.State]++
			}
		})
	}
	for _, state := range []schemas.RolloutState{schemas.RolloutConverged, schemas.RolloutFailed, schemas.RolloutAborted, schemas.RolloutSuperseded} {
		require.Positive(t, endings[state], "no history ended %s", state)
	}
}

type fuzzer struct {
	*world
	rand  *rand.Rand
	shape manifest.Fleet
	hosts []*agent
	refs  int
	// writtenOff holds the dispatches that the control plane has stopped counting.
	writtenOff map[string]bool
	activated  map[string]bool // by host and execution
}

func newFuzzer(t *testing.T, seed uint64) *fuzzer {
	f := &fuzzer{world: newWorld(t), rand: rand.New(rand.NewPCG(seed, 5)), writtenOff: map[string]bool{}, activated: map[string]bool{}}
	f.shape = f.randomFleet()
	for _, name := range f.shape.HostNames() {
		f.hosts = append(f.hosts, f.agent(name))
	}
	f.publishNext()
	return f
}

func pick[T any](f *fuzzer, from ...T) T { return from[f.rand.IntN(len(from))] }

func (f *fuzzer) oneIn(n int) bool { return f.rand.IntN(n) == 0 }

// randomFleet makes a fleet that can finish: edges follow the order of the waves.
func (f *fuzzer) randomFleet() manifest.Fleet {
	channel := manifest.Channel{RolloutPolicy: "main", FreshnessWindow: 1 << 20}
	m := manifest.Fleet{
		Hosts: map[string]manifest.Host{}, Channels: map[string]manifest.Channel{"east": channel, "west": channel},
		RolloutPolicies: map[string]manifest.Policy{"main": {
			OnHealthFailure: pick(f, manifest.Halt, manifest.RollbackAndHalt), FailureThresholdSeconds: new(20),
			OnOffline: pick(f, manifest.OfflineWait, manifest.OfflineSkip), OfflineAfterSeconds: 60, ActivationDeadlineSeconds: 120,
		}},
		DisruptionBudgets: []manifest.Budget{
			{Selector: manifest.Selector{Tags: []string{"db"}}, MaxInFlight: new(pick(f, 1, 2))},
			{Selector: manifest.Selector{All: true}, MaxInFlightPct: new(pick(f, 10, 50, 100))},
		},
	}
	waves := []manifest.Wave{{SoakSeconds: pick(f, 0, 15)}}
	for i := range 2 + f.rand.IntN(7) {
		name := fmt.Sprint("h", i)
		m.Hosts[name] = manifest.Host{Channel: pick(f, "east", "west"), Tags: []string{pick(f, "db", "web")}}
		for f.oneIn(3) {
			waves = append(waves, manifest.Wave{SoakSeconds: pick(f, 0, 15)})
		}
		waves[len(waves)-1].Hosts = append(waves[len(waves)-1].Hosts, name)
		if i > 0 && f.oneIn(4) {
			m.Edges = append(m.Edges, manifest.Edge{Gates: fmt.Sprint("h", f.rand.IntN(i)), Gated: name})
		}
	}
	m.Waves = map[string][]manifest.Wave{"east": waves, "west": waves}
	if f.oneIn(3) {
		m.ChannelEdges = []manifest.Edge{{Gates: "west", Gated: "east"}}
	}
	return m
}

func (f *fuzzer) publishNext() {
	f.refs++
	m := f.shape
	m.Meta.CICommit, m.Hosts = fmt.Sprint("r", f.refs), map[string]manifest.Host{}
	release := fmt.Sprint("v", f.refs-f.rand.IntN(2)) // sometimes the same one again
	for name, host := range f.shape.Hosts {
		host.ClosureHash = release
		m.Hosts[name] = host
	}
	require.NoError(f.t, f.publish(f.sign(&m), ""))
}

func (f *fuzzer) step() {
	switch n := f.rand.IntN(100); {
	case n < 45:
		f.advance(pick(f, f.hosts...), f.oneIn(12))
	case n < 70:
		_ = f.deliver(pick(f, f.hosts...), func() {
			if f.oneIn(4) { // the check passed, and then the world moved
				pick(f, f.operate, f.planWithStaleView)()
			}
		})
	case n < 90:
		f.planWithStaleView()
	case n < 96:
		f.now = f.now.Add(pick(f, time.Second, 5*time.Second, 15*time.Second, 70*time.Second))
	case n < 99:
		f.operate()
	default:
		restored := f.restored()
		require.Equal(f.t, f.state.Status(f.now), restored.Status(f.now), "a restart changes the state")
		f.state, f.since = restored, f.now
	}
}

// planWithStaleView lets reports land between a decision and its append.
func (f *fuzzer) planWithStaleView() {
	open := f.state.Open()
	if len(open) == 0 {
		return
	}
	event := f.decide(pick(f, open...))
	if batch, ok := event.(schemas.HostsDispatched); ok {
		f.checkOrder(batch)
	}
	if f.oneIn(2) {
		_ = f.deliver(pick(f, f.hosts...), func() {})
	}
	f.append(event)
}

func (f *fuzzer) operate() {
	r := pick(f, f.state.Live()...)
	switch f.rand.IntN(8) { // refusals are as good as any other outcome
	case 0, 1:
		f.publishNext()
	case 2, 3:
		_ = f.commit(f.state.Retry(r, f.opening(r.Channel), ""))
	case 4:
		_ = f.commit(f.state.ClearQuarantine(r.Channel, "", ""))
	default:
		_ = f.commit(r.Steer(pick(f, schemas.SteerPause, schemas.SteerResume, schemas.SteerResume, schemas.SteerAbort), "", ""))
	}
}

// advance has an agent do the next thing that its state allows.
func (f *fuzzer) advance(a *agent, unlucky bool) {
	f.tick(a)
	switch h := a.record; {
	case h.RollingBack && unlucky:
		f.emit(a, schemas.HostEvent{Kind: schemas.RollbackFailed})
	case h.RollingBack:
		f.emit(a, schemas.HostEvent{Kind: schemas.RollbackComplete, Closure: h.Prior})
	case h.State == schemas.HostActivating && !a.claimed:
	case h.State == schemas.HostActivating && !h.Started:
		execution, _ := addressOf(schemas.EventBatch{DispatchID: a.dispatch.ID})
		key := fmt.Sprint(a.name, execution.Execution)
		require.False(f.t, f.activated[key], "%s activates twice in one run", a.name)
		f.activated[key] = true
		f.emit(a, schemas.HostEvent{Kind: schemas.ActivationStarted})
	case h.State == schemas.HostActivating && unlucky:
		f.emit(a, schemas.HostEvent{Kind: pick(f, schemas.ActivationFailed, schemas.ActivationDeferred)})
	case a.polled != nil && !h.Busy():
		f.accept(a, schemas.DispatchAck)
	case f.poll(a):
	case h.State == schemas.HostActivating, h.State == schemas.HostDeferred:
		f.activate(a, "health")
	case h.State == schemas.HostSoaking, h.State == schemas.HostConverged:
		f.probe(a, "health", map[bool]schemas.ProbeStatus{false: schemas.ProbePass, true: schemas.ProbeFail}[unlucky])
	}
}

func (f *fuzzer) checkOrder(batch schemas.HostsDispatched) {
	r := f.state.Run(batch.Execution)
	for _, name := range batch.Hosts {
		m := r.member(name)
		require.False(f.t, f.state.quarantined(r, m), "%s is sent a quarantined release", name)
		for _, earlier := range r.members {
			if r.reached <= earlier.wave && earlier.wave < m.wave { // a skipped host that returns reopens no wave
				require.True(f.t, earlier.converged() || earlier.skipped, "%s overtakes %s", name, earlier.name)
			}
		}
		for _, edge := range f.shape.Edges {
			if first := r.member(edge.Gates); edge.Gated == name && first != nil {
				require.True(f.t, first.converged(), "%s overtakes %s", name, edge.Gates)
			}
		}
	}
	if west := f.state.Current("west"); len(f.shape.ChannelEdges) > 0 && r.Channel == "east" && west != nil {
		require.Equal(f.t, schemas.RolloutConverged, west.state, "east overtakes west")
	}
}

// check judges the budgets by what the agents are really doing.
func (f *fuzzer) check() {
	var disrupted []string
	for _, a := range f.hosts {
		if !a.claimed || a.record.State == "" {
			continue
		}
		address, _ := addressOf(schemas.EventBatch{DispatchID: a.dispatch.ID})
		r := f.state.Run(address.Execution)
		if r.Closed() || r.member(a.name).expired {
			f.writtenOff[a.name+a.dispatch.ID] = true
		} else if len(a.outbox) == 0 {
			require.Equal(f.t, a.record, r.member(a.name).mirror, "agent and mirror disagree")
		}
		if a.record.InFlight() && !f.writtenOff[a.name+a.dispatch.ID] {
			disrupted = append(disrupted, a.name)
		}
	}
	for _, budget := range f.shape.DisruptionBudgets {
		members := f.shape.Select(budget.Selector)
		inFlight := slices.DeleteFunc(slices.Clone(disrupted), func(name string) bool { return !slices.Contains(members, name) })
		require.LessOrEqual(f.t, len(inFlight), budget.Limit(len(members)), "a budget is exceeded by %v", inFlight)
	}
	for _, r := range f.state.Open() {
		require.NotEmpty(f.t, f.state.Summary(r, f.now).WaitingFor, "%s is open and does not say why", r.RolloutID())
	}
}

// heal publishes a good release to healthy hosts. Whatever went before, every
// run must close and every host must end up on it.
func (f *fuzzer) heal() {
	for _, a := range f.hosts {
		for a.record.InFlight() {
			_ = f.deliver(a, func() {})
			f.advance(a, false)
			f.now = f.now.Add(time.Second)
		}
		_ = f.deliver(a, func() {})
	}
	f.refs += 2
	f.publishNext()
	for round := 0; len(f.state.Open()) > 0 || slices.ContainsFunc(f.hosts, f.behind); round++ {
		require.Less(f.t, round, 1000, "the fleet is stuck: %+v", f.state.Status(f.now))
		f.plan()
		for _, a := range f.hosts {
			f.advance(a, false)
			_ = f.deliver(a, func() {})
		}
		f.check()
		f.now = f.now.Add(3 * time.Second)
	}
}

func (f *fuzzer) behind(a *agent) bool {
	return a.running != f.manifests[f.state.latest.Digest].Hosts[a.name].ClosureHash
}
