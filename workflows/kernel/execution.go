// Package kernel is what every Kedge workflow is written in. Execute ties the
// workflow to its chain in the log, and Step runs a side effect through the
// barrier.
//
// Temporal only schedules. A workflow must reach the same end if it is started
// again from its input at any moment, as it is after `kedge recover`: it names
// each step the same way, and the barrier adopts what is done.
package kernel

import (
	"encoding/json"
	"errors"

	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// Execution is a running workflow's handle on the kernel.
type Execution struct {
	ID schemas.ID

	input   json.RawMessage
	status  schemas.Status
	details string
	waiting waiting
}

// Execute runs body as an execution. start gives the workflow's input, the id
// from that input (or none, to mint one), and how to describe the execution.
//
// The execution fails if body returns an error; return diagnostics, so that
// people can act on it. Its result is recorded even then. When it is
// cancelled, ctx is, and body should return ctx.Err() once its steps have returned.
func Execute[R any](ctx workflow.Context, start schemas.Start, body func(workflow.Context, *Execution) (R, error)) (result R, err error) {
	x := &Execution{ID: start.ID, status: schemas.StatusRunning}
	if err := workflow.SetQueryHandler(ctx, schemas.QueryStatus, x.query); err != nil {
		return result, err
	}
	steady, _ := workflow.NewDisconnectedContext(ctx)
	begun, err := x.begin(steady, start)
	if err != nil {
		return result, err
	}
	ended := begun.Ended // set if a finished workflow was reset
	if ended == nil {
		bodyCtx, cancel := workflow.WithCancel(ctx)
		if begun.CancelRequested {
			cancel()
		}
		x.watch(ctx, steady)
		done := false
		workflow.Go(bodyCtx, func(ctx workflow.Context) {
			result, err = body(ctx, x)
			done = true
		})
		if err := workflow.Await(steady, func() bool { return done || x.hasIdledLong(ctx) }); err != nil {
			return result, err
		}
		if !done {
			return result, x.ContinueAsNew(ctx)
		}
		if workflow.IsContinueAsNewError(err) {
			return result, err
		}
		if ended, err = x.end(steady, endingOf(result, err, bodyCtx.Err() != nil)); err != nil {
			return result, err
		}
	}
	x.status = ended.Status
	x.SetDetails(ctx, finalDetails(x.details, *ended))
	return resultOf[R](*ended)
}

func (x *Execution) begin(ctx workflow.Context, start schemas.Start) (schemas.BeginResult, error) {
	info := workflow.GetInfo(ctx)
	start.Workflow = info.WorkflowType.Name
	begun, err := Local[schemas.BeginResult](ctx, "open the execution", schemas.ActivityBegin, schemas.BeginInput{
		ExecutionStarted: schemas.ExecutionStarted{Start: start, WorkflowID: info.WorkflowExecution.ID}, FirstRunID: info.FirstRunID,
	})
	if err != nil {
		return begun, err
	}
	x.ID, x.input = begun.ID, begun.Input
	x.SetDetails(ctx, schemas.EscapeMarkdown(begun.Summary))
	if workflow.GetTypedSearchAttributes(ctx).ContainsKey(temporal.NewSearchAttributeKeyKeyword(schemas.SearchExecution)) {
		return begun, nil
	}
	var updates []temporal.SearchAttributeUpdate
	for _, attribute := range begun.SearchAttributes() {
		updates = append(updates, temporal.NewSearchAttributeKeyKeyword(attribute.Name).ValueSet(attribute.Value))
	}
	return begun, workflow.UpsertTypedSearchAttributes(ctx, updates...)
}

// watch starts the coroutines that live as long as the workflow.
func (x *Execution) watch(cancellable, steady workflow.Context) {
	workflow.Go(steady, x.countWakes)
	workflow.Go(steady, x.reportParking)
	workflow.Go(steady, func(ctx workflow.Context) {
		cancellable.Done().Receive(ctx, nil)
		x.note(ctx, "record the cancellation", schemas.ActivityRecordCancel, x.ID)
	})
}

// note runs a local activity that only informs, so that its failure ends nothing.
func (x *Execution) note(ctx workflow.Context, summary, activity string, args ...any) {
	if _, err := Local[json.RawMessage](ctx, summary, activity, args...); err != nil {
		workflow.GetLogger(ctx).Warn("could not "+summary, "execution_id", x.ID, "error", err)
	}
}

func (x *Execution) end(ctx workflow.Context, ending schemas.ExecutionEnded) (*schemas.ExecutionEnded, error) {
	if err := workflow.Await(ctx, func() bool { return workflow.AllHandlersFinished(ctx) }); err != nil {
		return nil, err
	}
	return Local[*schemas.ExecutionEnded](ctx, "close the execution", schemas.ActivityEnd, schemas.EndInput{Execution: x.ID, ExecutionEnded: ending})
}

func endingOf[R any](result R, err error, cancelled bool) schemas.ExecutionEnded {
	ending := schemas.ExecutionEnded{Status: schemas.StatusSucceeded, Result: schemas.MustJSON(result)}
	switch {
	case err == nil:
	case temporal.IsCanceledError(err):
		ending.Status = schemas.StatusCancelled
	case cancelled:
		ending.Status, ending.Diagnostics = schemas.StatusCancelled, Diagnostics(err)
	default:
		ending.Status, ending.Diagnostics = schemas.StatusFailed, Diagnostics(err)
	}
	return ending
}

// resultOf makes Temporal's view of the end agree with the log's.
func resultOf[R any](ended schemas.ExecutionEnded) (result R, err error) {
	switch {
	case ended.Status == schemas.StatusCancelled:
		return result, temporal.NewCanceledError()
	case ended.Status == schemas.StatusFailed:
		problems := diag.List(ended.Diagnostics)
		return result, temporal.NewNonRetryableApplicationError(problems[:min(len(problems), 1)].Error(), schemas.ErrorRefused, nil, problems)
	case ended.Result != nil:
		err = json.Unmarshal(ended.Result, &result)
	}
	return result, err
}

func finalDetails(details string, ended schemas.ExecutionEnded) string {
	details = "**" + string(ended.Status) + "**\n\n" + details
	for _, problem := range ended.Diagnostics[:min(len(ended.Diagnostics), 5)] {
		details += "\n\n" + schemas.EscapeMarkdown(problem.Error())
	}
	return details
}

// Diagnostics returns the diagnostics in an error, also in one that an activity returned.
func Diagnostics(err error) diag.List {
	var refused *temporal.ApplicationError
	var problems diag.List
	if errors.As(err, &refused) && refused.Type() == schemas.ErrorRefused && refused.Details(&problems) == nil {
		return problems
	}
	return diag.From(err)
}

// ContinueAsNew returns the error with which body hands over to a new run.
// That run gets the execution's input, and then carry. Steps in progress carry
// on, and the new run joins them when it asks for them again.
func (x *Execution) ContinueAsNew(ctx workflow.Context, carry ...any) error {
	steady, _ := workflow.NewDisconnectedContext(ctx)
	if err := workflow.Await(steady, func() bool { return workflow.AllHandlersFinished(ctx) }); err != nil {
		return err
	}
	if ctx.Err() != nil { // Temporal forgets a cancellation between runs
		x.note(steady, "record the cancellation", schemas.ActivityRecordCancel, x.ID)
	}
	return workflow.NewContinueAsNewError(steady, workflow.GetInfo(ctx).WorkflowType.Name, append([]any{x.input}, carry...)...)
}

// ShouldContinueAsNew reports whether the history has grown long enough to hand over.
func ShouldContinueAsNew(ctx workflow.Context) bool {
	return workflow.GetInfo(ctx).GetContinueAsNewSuggested()
}

// maxDetails is Temporal's limit on details, less room for its encoding.
const maxDetails = 16_000

// SetDetails sets the Markdown that the web UI and the status query show. Pass users' text through schemas.EscapeMarkdown.
func (x *Execution) SetDetails(ctx workflow.Context, markdown string) {
	x.details = markdown[:min(len(markdown), maxDetails)]
	x.showDetails(ctx)
}

func (x *Execution) showDetails(ctx workflow.Context) {
	details := x.details
	waits := x.waiting.waits()
	for _, wait := range waits[:min(len(waits), 10)] {
		details += "\n\n**Waiting:** " + schemas.UILine(wait.Reason)
	}
	workflow.SetCurrentDetails(ctx, details+"\n\n`kedge status "+x.ID.String()+"`")
}

func (x *Execution) query() (schemas.WorkflowStatus, error) {
	status := schemas.WorkflowStatus{Execution: x.ID, Status: x.status, Details: x.details}
	if !x.status.IsFinal() {
		if status.Waits = x.waiting.waits(); x.waiting.needsOperator() {
			status.Status = schemas.StatusWaiting
		}
	}
	return status, nil
}

// Record appends an event to the main chain. Give it a Key, since the workflow
// may come this way again; the event that holds the key is returned, which
// makes Record a way to fix a decision.
func (x *Execution) Record(ctx workflow.Context, draft schemas.Draft) (schemas.Event, error) {
	return Local[schemas.Event](ctx, "record "+string(draft.Type), schemas.ActivityRecord, schemas.RecordInput{Chain: schemas.MainChain(x.ID), Draft: draft})
}
