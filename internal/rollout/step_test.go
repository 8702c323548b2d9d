package rollout_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

var (
	start  = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	policy = rollout.Policy{Soak: time.Minute, FailureThreshold: 20 * time.Second, ActivationDeadline: 5 * time.Minute, Rollback: true}

	ack       = schemas.HostEvent{Kind: schemas.DispatchAck, Closure: "old"}
	reject    = schemas.HostEvent{Kind: schemas.DispatchReject}
	started   = schemas.HostEvent{Kind: schemas.ActivationStarted}
	deferred  = schemas.HostEvent{Kind: schemas.ActivationDeferred}
	completed = schemas.HostEvent{Kind: schemas.ActivationCompleted, Closure: "new"}
	broke     = schemas.HostEvent{Kind: schemas.ActivationFailed, Reason: "bad \xff bytes " + strings.Repeat("é", 2000)}
	declared  = schemas.HostEvent{Kind: schemas.ProbeTopologyDeclared, Probes: []schemas.DeclaredProbe{
		{Name: "web", Mode: schemas.ProbeEnforce}, {Name: "audit", Mode: schemas.ProbeObserve},
	}}
	passes     = schemas.HostEvent{Kind: schemas.ProbeResult, Probe: "web", Status: schemas.ProbePass}
	fails      = schemas.HostEvent{Kind: schemas.ProbeResult, Probe: "web", Status: schemas.ProbeFail}
	auditFails = schemas.HostEvent{Kind: schemas.ProbeResult, Probe: "audit", Status: schemas.ProbeFail}
	failed     = schemas.HostEvent{Kind: schemas.SoakFailed}
	converged  = schemas.HostEvent{Kind: schemas.SoakConverged, Closure: "new"}
	reverted   = schemas.HostEvent{Kind: schemas.RollbackComplete, Closure: "old"}
	stuck      = schemas.HostEvent{Kind: schemas.RollbackFailed}
	superseded = schemas.HostEvent{Kind: schemas.DispatchSuperseded}

	everyEvent = []schemas.HostEvent{ack, reject, started, deferred, completed, broke, declared, passes, fails, auditFails, failed, converged, reverted, stuck, superseded}
)

func with(e schemas.HostEvent, closure string) schemas.HostEvent {
	e.Closure = closure
	return e
}

// play steps the events at even intervals. Only the last may be refused.
func play(t *testing.T, p rollout.Policy, every time.Duration, events ...schemas.HostEvent) (h rollout.Host, effects []rollout.Effect, err error) {
	t.Helper()
	h = rollout.NewHost("new", p)
	for i, e := range events {
		require.NoError(t, err)
		e.Seq, e.At = i+1, start.Add(time.Duration(i)*every)
		h, effects, err = rollout.Step(h, e)
	}
	return h, effects, err
}

func TestTransitions(t *testing.T) {
	type events = []schemas.HostEvent
	type effects = []rollout.Effect
	stop, back := rollout.Effect{Kind: rollout.StopProbes}, rollout.Effect{Kind: rollout.RollBack, Closure: "old"}
	probe, quarantine := rollout.Effect{Kind: rollout.StartProbes, Closure: "new"}, rollout.Effect{Kind: rollout.Quarantine, Closure: "new"}
	tests := []struct {
		name    string
		events  events
		state   schemas.HostState
		effects effects
	}{
		{"ack switches", events{ack}, schemas.HostActivating, effects{stop, {Kind: rollout.Switch, Closure: "new"}}},
		{"reject fails", events{reject}, schemas.HostFailed, nil},
		{"activation starts the probes", events{ack, started, completed}, schemas.HostSoaking, effects{probe}},
		{"a reboot ends a deferral", events{ack, deferred, completed}, schemas.HostSoaking, effects{probe}},
		{"an observed probe does not count", events{ack, completed, declared, auditFails, passes, converged}, schemas.HostConverged, nil},
		{"a failed switch rolls back", events{ack, started, broke}, schemas.HostFailed, effects{stop, back}},
		{"a failed reboot rolls back", events{ack, deferred, broke}, schemas.HostFailed, effects{stop, back}},
		{"a failed fetch does not", events{ack, broke}, schemas.HostFailed, effects{stop}},
		{"nor does a first release", events{with(ack, ""), started, broke}, schemas.HostFailed, effects{stop}},
		{"nor an unchanged one", events{with(ack, "new"), completed, broke}, schemas.HostFailed, effects{stop}},
		{"a sustained failure rolls back", events{ack, completed, declared, fails, failed}, schemas.HostFailed, effects{stop, back}},
		{"a rollback quarantines", events{ack, started, broke, reverted}, schemas.HostReverted, effects{quarantine}},
		{"so does one that fails", events{ack, started, broke, stuck}, schemas.HostFailed, effects{quarantine}},
		{"a newer dispatch ends a soak", events{ack, completed, superseded}, schemas.HostSuperseded, effects{stop}},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			h, effects, err := play(t, policy, 30*time.Second, test.events...)
			require.NoError(t, err)
			require.Equal(t, test.state, h.State)
			require.Equal(t, test.effects, effects)
		})
	}
}

