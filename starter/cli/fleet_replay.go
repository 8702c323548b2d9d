package cli

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet replay", args: "ROLLOUT", summary: "run a rollout's recorded events through the hosts' state machine", connects: true,
		about:   rolloutNameHelp + "\nIt changes nothing. With --delay it shows what that host would have done had one event come later.",
		example: "kedge fleet replay prod\nkedge fleet replay prod --host web-1 --delay web-1:6=90s",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "delay", Usage: "make one event happen later: `HOST:SEQ=TIME`"},
			&urfave.StringFlag{Name: "host", Usage: "show only the host `NAME`"},
		},
		run: runFleetReplay,
	})
}

func runFleetReplay(in *invocation) error {
	delay, err := fleet.ParseDelay(in.flags.String("delay"))
	if err != nil {
		return exitWith(exitUsage, err)
	}
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	replay, err := store.Replay(in.ctx, in.args[0], delay)
	if err != nil {
		return err
	}
	if only := in.flags.String("host"); only != "" {
		if replay.Hosts = slices.DeleteFunc(replay.Hosts, func(h schemas.HostReplay) bool { return h.Host != only }); len(replay.Hosts) == 0 {
			return diag.Errorf(fleet.CodeUnknownEvent, "host %q recorded no event in %s", only, replay.RolloutID).WithRemedy("see `kedge fleet status %s`", replay.RolloutID)
		}
	}
	in.report(replay, func() {
		in.say("%s (execution %s): events of %d of its hosts", replay.RolloutID, replay.Execution, len(replay.Hosts))
		for _, host := range replay.Hosts {
			in.printHostReplay(host)
		}
	})
	return nil
}

func (in *invocation) printHostReplay(host schemas.HostReplay) {
	if host.State == host.Recorded {
		in.say("\n%s: %s", host.Host, host.State)
	} else {
		in.say("\n%s: %s, where the record has %s", host.Host, host.State, host.Recorded)
	}
	rows := make([][]string, len(host.Steps))
	for i, step := range host.Steps {
		e := step.Event
		what := strings.TrimSpace(string(e.Kind) + " " + e.Probe + " " + string(e.Status))
		note := strings.Join(step.Effects, ", ")
		if step.Refused != "" {
			note = "refused: " + step.Refused
		}
		elapsed := e.At.Sub(host.Steps[0].Event.At).Round(time.Millisecond)
		rows[i] = []string{strconv.Itoa(e.Seq), "+" + elapsed.String(), what, string(step.To), cmp.Or(note, e.Reason)}
	}
	in.table([]string{"SEQ", "AT", "EVENT", "STATE", "EFFECT"}, rows)
}
