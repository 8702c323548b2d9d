package cli

import (
	"cmp"
	"encoding/json"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "cluster apply", args: "[DIR]", summary: "make the cluster what its directory declares", connects: true,
		about: "Run it again after any interruption: it carries on where it stopped.\n" +
			"It exits 3, having changed nothing, while a change that destroys data lacks its approval.",
		flags:   clusterFlags(actorFlag(), &urfave.StringFlag{Name: "plan", Usage: "apply exactly the plan that plan --out saved in `FILE`"}),
		example: "kedge cluster apply --config catalogue\nkedge cluster apply --plan reviewed.plan",
		run:     runClusterApply,
	})
}

func runClusterApply(in *invocation) error {
	read := in.clusterRequest
	if in.flags.IsSet("plan") {
		read = in.savedPlan
	}
	request, err := read()
	if err != nil {
		return err
	}
	return in.applyCluster(request)
}

func (in *invocation) savedPlan() (request cluster.Request, err error) {
	path := in.flags.String("plan")
	data, err := userfile.Read(path)
	if err != nil {
		return request, err
	}
	if request, err = cluster.DecodeRequest(path, data); err != nil {
		return request, err
	}
	at := diag.Pos{Path: path}
	if request.Reviewed == nil {
		return request, at.Errorf("invalid_saved_plan", "the file holds no plan").WithRemedy("make a new one with `kedge cluster plan --out FILE`")
	}
	if !in.flags.IsSet("config") {
		return request, nil
	}
	location, err := reconcile.Locate(in.configDir())
	if err == nil && location != request.Storage {
		err = at.Errorf("saved_plan_other_cluster", "the plan is for %s, and --config names %s", blobstore.Redact(request.Storage), blobstore.Redact(location)).
			WithRemedy("plan again for this cluster")
	}
	return request, err
}

// applyCluster runs a request as a ClusterApply execution, and reports its end.
func (in *invocation) applyCluster(request cluster.Request) error {
	return in.withRoot(request.Storage, func(root *reconcile.Root) error {
		if _, err := root.Ledger.Head(in.ctx); err != nil { // a wrong address should fail, where an outage later on waits
			return reconcile.Classify(err)
		}
		start, err := in.applyStart(root, request)
		if err != nil {
			return err
		}
		state, err := in.applyInTurn(root, start)
		if err != nil {
			return err
		}
		return in.reportApply(root, request, state)
	})
}

// applyStart stores the request. Its name makes a repeated command attach to the same execution.
func (in *invocation) applyStart(root *reconcile.Root, request cluster.Request) (start schemas.Start, err error) {
	if !reconcile.IsShared(request.Storage) {
		if err := atomicfile.MkdirAll(request.Storage, 0o755); err != nil {
			return start, reconcile.Classify(err)
		}
	}
	s, err := in.open(needLog)
	if err != nil {
		return start, err
	}
	bundle, err := s.Source.PutBundleBytes(in.ctx, cluster.Encode(request))
	summary := "roll " + root.String() + " back to " + request.Rollback
	if request.Config != nil {
		summary = "apply " + cmp.Or(request.Config.Name, root.String())
	}
	return schemas.Start{
		Workflow: schemas.WorkflowClusterApply, Input: schemas.MustJSON(schemas.ClusterApplyInput{Bundle: bundle, Actor: in.actingAs()}),
		Name: "cluster-apply/" + bundle, Summary: summary, Subject: root.String(), Bundles: []schemas.Digest{bundle},
	}, err
}

func applyResult(state schemas.Execution) (result schemas.ClusterApplyResult) {
	_ = json.Unmarshal(state.Result, &result) // an execution that waits, or was terminated, has none
	return result
}

type appliedReport struct {
	schemas.ClusterApplyResult
	Actor         string           `json:"actor"`
	StateRevision int64            `json:"state_revision"`
	StateWritten  bool             `json:"state_written"`
	Changes       []cluster.Change `json:"changes"`
}

// reportApply says what the ledger holds, and never what was only intended.
func (in *invocation) reportApply(root *reconcile.Root, request cluster.Request, state schemas.Execution) error {
	result := applyResult(state)
	in.warn(result.Warnings...)
	result.Warnings = nil
	report := appliedReport{result, in.actingAs(), result.Revision, result.Changed, []cluster.Change{}}
	if result.Changed {
		revision, err := root.Ledger.Revision(in.ctx, result.Revision)
		if err != nil {
			in.warn(diag.Warnf("state_read_error", "revision %d was committed, and cannot be read back: %v", result.Revision, err))
		}
		report.Changes, report.Actor = append(report.Changes, revision.Commit.Changes...), cmp.Or(revision.Commit.Actor, report.Actor)
	}
	in.report(report, func() {
		in.printChanges(report.Changes, nil)
		switch {
		case result.Changed && result.Converged:
			in.say("Applied revision %d: %s.", result.Revision, tally(report.Changes, "%d %sd"))
		case result.Changed:
			in.say("Stopped midway. Revision %d records what was done: %s.", result.Revision, tally(report.Changes, "%d %sd"))
		case result.Converged:
			in.say("No changes: revision %d holds this content.", result.Revision)
		}
	})
	if !result.Converged {
		in.reportOutstanding(root, request)
	}
	return in.conclude(state)
}

// reportOutstanding lists what an apply that waits, or has failed, has not done.
func (in *invocation) reportOutstanding(root *reconcile.Root, request cluster.Request) {
	plan, warnings, _ := root.Plan(in.ctx, request) // the execution's own diagnostics say why
	if plan == nil {
		return
	}
	in.warn(warnings...)
	in.report(struct {
		Revision      int64            `json:"revision"`
		StateRevision int64            `json:"state_revision"`
		Changes       []cluster.Change `json:"unapplied_changes"`
		Gates         []cluster.Gate   `json:"approvals_required"`
	}{plan.BaseRevision, plan.BaseRevision, plan.Changes, plan.Gates}, func() {
		if len(plan.Changes) > 0 {
			in.printChanges(plan.Changes, nil)
			in.say("Not applied: %s.", tally(plan.Changes, "%d to %s"))
		}
	})
}
