package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	describeGroup("rollout", "list and steer host rollouts")
	registerSteering(schemas.SteerPause, "dispatch no more hosts until it is resumed", "Hosts that are in flight carry on.")
	registerSteering(schemas.SteerResume, "carry on with a paused rollout", "")
	registerSteering(schemas.SteerAbort, "stop a rollout for good", "Hosts that are in flight carry on, and none is rolled back.")
	register(command{
		name: "rollout retry", args: "ROLLOUT", summary: "run a failed or aborted rollout again, for the hosts that have not converged", connects: true,
		about:   rolloutNameHelp + " A quarantined release must be cleared first.\n" + waitHelp,
		example: "kedge rollout retry prod --wait",
		flags:   []urfave.Flag{waitForRollouts()},
		run:     runRolloutRetry,
	})
	register(command{
		name: "rollout list", summary: "list rollouts, newest first", connects: true,
		example: "kedge rollout list",
		flags:   []urfave.Flag{limitFlag()},
		run:     runRolloutList,
	})
}

func registerSteering(action schemas.SteerAction, summary, about string) {
	register(command{
		name: "rollout " + string(action), args: "ROLLOUT", summary: summary, connects: true,
		about:   rolloutNameHelp + " " + about,
		example: "kedge rollout " + string(action) + " prod",
		flags:   []urfave.Flag{&urfave.StringFlag{Name: "reason", Usage: "record `TEXT` as the reason"}},
		run: func(in *invocation) error {
			store, err := in.fleetStore()
			if err != nil {
				return err
			}
			rollout, err := store.Steer(in.ctx, in.args[0], action, actor(), in.flags.String("reason"))
			if err == nil {
				in.report(rollout, func() { in.printRollouts([]schemas.RolloutSummary{rollout}) })
			}
			return err
		},
	})
}

func runRolloutRetry(in *invocation) error {
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	rollout, err := store.Retry(in.ctx, in.args[0], actor())
	if err != nil {
		return err
	}
	rollouts, err := in.launchRollouts(store, []schemas.RolloutSummary{rollout})
	in.report(rollouts[0], func() { in.printRollouts(rollouts) })
	return err
}

func runRolloutList(in *invocation) error {
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	history, err := store.History(in.ctx)
	if err != nil {
		return err
	}
	if limit := in.flags.Uint("limit"); limit > 0 && uint(len(history)) > limit {
		history = history[:limit]
		in.progress("these are the newest %d; --limit 0 lists all", limit)
	}
	in.report(schemas.RolloutList{Rollouts: history}, func() {
		rows := make([][]string, len(history))
		for i, r := range history {
			rows[i] = []string{r.RolloutID, r.Execution.String(), string(r.State), when(r.OpenedAt), took(r.OpenedAt, r.ClosedAt), r.Counts.String()}
		}
		in.table([]string{"ROLLOUT", "EXECUTION", "STATE", "OPENED", "TOOK", "HOSTS"}, rows)
	})
	return nil
}
