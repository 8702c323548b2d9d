package fleet

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

var epoch = time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)

// world is a control plane and its agents with the I/O taken out: a slice for
// the WAL and a variable for the clock.
type world struct {
	t         require.TestingT
	now       time.Time
	since     time.Time
	state     *State
	log       []logged
	manifests map[string]*manifest.Fleet // by digest
	agents    map[string]*agent
	lastID    schemas.ID
}

type logged struct {
	at    time.Time
	event schemas.FleetEvent
}

// agent follows the protocol as kedge-agent does.
type agent struct {
	name     string
	running  string
	polled   *schemas.Dispatch // fetched, not yet acknowledged
	dispatch schemas.Dispatch
	record   rollout.Host
	claimed  bool // the acknowledgement was accepted
	outbox   []schemas.EventBatch
	posting  bool // an agent has one request out at a time
	silent   bool
	cutOff   bool // it works on, and its events wait
}

func newWorld(t require.TestingT) *world {
	return &world{t: t, now: epoch, since: epoch, state: NewState(), manifests: map[string]*manifest.Fleet{}, agents: map[string]*agent{}}
}

func (w *world) agent(name string) *agent {
	if w.agents[name] == nil {
		w.agents[name] = &agent{name: name, running: "v0"}
	}
	return w.agents[name]
}

func (w *world) opening(channel string) schemas.RunOpening {
	w.lastID++
	return schemas.RunOpening{Execution: w.lastID, Channel: channel}
}

func (w *world) commit(event schemas.FleetEvent, err error) error {
	if err == nil && event != nil {
		w.log = append(w.log, logged{w.now, event})
		published, _ := event.(schemas.FleetPublished)
		w.state.Apply(w.now, event, w.manifests[published.Stored])
	}
	return err
}

func (w *world) append(event schemas.FleetEvent) { require.NoError(w.t, w.commit(event, nil)) }

// sign stamps a manifest with the time and returns its digest.
func (w *world) sign(m *manifest.Fleet) string {
	m.Meta.SignedAt = w.now
	digest := fmt.Sprintf("%s#%d", m.Meta.CICommit, len(w.manifests))
	w.manifests[digest] = m
	return digest
}

func (w *world) publish(digest, channel string) error {
	return w.commit(w.state.Publish(Publishing{Digest: digest, Stored: digest, Fleet: w.manifests[digest], Channel: channel, Open: w.opening}))
}

// decide returns the planner's next event for a run, or nil.
func (w *world) decide(r *Run) schemas.FleetEvent {
	if event := w.state.Tidy(r, w.now, w.since); event != nil {
		return event
	}
	batch := w.state.Dispatch(r, w.now)
	require.Equal(w.t, len(batch.Hosts) > 0, w.state.HasWork(r, w.now), "a run is woken exactly when it can act")
	if len(batch.Hosts) > 0 {
		return batch
	}
	return nil
}

// plan runs the planner until it has nothing left to do.
func (w *world) plan() (events []schemas.FleetEvent) {
	for before := -1; before < len(events); {
		before = len(events)
		for _, r := range w.state.Open() {
			if event := w.decide(r); event != nil {
				w.append(event)
				events = append(events, event)
			}
		}
	}
	return events
}

// restored folds only what a process that starts now would read.
func (w *world) restored() *State {
	var chain []schemas.FleetEvent
	for _, entry := range w.log {
		if _, report := entry.event.(schemas.HostReport); !report {
			chain = append(chain, entry.event)
		}
	}
	needed, from := Needs(chain)
	s, position := NewState(), 0
	for _, entry := range w.log {
		var m *manifest.Fleet
		if published, ok := entry.event.(schemas.FleetPublished); ok && needed[published.Stored] {
			m = w.manifests[published.Stored]
		}
		if _, report := entry.event.(schemas.HostReport); !report {
			position++
		} else if position <= from {
			continue
		}
		s.Apply(entry.at, entry.event, m)
	}
	return s
}

func (w *world) poll(a *agent) bool {
	w.append(w.state.CatchUp(a.name, w.opening))
	a.polled = nil
	if dispatch, _, ok := w.state.Offer(a.name, w.now); ok && dispatch.ID != a.dispatch.ID && !a.record.Busy() {
		a.polled = &dispatch
	}
	return a.polled != nil
}

