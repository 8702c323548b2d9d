// Package cluster holds the ClusterApply workflow.
package cluster

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

// Apply is the ClusterApply workflow. Its input is a schemas.ClusterApplyInput,
// which the first step checks, so that a mistake in it is on record.
func Apply(ctx workflow.Context, input json.RawMessage) (schemas.ClusterApplyResult, error) {
	var in schemas.ClusterApplyInput
	_ = json.Unmarshal(input, &in)
	subject := cmp.Or(in.ConfigDir, "a stored bundle")
	start := schemas.Start{ID: in.ExecutionID, Input: input, Summary: "apply " + subject, Subject: in.ConfigDir}
	if in.Rollback != "" {
		start.Summary = "roll " + subject + " back to " + in.Rollback
	}
	if in.Bundle != "" {
		start.Bundles = []schemas.Digest{in.Bundle}
	}
	return kernel.Execute(ctx, start, func(ctx workflow.Context, x *kernel.Execution) (schemas.ClusterApplyResult, error) {
		a := &apply{Execution: x}
		err := a.run(ctx)
		return a.result, err
	})
}

type apply struct {
	*kernel.Execution
	request schemas.ClusterRequest
	plan    schemas.ClusterPlan
	result  schemas.ClusterApplyResult

	awaitsApproval bool
}

func (a *apply) run(ctx workflow.Context) error {
	if err := a.acceptApprovals(ctx); err != nil {
		return err
	}
	if err := a.step(ctx, kernel.Step{Name: "read", Summary: "read and check the files", Activity: schemas.ActivityClusterRead}, &a.request); err != nil {
		return err
	}
	a.result = schemas.ClusterApplyResult{Storage: a.request.Storage, Revision: a.request.Since}
	a.show(ctx, "Planning.")
	err := a.begin(ctx)
	switch {
	case err != nil && ctx.Err() == nil: // a refused plan has touched nothing
		return err
	case err == nil && a.plan.ChangeCount == 0:
		a.result.ConfigDigest, a.result.Converged = a.plan.ConfigDigest, true
		a.show(ctx, fmt.Sprintf("Nothing to change: revision %d holds this content.", a.result.Revision))
		return nil
	case err == nil:
		err = a.change(ctx)
	}
	return a.commit(ctx, err)
}

func (a *apply) begin(ctx workflow.Context) error {
	err := a.step(ctx, kernel.Step{
		Name: "plan", Summary: "plan the changes", Activity: schemas.ActivityClusterPlan,
		OnWait: func(outcome schemas.Outcome) { a.awaitsApproval = outcome.Wait.Code == schemas.CodeApprovalRequired },
	}, &a.plan, a.request)
	a.awaitsApproval = false
	if err == nil {
		a.result.Revision, a.result.Warnings = a.plan.BaseRevision, a.plan.Warnings
	}
	return err
}

func (a *apply) change(ctx workflow.Context) error {
	a.show(ctx, "Applying.")
	err := a.step(ctx, kernel.Step{Name: "publish", Summary: "publish schemas, queries and policies", Activity: schemas.ActivityClusterPublish}, nil, a.request)
	for _, change := range a.plan.Steps {
		if err != nil {
			break
		}
		err = a.step(ctx, kernel.Step{
			Name: change.Verb + "." + change.Graph, Summary: change.Verb + " graph " + change.Graph, Activity: schemas.ActivityClusterChange,
		}, nil, a.request, change)
	}
	return err
}

// commit runs after a failure or a cancellation too, so that the ledger says what the graphs hold.
func (a *apply) commit(ctx workflow.Context, stopped error) error {
	var failure string
	if ctx.Err() != nil {
		failure = "the apply was cancelled"
	} else if stopped != nil {
		failure = kernel.Diagnostics(stopped)[0].Message
	}
	steady, _ := workflow.NewDisconnectedContext(ctx)
	var commit schemas.ClusterCommit
	if err := a.step(steady, kernel.Step{Name: "commit", Summary: "commit the ledger", Activity: schemas.ActivityClusterCommit}, &commit, a.request, failure); err != nil {
		return append(kernel.Diagnostics(stopped), kernel.Diagnostics(err)...)
	}
	a.result.Warnings = append(a.result.Warnings, commit.Warnings...)
	if commit.Revision == 0 {
		a.show(ctx, "The ledger is unchanged.")
		return whyIncomplete(stopped, "another process gave it up, or storage was changed from outside")
	}
	a.result.Revision, a.result.ConfigDigest, a.result.AppliedCount = commit.Revision, commit.ConfigDigest, commit.ChangeCount
	a.result.Changed, a.result.Converged = true, commit.Failure == ""
	if !a.result.Converged {
		a.show(ctx, fmt.Sprintf("Revision %d records the part that was done.", commit.Revision))
		return whyIncomplete(stopped, commit.Failure)
	}
	a.show(ctx, fmt.Sprintf("Committed revision %d.", commit.Revision))
	return nil
}

func whyIncomplete(stopped error, cause string) error {
	if stopped != nil {
		return stopped
	}
	return diag.Errorf("apply_incomplete", "the apply did not finish: %s", cause).WithRemedy("`kedge cluster plan` shows what is left to do")
}

// step runs a step, and decodes its result into a pointer unless that is nil.
func (a *apply) step(ctx workflow.Context, step kernel.Step, result any, args ...any) error {
	outcome, err := a.Step(ctx, step, args...)
	switch {
	case err != nil:
		return err
	case outcome.Status == schemas.StatusFailed && len(outcome.Failure.Diagnostics) > 0:
		return diag.List(outcome.Failure.Diagnostics)
	case outcome.Status == schemas.StatusFailed:
		return diag.Errorf(outcome.Failure.Code, "%s", outcome.Failure.Message)
	case outcome.Status != schemas.StatusSucceeded:
		return temporal.NewCanceledError()
	case result == nil:
		return nil
	}
	return json.Unmarshal(outcome.Result.Inline, result)
}

// show sets the details in the web UI.
func (a *apply) show(ctx workflow.Context, phase string) {
	lines := []string{
		"Cluster **" + schemas.EscapeMarkdown(cmp.Or(a.request.Name, "without a name")) + "** at " + schemas.EscapeMarkdown(a.request.Storage),
		"", phase, "",
	}
	for _, change := range a.plan.Preview {
		lines = append(lines, "- "+schemas.EscapeMarkdown(change))
	}
	if more := a.plan.ChangeCount - len(a.plan.Preview); more > 0 {
		lines = append(lines, fmt.Sprintf("- and %d more", more))
	}
	a.SetDetails(ctx, strings.Join(lines, "\n"))
}
