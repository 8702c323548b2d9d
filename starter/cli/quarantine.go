package cli

import (
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	describeGroup("quarantine", "see and clear the releases that were rolled back")
	register(command{
		name: "quarantine list", summary: "list the releases that are kept from each channel", connects: true,
		example: "kedge quarantine list",
		run:     runQuarantineList,
	})
	register(command{
		name: "quarantine clear", args: "CHANNEL [RELEASE]", summary: "let a release, or all of a channel's, be dispatched again", connects: true,
		about:   "A rollout that waits for it goes on at once. One that has failed needs `kedge rollout retry`.",
		example: "kedge quarantine clear prod",
		run:     runQuarantineClear,
	})
}

func runQuarantineList(in *invocation) error {
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	list, err := store.Quarantine(in.ctx)
	if err == nil {
		in.report(schemas.QuarantineList{Quarantine: list}, func() { in.printQuarantine(list) })
	}
	return err
}

func (in *invocation) printQuarantine(list []schemas.Quarantine) {
	if len(list) == 0 {
		in.say("nothing is quarantined")
		return
	}
	rows := make([][]string, len(list))
	for i, q := range list {
		rows[i] = []string{q.Channel, q.Closure, when(q.At), q.Host, q.Reason}
	}
	in.table([]string{"CHANNEL", "RELEASE", "SINCE", "FAILED ON", "WHY"}, rows)
}

func runQuarantineClear(in *invocation) error {
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	cleared, err := store.ClearQuarantine(in.ctx, in.args[0], strings.Join(in.args[1:], ""), actor())
	if err == nil {
		in.report(cleared, func() { in.say("cleared on %s: %s", cleared.Channel, strings.Join(cleared.Closures, ", ")) })
	}
	return err
}
