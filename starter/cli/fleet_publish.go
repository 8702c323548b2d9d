package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet publish", args: "FILE", summary: "put a signed manifest in force, and start its rollouts", connects: true,
		about: "The signature is in FILE.sig. It must satisfy --trust, and the trust file of a running API server; one of the two is needed.\n" +
			"A newer ref takes over from a rollout in progress. Publishing the same manifest again changes nothing.\n" + waitHelp,
		example: "kedge fleet publish fleet.resolved.json --trust trust.json --wait",
		flags:   []urfave.Flag{waitForRollouts()},
		borrows: []string{"trust"},
		run:     runFleetPublish,
	})
}

const waitHelp = "With --wait it exits 0 once all has converged, 1 after a failure, and 3 if an operator is needed."

func waitForRollouts() urfave.Flag {
	return &urfave.BoolFlag{Name: "wait", Usage: "wait for the outcome"}
}

// fleetStore returns the fleet's state. It needs the log alone.
func (in *invocation) fleetStore() (*fleetstore.Store, error) {
	s, err := in.open(needLog)
	if err != nil {
		return nil, err
	}
	return fleetstore.New(s.WAL, s.Source), nil
}

func runFleetPublish(in *invocation) error {
	file := in.args[0]
	offered, err := fleetstore.ReadSigned(file)
	if err != nil {
		return err
	}
	store, err := in.fleetStore()
	if err != nil {
		return err
	}
	api, apiRuns := fleetstore.AskAPI(in.ctx, in.stack.Streams.NATS)
	signed, err := in.verifyManifest(file, offered, api)
	if err != nil {
		return err
	}
	report, err := store.Publish(in.ctx, signed, actor())
	if err != nil {
		return err
	}
	if report.Changed {
		in.progress("published ref %s", report.Ref)
	} else {
		in.progress("ref %s is in force already", report.Ref)
	}
	switch {
	case len(report.Rollouts) == 0:
		in.warn(diag.Pos{Path: file}.Warnf("nothing_to_roll_out", "no host has a release").WithRemedy("see `kedge fleet plan %s`", file))
	case !apiRuns && !in.flags.Bool("wait"):
		in.warn(noAPI)
	}
	report.Rollouts, err = in.launchRollouts(store, report.Rollouts)
	in.report(report, func() { in.printRollouts(report.Rollouts) })
	return err
}

// verifyManifest asks both trust files, so that a key which the hosts' control plane does not know cannot displace a good rollout.
func (in *invocation) verifyManifest(file string, offered schemas.SignedManifest, api fleetstore.Presence) (signed *manifest.Signed, err error) {
	if trustFile := in.settings.Trust; trustFile != "" || len(api.Trust) == 0 {
		if signed, err = fleetstore.Verify(file, offered, trustFile); err != nil || len(api.Trust) == 0 {
			return signed, err
		}
	}
	signed, err = fleetstore.VerifyBy(file, offered, "the API server's trust file", api.Trust)
	if err == nil {
		return signed, nil
	}
	problems := diag.From(err)
	for i := range problems {
		problems[i].Message += " (checked with the API server's trust file)"
	}
	return nil, problems
}

// launchRollouts sees to it that the runs' executions exist, and follows them if --wait is given.
func (in *invocation) launchRollouts(store *fleetstore.Store, rollouts []schemas.RolloutSummary) ([]schemas.RolloutSummary, error) {
	if err := store.OpenExecutions(in.ctx, in.stack.Executions); err != nil {
		return rollouts, err
	}
	var err error
	if in.flags.Bool("wait") {
		rollouts, err = in.watchRollouts(store, rollouts)
	}
	if len(rollouts) == 1 {
		in.report(executionReport{ID: rollouts[0].Execution, Status: rollouts[0].ExecutionStatus()}, nil)
	}
	return rollouts, err
}

func (in *invocation) printRollouts(rollouts []schemas.RolloutSummary) {
	for _, r := range rollouts {
		in.say("%s (execution %s)", r, r.Execution)
	}
}