func TestRefusals(t *testing.T) {
	type events = []schemas.HostEvent
	tests := []struct {
		name   string
		every  time.Duration
		events events
		want   error
	}{
		{"converged before the probes are declared", time.Hour, events{ack, completed, converged}, rollout.ErrInvariant},
		{"converged with no result", time.Hour, events{ack, completed, declared, converged}, rollout.ErrInvariant},
		{"converged while failing", time.Hour, events{ack, completed, declared, passes, fails, converged}, rollout.ErrInvariant},
		{"converged within the soak", time.Second, events{ack, completed, declared, passes, converged}, rollout.ErrInvariant},
		{"converged on another release", time.Hour, events{ack, completed, declared, passes, with(converged, "odd")}, rollout.ErrInvariant},
		{"converged while deferred", time.Hour, events{ack, deferred, converged}, rollout.ErrIllegal},
		{"completed on another release", time.Second, events{ack, with(completed, "old")}, rollout.ErrInvariant},
		{"failed within the threshold", time.Second, events{ack, completed, declared, fails, failed}, rollout.ErrInvariant},
		{"failed after a pass", time.Hour, events{ack, completed, declared, fails, passes, failed}, rollout.ErrInvariant},
		{"failed on an observed probe", time.Hour, events{ack, completed, declared, auditFails, failed}, rollout.ErrInvariant},
		{"a result before the activation", time.Second, events{ack, passes}, rollout.ErrIllegal},
		{"a result of an undeclared probe", time.Second, events{ack, completed, passes}, rollout.ErrInvariant},
		{"reverted to another release", time.Second, events{ack, started, broke, with(reverted, "new")}, rollout.ErrInvariant},
		{"superseded mid-switch", time.Second, events{ack, superseded}, rollout.ErrIllegal},
		{"an unknown kind", time.Second, events{{Kind: "Rebooted"}}, rollout.ErrIllegal},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			_, _, err := play(t, policy, test.every, test.events...)
			require.ErrorIs(t, err, test.want)
		})
	}
}

func TestEventsComeInOrder(t *testing.T) {
	h, _, err := play(t, policy, time.Second, ack)
	require.NoError(t, err)
	_, _, err = rollout.Step(h, schemas.HostEvent{Kind: schemas.ActivationStarted, Seq: 1, At: start})
	require.ErrorIs(t, err, rollout.ErrDuplicate)
	_, _, err = rollout.Step(h, schemas.HostEvent{Kind: schemas.ActivationStarted, Seq: 3, At: start})
	require.ErrorIs(t, err, rollout.ErrGap)
}

func throughJSON[T any](t *testing.T, value T) (copied T) {
	data, err := json.Marshal(value)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &copied))
	return copied
}

// TestRandomEvents throws events at an agent's record, which is stored and
// reloaded now and then, and at a mirror that gets them over the wire.
func TestRandomEvents(t *testing.T) {
	reached := map[schemas.HostState]bool{}
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 1))
		p := policy
		p.Rollback = seed%4 != 0
		agent, mirror, now := rollout.NewHost("new", p), rollout.NewHost("new", p), start
		var accepted []schemas.HostEvent
		for range 80 {
			now = now.Add(time.Duration(random.IntN(15_000)) * time.Millisecond)
			event, due := agent.Due(now)
			if !due {
				event = everyEvent[random.IntN(len(everyEvent))]
				event.Seq, event.At = agent.LastSeq+1, now
			}
			before := throughJSON(t, agent)
			next, _, err := rollout.Step(agent, event)
			require.Equal(t, before, agent, "seed %d: Step changed its argument", seed)
			if err != nil {
				require.False(t, due, "seed %d: a due event was refused: %v", seed, err)
				require.Equal(t, before, next)
				continue
			}
			accepted = append(accepted, event)
			if next.State == schemas.HostConverged && agent.State != schemas.HostConverged {
				requireEarned(t, accepted)
			}
			agent = throughJSON(t, next)
			mirror, _, err = rollout.Step(mirror, throughJSON(t, event))
			require.NoError(t, err)
			require.Equal(t, agent, mirror, "seed %d", seed)
			require.False(t, agent.RollingBack && !p.Rollback, "seed %d: rolled back under halt", seed)
			reached[agent.State] = true
		}
	}
	require.Len(t, reached, 7, "every state but pending")
}

// requireEarned checks a convergence against the events alone.
func requireEarned(t *testing.T, events []schemas.HostEvent) {
	activation := slices.IndexFunc(events, func(e schemas.HostEvent) bool { return e.Kind == schemas.ActivationCompleted })
	require.GreaterOrEqual(t, events[len(events)-1].At.Sub(events[activation].At), policy.Soak)
	var last schemas.ProbeStatus
	for _, e := range events[activation:] {
		if e.Probe == "web" {
			last = e.Status
		}
	}
	require.Equal(t, schemas.ProbePass, last)
}
