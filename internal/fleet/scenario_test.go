package fleet

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

var update = flag.Bool("update", false, "rewrite the scenarios' expected output")

// TestScenarios plays the files in testdata; its README lists the commands.
func TestScenarios(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			archive, err := txtar.ParseFile(path)
			require.NoError(t, err)
			s := &scenario{world: newWorld(t), files: archive.Files, signed: map[string]string{}}
			played := s.play(string(archive.Comment))
			if *update {
				archive.Comment = []byte(played)
				require.NoError(t, os.WriteFile(path, txtar.Format(archive), 0o644))
			}
			require.Equal(t, string(archive.Comment), played)
		})
	}
}

type scenario struct {
	*world
	files  []txtar.File
	signed map[string]string // the first digest of each ref
	out    strings.Builder
}

func (s *scenario) say(format string, args ...any) {
	s.out.WriteString("  " + strings.TrimRight(fmt.Sprintf(format, args...), " ") + "\n")
}

// play returns the script with each command's output indented beneath it.
func (s *scenario) play(script string) string {
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, "  ") {
			continue
		}
		s.out.WriteString(line)
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			if err := s.run(words[0], words[1:]); err != nil {
				s.say("refused: %s", diag.From(err)[0].Code)
			}
			require.Equal(s.t, s.state.Status(s.now), s.restored().Status(s.now), "a restart after %q changes the state", line)
		}
	}
	return s.out.String()
}

func (s *scenario) run(command string, args []string) error {
	switch command {
	case "publish":
		return s.publishRef(args[0], args[1:])
	case "republish":
		return s.publish(s.signed[args[0]], "")
	case "plan":
		s.showPlan()
	case "status":
		s.showStatus()
	case "wait":
		s.wait(args[0])
	case "restart":
		s.state, s.since = s.restored(), s.now
	case "pause", "resume", "abort", "retry":
		r, err := s.state.Find(args[0])
		if err != nil {
			return err
		}
		if command == "retry" {
			return s.commit(s.state.Retry(r, s.opening(r.Channel), "ops"))
		}
		return s.commit(r.Steer(schemas.SteerAction(command), "ops", ""))
	case "clear":
		return s.commit(s.state.ClearQuarantine(args[0], args[1], "ops"))
	case "replay":
		return s.showReplay(args)
	default:
		for name := range strings.SplitSeq(args[0], ",") {
			s.onHost(s.agent(name), command, args[1:])
		}
	}
	return nil
}

func (s *scenario) publishRef(ref string, args []string) error {
	options := map[string]string{}
	for _, arg := range args {
		key, value, _ := strings.Cut(arg, "=")
		options[key] = value
	}
	file := s.files[max(0, slices.IndexFunc(s.files, func(f txtar.File) bool { return f.Name == options["file"] }))]
	m, _, err := manifest.Resolve(file.Name, file.Data, manifest.Overrides{Ref: ref})
	require.NoError(s.t, err)
	for name, host := range m.Hosts {
		host.ClosureHash = strings.TrimPrefix(cmp.Or(options[name], options[host.Channel], ref), "none")
		m.Hosts[name] = host
	}
	digest := s.sign(m)
	s.signed[ref] = cmp.Or(s.signed[ref], digest)
	return s.publish(digest, options["only"])
}

func (s *scenario) wait(text string) {
	d, err := time.ParseDuration(text)
	require.NoError(s.t, err)
	s.now = s.now.Add(d)
	for _, name := range slices.Sorted(maps.Keys(s.agents)) {
		if a := s.agents[name]; !a.silent {
			s.onHost(a, "tick", nil)
		}
	}
}

