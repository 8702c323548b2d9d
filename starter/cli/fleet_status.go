package cli

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet status", args: "[ROLLOUT]", summary: "show each rollout and host, and the gate that holds each waiting one", connects: true,
		about: rolloutNameHelp + "\nIt exits 0 whatever it shows. With --watch it first follows the rollouts, and exits 0 once all has\n" +
			"converged, 1 after a failure, and 3 if an operator is needed.",
		example: "kedge fleet status\nkedge fleet status prod --watch",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "watch", Aliases: []string{"w"}, Usage: "follow the rollouts to their end"},
			&urfave.BoolFlag{Name: "all", Usage: "list every host of a large rollout, not just the " + strconv.Itoa(hostsShown) + " that matter most"},
		},
		run: runFleetStatus,
	})
}

const (
	rolloutNameHelp = "ROLLOUT is a channel, CHANNEL@REF or an execution id."
	hostsShown      = 50
)

func runFleetStatus(in *invocation) error {
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	name := strings.Join(in.args, "")
	status, err := store.Status(in.ctx, name)
	if err != nil {
		return err
	}
	var ending error
	// A rollout that takes over, or a retry, is followed in its turn.
	for watched := []schemas.RolloutSummary(nil); in.flags.Bool("watch") && !slices.EqualFunc(watched, newestRollouts(status), isSameRun); {
		if watched, ending = in.watchRollouts(store, newestRollouts(status)); in.ctx.Err() != nil {
			return ending
		}
		if status, err = store.Status(in.ctx, name); err != nil {
			return err
		}
	}
	if err := fleetstore.NewHeartbeats(in.stack.Streams.JetStream).Annotate(in.ctx, &status); err != nil {
		in.warn(diag.Warnf("no_heartbeats", "could not read when hosts were last seen: %v", err))
	}
	in.report(status, func() { in.printFleetStatus(status) })
	return ending
}

func isSameRun(a, b schemas.RolloutSummary) bool { return a.Execution == b.Execution }

// newestRollouts leaves out the runs that are only settling after a takeover.
func newestRollouts(status schemas.FleetStatus) (newest []schemas.RolloutSummary) {
	for i, r := range status.Rollouts {
		if i+1 == len(status.Rollouts) || status.Rollouts[i+1].Channel != r.Channel {
			newest = append(newest, r.RolloutSummary)
		}
	}
	return newest
}

func (in *invocation) printFleetStatus(status schemas.FleetStatus) {
	if len(status.Rollouts) == 0 {
		in.say("no rollouts; `kedge fleet publish` starts one")
	}
	for i, r := range status.Rollouts {
		if i > 0 {
			in.say("")
		}
		in.printRollouts([]schemas.RolloutSummary{r.RolloutSummary})
		if r.Reason != "" && r.State != schemas.RolloutPaused {
			in.say("%s", terminal.Safe(r.Reason))
		}
		if r.WaitingFor != "" {
			in.say("waiting for %s", terminal.Safe(r.WaitingFor))
		}
		in.printHosts(r.Hosts)
	}
	if len(status.Quarantine) > 0 {
		in.say("\nquarantined:")
		in.printQuarantine(status.Quarantine)
	}
}

func (in *invocation) printHosts(hosts []schemas.HostStatus) {
	if len(hosts) == 0 {
		return
	}
	shown := hosts
	if len(hosts) > hostsShown && !in.flags.Bool("all") {
		slices.SortStableFunc(hosts, func(a, b schemas.HostStatus) int { return cmp.Compare(hostConcern(b), hostConcern(a)) })
		shown = hosts[:hostsShown]
	}
	slices.SortFunc(shown, func(a, b schemas.HostStatus) int {
		return cmp.Or(cmp.Compare(a.Wave, b.Wave), cmp.Compare(a.Host, b.Host))
	})
	rows := make([][]string, len(shown))
	for i, h := range shown {
		wave, seen, reason := "-", "never", h.Reason
		if h.Wave > 0 {
			wave = strconv.Itoa(h.Wave)
		}
		if !h.LastSeen.IsZero() {
			seen = max(time.Since(h.LastSeen), 0).Round(time.Second).String() + " ago"
		}
		if reason == "" && len(h.Outstanding) > 0 {
			reason = "failing: " + strings.Join(h.Outstanding, ", ")
		}
		rows[i] = []string{h.Host, wave, string(h.State), shortRelease(h.Current), shortRelease(h.Target), seen, cmp.Or(string(h.Gate), "-"), reason}
	}
	in.table([]string{"HOST", "WAVE", "STATE", "CURRENT", "TARGET", "SEEN", "GATE", "WHY"}, rows)
	if len(shown) < len(hosts) {
		in.say("and %d more; --all lists every host", len(hosts)-len(shown))
	}
}

// hostConcern is higher the more that a host needs looking at.
func hostConcern(h schemas.HostStatus) int {
	switch {
	case h.State == schemas.HostFailed, h.State == schemas.HostReverted, len(h.Outstanding) > 0:
		return 4
	case h.State == schemas.HostConverged:
		return 0
	case h.Gate == schemas.GateWave, h.Gate == schemas.GateBudget, h.Gate == schemas.GateHalted:
		return 1
	case h.Gate == "":
		return 2
	}
	return 3
}

func shortRelease(release string) string {
	const width = 19
	if runes := []rune(release); len(runes) > width+1 {
		return string(runes[:width]) + "…"
	}
	return cmp.Or(release, "-")
}
