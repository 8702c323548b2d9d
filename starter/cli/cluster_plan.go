package cli

import (
	"fmt"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

// exitChanges is what --detailed-exitcode gives a plan with changes, as Terraform does.
const exitChanges = 2

func init() {
	register(command{
		name: "cluster plan", args: "[DIR]", summary: "show what an apply would change",
		about: "It compares the files with the ledger and with what storage really holds. It takes no lock and changes nothing.",
		flags: clusterFlags(
			outFlag("", "save the plan in `FILE`, for apply --plan"),
			&urfave.BoolFlag{Name: "detailed-exitcode", Usage: "exit 0 with no changes, 2 with changes and 1 on an error"},
		),
		example: "kedge cluster plan --config catalogue --out reviewed.plan",
		run:     runClusterPlan,
	})
}

func runClusterPlan(in *invocation) error {
	request, err := in.clusterRequest()
	if err != nil {
		return err
	}
	if request.Reviewed, err = in.showPlan(request); err != nil {
		return err
	}
	if path := in.flags.String("out"); path != "" {
		if err := writeBytes(path, cluster.Encode(request)); err != nil {
			return err
		}
		in.progress("saved; apply exactly this with: kedge cluster apply --plan %s", path)
	}
	if in.flags.Bool("detailed-exitcode") && len(request.Reviewed.Changes) > 0 {
		return exitWith(exitChanges, nil)
	}
	return nil
}

// showPlan plans a request and reports the plan, also one that cannot be applied.
func (in *invocation) showPlan(request cluster.Request) (plan *cluster.Plan, err error) {
	err = in.withRoot(request.Storage, func(root *reconcile.Root) error {
		var warnings diag.List
		plan, warnings, err = root.Plan(in.ctx, request)
		in.warn(warnings...)
		if plan == nil {
			return reconcile.Classify(err)
		}
		in.report(plan, func() {
			in.printChanges(plan.Changes, in.textDiffs(root, request, plan))
			in.say("%s", planSummary(plan))
			for _, gate := range plan.Gates {
				if gate.Satisfied {
					in.say("%s %s: approved by %s", gate.Resource, gate.Reason, gate.ApprovedBy)
				} else {
					in.say("%s needs an approval: %s\n  %s", gate.Resource, gate.Reason, request.ApproveCommand(gate))
				}
			}
		})
		return err
	})
	return plan, err
}

// textDiffs returns the changed lines of each updated query and policy, where
// both texts can be read.
func (in *invocation) textDiffs(root *reconcile.Root, request cluster.Request, plan *cluster.Plan) map[cluster.Address][]string {
	edited := cluster.Resources{}
	for _, change := range plan.Changes {
		if change.Operation == cluster.Update && change.Migration == nil && change.Before != change.After && request.Config != nil {
			edited[change.Resource] = cluster.Resource{Digest: change.Before}
		}
	}
	before, _, _ := root.Ledger.Blobs(in.ctx, edited) // the plan stands without them
	diffs := map[cluster.Address][]string{}
	for address, text := range before {
		diffs[address] = cluster.ChangedLines(text, request.Config.Texts[address])
	}
	return diffs
}

var operationSigns = map[cluster.Operation]string{cluster.Create: "+", cluster.Update: "~", cluster.Delete: "-"}

func (in *invocation) printChanges(changes []cluster.Change, details map[cluster.Address][]string) {
	for _, change := range changes {
		in.say("%s %s", operationSigns[change.Operation], change)
		if change.Migration != nil {
			for _, step := range change.Migration.Steps {
				in.say("    %s", step)
			}
		}
		for _, line := range details[change.Resource] {
			in.say("    %s", line)
		}
	}
}

func planSummary(plan *cluster.Plan) string {
	if len(plan.Changes) == 0 {
		return fmt.Sprintf("No changes: revision %d holds this content.", plan.BaseRevision)
	}
	return "Plan: " + tally(plan.Changes, "%d to %s") + "."
}

// tally counts the changes of each operation, each in the format.
func tally(changes []cluster.Change, format string) string {
	counts := map[cluster.Operation]int{}
	for _, change := range changes {
		counts[change.Operation]++
	}
	var parts []string
	for _, operation := range []cluster.Operation{cluster.Create, cluster.Update, cluster.Delete} {
		if counts[operation] > 0 {
			parts = append(parts, fmt.Sprintf(format, counts[operation], operation))
		}
	}
	return strings.Join(parts, ", ")
}