// accept takes the polled dispatch, with the policy from the manifest itself.
func (w *world) accept(a *agent, answer schemas.HostEventKind) {
	assignment, ok := w.manifests[a.polled.Manifest].Assignment(a.name)
	require.True(w.t, ok, "%s was dispatched without an assignment", a.name)
	require.Equal(w.t, assignment.Closure, a.polled.TargetClosure)
	require.Equal(w.t, assignment.RolloutID(), a.polled.RolloutID)
	fallback := a.running
	if a.running == a.record.Target && a.record.State != schemas.HostConverged { // not a release to return to
		fallback = cmp.Or(a.record.Prior, a.running)
	}
	if a.record.InFlight() {
		w.emit(a, schemas.HostEvent{Kind: schemas.DispatchSuperseded})
	}
	a.dispatch, a.polled, a.claimed = *a.polled, nil, false
	a.record = rollout.NewHost(assignment.Closure, rollout.Policy{
		Soak:               time.Duration(assignment.SoakSeconds) * time.Second,
		FailureThreshold:   time.Duration(assignment.FailureThresholdSeconds) * time.Second,
		ActivationDeadline: time.Duration(assignment.ActivationDeadlineSeconds) * time.Second,
		Rollback:           assignment.OnHealthFailure == manifest.RollbackAndHalt,
	})
	event := schemas.HostEvent{Kind: answer, Closure: fallback}
	if answer == schemas.DispatchReject {
		event = schemas.HostEvent{Kind: answer, Reason: "no trusted key signed the manifest"}
	}
	w.emit(a, event)
}

func (w *world) emit(a *agent, event schemas.HostEvent) {
	event.Seq, event.At = a.record.LastSeq+1, w.now
	next, _, err := rollout.Step(a.record, event)
	require.NoError(w.t, err)
	a.record = next
	if event.Kind == schemas.ActivationCompleted || event.Kind == schemas.RollbackComplete {
		a.running = event.Closure
	}
	a.outbox = append(a.outbox, schemas.EventBatch{Hostname: a.name, DispatchID: a.dispatch.ID, Events: []schemas.HostEvent{event}})
}

// tick lets the agent's own timers fire.
func (w *world) tick(a *agent) {
	if event, ok := a.record.Due(w.now); ok {
		w.emit(a, event)
	}
}

// deliver posts the outbox as the API takes it. between runs after the first
// check and before the append, where a real API can lose a race.
func (w *world) deliver(a *agent, between func()) (refused error) {
	if a.posting || a.cutOff {
		return nil
	}
	a.posting = true
	defer func() { a.posting = false }()
	for len(a.outbox) > 0 {
		batch := a.outbox[0]
		a.outbox = a.outbox[1:]
		report, err := w.state.Admit(batch)
		if err == nil && len(report.Events) > 0 {
			between()
			w.append(report)
			_, err = w.state.Admit(batch)
		}
		if err == nil && EndsRollback(batch) {
			w.append(w.state.Condemn(report, w.manifests[w.state.Run(report.Execution).Origin], w.now))
			w.checkQuarantined(report)
		}
		mine := batch.DispatchID == a.dispatch.ID
		if err != nil {
			require.ErrorIs(w.t, err, ErrWithdrawn, "the mirror refused what the agent's reducer took")
			a.outbox = slices.DeleteFunc(a.outbox, func(b schemas.EventBatch) bool { return b.DispatchID == batch.DispatchID })
			if refused = err; mine {
				a.record = rollout.Host{}
			}
		} else if mine {
			a.claimed = true
		}
	}
	return refused
}

// checkQuarantined holds that no rollback is lost, whenever it is reported.
func (w *world) checkQuarantined(report schemas.HostReport) {
	r := w.state.Run(report.Execution)
	failed := release{r.Channel, w.manifests[r.Origin].Hosts[report.Host].ClosureHash}
	require.Contains(w.t, w.state.quarantine, failed)
	require.Contains(w.t, w.restored().quarantine, failed)
}

func (w *world) activate(a *agent, probes ...string) {
	w.emit(a, schemas.HostEvent{Kind: schemas.ActivationCompleted, Closure: a.record.Target})
	topology := schemas.HostEvent{Kind: schemas.ProbeTopologyDeclared}
	for _, probe := range probes {
		name, mode, _ := strings.Cut(probe, ":")
		topology.Probes = append(topology.Probes, schemas.DeclaredProbe{Name: name, Mode: schemas.ProbeMode(mode)})
	}
	w.emit(a, topology)
}

func (w *world) probe(a *agent, name string, status schemas.ProbeStatus, failingControls ...string) {
	event := schemas.HostEvent{Kind: schemas.ProbeResult, Probe: name, Status: status}
	if status == schemas.ProbeFail {
		event.Reason = "status 500"
	}
	for _, id := range failingControls {
		event.Controls = append(event.Controls, schemas.ControlResult{ID: id, Status: schemas.ProbeFail, Mode: schemas.ProbeEnforce})
	}
	w.emit(a, event)
}
