// Package results holds the workflows of the result tier.
package results

import (
	"fmt"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/kernel"
)

// Materialize writes one large result to its bucket, and retries for as long as
// the bucket fails. It is no execution: all that it writes can be derived again.
func Materialize(ctx workflow.Context, in schemas.MaterializeInput) (stored schemas.StoredResult, err error) {
	status := schemas.WorkflowStatus{Execution: in.URN.Execution}
	show := func(now schemas.Status, details string) {
		status.Status, status.Details = now, schemas.EscapeMarkdown(details)
		workflow.SetCurrentDetails(ctx, status.Details)
	}
	if err := workflow.SetQueryHandler(ctx, schemas.QueryStatus, func() (schemas.WorkflowStatus, error) { return status, nil }); err != nil {
		return stored, err
	}
	if in.URN.IsZero() {
		return stored, temporal.NewNonRetryableApplicationError(`the input names no result; want {"urn": "noetl://…"}`, schemas.ErrorRefused, nil)
	}
	urn := in.URN.String()
	show(schemas.StatusRunning, "writing "+urn+" to its bucket")
	err = workflow.UpsertTypedSearchAttributes(ctx, temporal.NewSearchAttributeKeyKeyword(schemas.SearchParent).ValueSet(in.URN.Execution.String()))
	if err == nil {
		stored, err = kernel.Call[schemas.StoredResult](ctx, "write the result of "+in.URN.Step, schemas.ActivityMaterialize, in.URN)
	}
	switch {
	case err == nil:
		show(schemas.StatusSucceeded, fmt.Sprintf("wrote %d bytes to %s", stored.Size, stored.Key))
	case temporal.IsCanceledError(err):
		show(schemas.StatusCancelled, "the result stays in the byte source")
	default:
		show(schemas.StatusFailed, kernel.Diagnostics(err).Error())
	}
	return stored, err
}

// Collect is one garbage collection. It is an execution, so the log says what was removed and when.
func Collect(ctx workflow.Context, in schemas.CollectInput) (schemas.CollectReport, error) {
	summary := "collect garbage"
	if !in.Delete {
		summary += " (dry run)"
	}
	start := schemas.Start{ID: in.ExecutionID, Input: schemas.MustJSON(in), Summary: summary}
	return kernel.Execute(ctx, start, func(ctx workflow.Context, x *kernel.Execution) (schemas.CollectReport, error) {
		report, err := kernel.Call[schemas.CollectReport](ctx, summary, schemas.ActivityCollectGarbage, in)
		if err == nil {
			x.SetDetails(ctx, fmt.Sprintf("removed %d of %d executions", report.Deleted, report.Scanned))
		}
		return report, err
	})
}
