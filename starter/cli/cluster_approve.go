package cli

import (
	"errors"
	"os"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "cluster approve", args: "ADDRESS", summary: "consent to one change that destroys data", connects: true,
		about: "ADDRESS is graph.ID to delete a graph, or schema.ID to drop types or properties.\n" +
			"The approval holds for exactly the change that the plan shows, and is used once.",
		flags: clusterFlags(
			&urfave.StringFlag{Name: "as", Usage: "approve as `ACTOR`", DefaultText: "$KEDGE_ACTOR"},
			&urfave.StringFlag{Name: "execution", Usage: "approve what the apply `ID` waits for, whatever the files say now"},
		),
		example: "kedge cluster approve graph.archive --as ops --config catalogue",
		run:     runClusterApprove,
	})
}

func runClusterApprove(in *invocation) error {
	if strings.TrimSpace(in.flags.String("as")+os.Getenv("KEDGE_ACTOR")) == "" {
		return in.misuse("an approval needs a name: --as is missing")
	}
	address := cluster.Address(in.args[0])
	return in.withCluster(func(root *reconcile.Root) error {
		waiting, err := root.Ledger.Waiting(in.ctx)
		if err != nil {
			return err
		}
		gates, err := in.gatesFor(root, waiting, address)
		if err != nil {
			return err
		}
		approval, err := root.Approve(in.ctx, gates, address, in.actingAs())
		if err != nil {
			return reconcile.Classify(err)
		}
		in.report(approval, func() { in.say("%s approved %s: %s", approval.ApprovedBy, address, approval.Reason) })
		if waiting != nil && waiting.ConfigDigest == approval.ConfigDigest && in.wakeApply(waiting.Execution, approval) {
			in.report(struct {
				ID schemas.ID `json:"execution_id"`
			}{waiting.Execution}, func() { in.say("`kedge wait %s` carries the apply to its end", waiting.Execution) })
		}
		return nil
	})
}

// gatesFor returns the gates of the files' plan, which is what people review.
// Where that has none at the address, it returns those of the apply that waits,
// such as a rollback.
func (in *invocation) gatesFor(root *reconcile.Root, waiting *cluster.Waiting, address cluster.Address) ([]cluster.Gate, error) {
	if in.flags.IsSet("execution") {
		id, err := in.executionID(in.flags.String("execution"))
		if err != nil {
			return nil, err
		}
		if waiting == nil || waiting.Execution != id {
			return nil, diag.Errorf("approval_not_required", "execution %s is not waiting for an approval on %s", id, root).
				WithRemedy("`kedge status %s` shows what became of it", id)
		}
		return waiting.Gates, nil
	}
	gates, err := in.plannedGates(root)
	if waiting != nil && !slices.ContainsFunc(gates, func(gate cluster.Gate) bool { return gate.Resource == address }) {
		return append(gates, waiting.Gates...), nil
	}
	return gates, err
}

func (in *invocation) plannedGates(root *reconcile.Root) ([]cluster.Gate, error) {
	request, err := in.clusterRequest()
	if err != nil {
		return nil, err
	}
	plan, _, err := root.Plan(in.ctx, request)
	if err != nil {
		return nil, err
	}
	return plan.Gates, nil
}

// wakeApply tells the waiting apply, if this log holds it. One that is not told
// finds the approval when it next looks.
func (in *invocation) wakeApply(id schemas.ID, approval cluster.Approval) bool {
	s, err := in.open(needLog)
	if err == nil {
		_, _, err = s.WAL.Append(in.ctx, schemas.MainChain(id), approval.Event(id))
	}
	if err != nil && !errors.Is(err, wal.ErrClosed) && !errors.Is(err, wal.ErrNoExecution) {
		in.warn(diag.Warnf("apply_not_woken", "the approval is stored, and execution %s was not told: %v", id, err).WithRemedy("it looks again within five minutes"))
	}
	return err == nil
}