func (s *scenario) onHost(a *agent, command string, args []string) {
	was := a.record.State
	switch command {
	case "poll", "take", "reject", "finish":
		if a.silent = false; !s.poll(a) {
			s.say("%s: no dispatch", a.name)
			return
		}
	}
	switch command {
	case "poll":
		s.say("%s: offered %s", a.name, a.polled.TargetClosure)
	case "take", "ack":
		s.accept(a, schemas.DispatchAck)
	case "reject":
		s.accept(a, schemas.DispatchReject)
	case "finish":
		s.accept(a, schemas.DispatchAck)
		s.activate(a, "health")
		s.probe(a, "health", schemas.ProbePass)
	case "start":
		s.emit(a, schemas.HostEvent{Kind: schemas.ActivationStarted})
	case "activate":
		s.activate(a, args...)
	case "probe":
		s.probe(a, args[0], schemas.ProbeStatus(args[1]), args[2:]...)
	case "defer":
		s.emit(a, schemas.HostEvent{Kind: schemas.ActivationDeferred, Reason: "the kernel changed"})
	case "break":
		s.emit(a, schemas.HostEvent{Kind: schemas.ActivationFailed, Reason: "exit 1"})
	case "roll-back":
		s.emit(a, schemas.HostEvent{Kind: schemas.RollbackComplete, Closure: a.record.Prior})
	case "roll-back-fails":
		s.emit(a, schemas.HostEvent{Kind: schemas.RollbackFailed, Reason: "disk full"})
	case "silence":
		a.silent = true
	case "cut-off", "reconnect":
		a.cutOff = command == "cut-off"
	case "tick":
	default:
		require.Fail(s.t, "unknown command "+command)
	}
	s.tick(a)
	if err := s.deliver(a, func() {}); err != nil {
		s.say("%s: dispatch withdrawn", a.name)
	} else if a.record.RollingBack && was != schemas.HostFailed {
		s.say("%s: failed, rolling back to %s", a.name, a.record.Prior)
	} else if a.record.State != was || command == "finish" {
		s.say("%s: %s", a.name, a.record.State)
	}
}

func (s *scenario) showPlan() {
	events := s.plan()
	if len(events) == 0 {
		s.say("nothing")
	}
	id := func(execution schemas.ID) string { return s.state.Run(execution).RolloutID() }
	for _, event := range events {
		switch e := event.(type) {
		case schemas.HostsDispatched:
			s.say("%s dispatches %s", id(e.Execution), strings.Join(e.Hosts, " "))
		case schemas.HostsWithdrawn:
			s.say("%s %s %s", id(e.Execution), map[bool]string{true: "skips", false: "withdraws"}[e.Skipped], strings.Join(e.Hosts, " "))
		case schemas.HostsExpired:
			s.say("%s gives up on %s", id(e.Execution), e.Hosts[0].Host)
		case schemas.RolloutClosed:
			s.say("%s closes %s", id(e.Execution), e.State)
		}
	}
}

var timestamp = regexp.MustCompile(`2026-06-01T(\d\d:\d\d:\d\d)Z`)

func (s *scenario) showStatus() {
	status := s.state.Status(s.now)
	short := func(text string) string { return timestamp.ReplaceAllString(text, "$1") }
	for _, r := range status.Rollouts {
		s.say("%s %s, wave %d of %d", r.RolloutID, r.State, r.Wave, r.Waves)
		if r.WaitingFor != "" {
			s.say("  waits%s for %s", map[bool]string{true: " on an operator"}[r.NeedsOperator], short(r.WaitingFor))
		}
		for _, h := range r.Hosts {
			words := []string{h.Host, string(h.State)}
			if h.State == schemas.HostReverted {
				words = append(words, "to "+h.Current+":")
			}
			if h.Gate != "" {
				words = append(words, "["+string(h.Gate)+"]")
			}
			if len(h.Outstanding) > 0 {
				words = append(words, fmt.Sprintf("(%d outstanding)", len(h.Outstanding)))
			}
			s.say("  %s %s", strings.Join(words, " "), short(h.Reason))
		}
	}
	for _, q := range status.Quarantine {
		s.say("quarantined on %s: %s", q.Channel, q.Closure)
	}
}

func (s *scenario) showReplay(args []string) error {
	r, err := s.state.Find(args[0])
	require.NoError(s.t, err)
	var delay *schemas.ReplayDelay
	if len(args) > 1 {
		delay = &schemas.ReplayDelay{Host: args[1]}
		delay.Seq, err = strconv.Atoi(args[2])
		require.NoError(s.t, err)
		delay.By, err = time.ParseDuration(args[3])
		require.NoError(s.t, err)
	}
	var reports []schemas.HostReport
	for _, entry := range s.log {
		if report, ok := entry.event.(schemas.HostReport); ok && report.Execution == r.Execution {
			reports = append(reports, report)
		}
	}
	replays, err := r.Replay(s.manifests[r.Manifest.Digest], reports, delay)
	for _, replay := range replays {
		s.say("%s: %s (recorded: %s)", replay.Host, replay.State, replay.Recorded)
		for _, step := range replay.Steps {
			outcome := string(step.To)
			if step.Refused != "" {
				outcome = "refused"
			}
			s.say("  +%s %s -> %s %s", step.Event.At.Sub(epoch), strings.TrimSpace(string(step.Event.Kind)+" "+string(step.Event.Status)), outcome, strings.Join(step.Effects, ", "))
		}
	}
	return err
}
