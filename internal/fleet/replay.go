package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of the refusals of a delay.
const (
	CodeBadDelay     = "bad_delay"
	CodeUnknownEvent = "unknown_event"
)

// ParseDelay reads HOST:SEQ=DURATION. It returns nil for the empty string.
func ParseDelay(text string) (*schemas.ReplayDelay, error) {
	if text == "" {
		return nil, nil
	}
	event, by, _ := strings.Cut(text, "=")
	host, seq, _ := strings.Cut(event, ":")
	number, seqErr := strconv.Atoi(seq)
	duration, byErr := time.ParseDuration(by)
	if host == "" || seqErr != nil || byErr != nil || duration < 0 {
		return nil, diag.Errorf(CodeBadDelay, "%q is not a delay", text).WithRemedy("write HOST:SEQ=DURATION, as in web-1:5=30s")
	}
	return &schemas.ReplayDelay{Host: host, Seq: number, By: duration}, nil
}

// Replay runs a run's recorded reports through the reducer, host by host. m is
// the run's manifest.
//
// With a delay, that one event happens later and the host's other observations
// keep their times, unless they are its consequences. The host's verdicts are
// then worked out afresh, as its agent would have reached them.
func (r *Run) Replay(m *manifest.Fleet, reports []schemas.HostReport, delay *schemas.ReplayDelay) ([]schemas.HostReplay, error) {
	l := newLayout(m, r.Channel)
	recorded := recordedEvents(reports)
	if delay != nil && !slices.ContainsFunc(recorded[delay.Host], func(e schemas.HostEvent) bool { return e.Seq == delay.Seq }) {
		return nil, diag.Errorf(CodeUnknownEvent, "host %q recorded no event %d in this rollout", delay.Host, delay.Seq).
			WithRemedy("replay without --delay to see the events and their numbers")
	}
	replays := []schemas.HostReplay{}
	for _, name := range slices.Sorted(maps.Keys(recorded)) {
		i, ok := l.find(name)
		if !ok || !r.tookDispatch(i) {
			continue
		}
		fresh := rollout.NewHost(l.hosts[i].target, l.hosts[i].policy)
		t := &tape{host: fresh}
		for _, event := range recorded[name] {
			t.step(event)
		}
		replay := schemas.HostReplay{Host: name, Recorded: t.host.State}
		if delay != nil && delay.Host == name {
			t = &tape{host: fresh}
			t.whatIf(recorded[name], delay.Seq, delay.By)
		}
		replay.State, replay.Steps = t.host.State, t.steps
		replays = append(replays, replay)
	}
	return replays, nil
}

// tookDispatch is false for a host whose only reports lost a race and were void.
func (r *Run) tookDispatch(host int) bool {
	if r.Closed() {
		return stateOfLetter(r.roster[host]) != schemas.HostPending
	}
	return r.members[host].mirror.LastSeq > 0
}

// recordedEvents returns each host's events for its last offer, in order and
// each once. Reports on earlier offers were void.
func recordedEvents(reports []schemas.HostReport) map[string][]schemas.HostEvent {
	events, offers := map[string][]schemas.HostEvent{}, map[string]int{}
	for _, report := range reports {
		if report.Offer > offers[report.Host] {
			offers[report.Host], events[report.Host] = report.Offer, nil
		}
		for _, event := range report.Events {
			if report.Offer == offers[report.Host] && event.Seq > len(events[report.Host]) {
				events[report.Host] = append(events[report.Host], event)
			}
		}
	}
	return events
}

// tape steps one host and writes down what happens.
type tape struct {
	host  rollout.Host
	steps []schemas.ReplayStep
}

func (t *tape) step(event schemas.HostEvent) {
	step := schemas.ReplayStep{Event: event, From: t.host.State}
	next, effects, err := rollout.Step(t.host, event)
	if err != nil {
		step.Refused = err.Error()
	}
	for _, effect := range effects {
		if effect.Closure != "" && effect.Kind != rollout.StartProbes {
			step.Effects = append(step.Effects, fmt.Sprintf("%s %s", effect.Kind, effect.Closure))
		}
	}
	t.host, step.To = next, next.State
	t.steps = append(t.steps, step)
}

func (t *tape) whatIf(recorded []schemas.HostEvent, seq int, by time.Duration) {
	events := slices.Clone(recorded)
	delayed := &events[seq-1]
	delayed.At = delayed.At.Add(by)
	for i := seq; i < len(events); i++ {
		// Probes run side by side, so only a result of the same probe must wait.
		if delayed.Kind != schemas.ProbeResult {
			events[i].At = events[i].At.Add(by)
		} else if events[i].Probe == delayed.Probe && events[i].At.Before(delayed.At) {
			events[i].At = delayed.At
		}
	}
	events = slices.DeleteFunc(events, func(e schemas.HostEvent) bool { return isVerdict(e) && e.Seq != seq })
	slices.SortStableFunc(events, func(a, b schemas.HostEvent) int { return cmp.Compare(a.At.UnixNano(), b.At.UnixNano()) })

	var now time.Time
	for _, event := range events {
		if due, ok := t.host.NextDue(); ok && due.Before(event.At) && !isVerdict(event) {
			t.fire(now)
		}
		event.Seq, now = t.host.LastSeq+1, event.At
		t.step(event)
	}
	if t.host.State == schemas.HostSoaking {
		t.fire(now)
	}
}

// fire steps the event that time makes due, no earlier than now.
func (t *tape) fire(now time.Time) {
	if due, ok := t.host.NextDue(); ok && due.After(now) {
		now = due
	}
	if event, ok := t.host.Due(now); ok {
		t.step(event)
	}
}

func isVerdict(e schemas.HostEvent) bool {
	return e.Kind == schemas.SoakConverged || e.Kind == schemas.SoakFailed
}
