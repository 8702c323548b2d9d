package execution

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Launcher starts and steers the workflows of executions. The log always
// comes first, so whatever a crash interrupts can be done again from it.
type Launcher struct {
	store    *Store
	temporal client.Client
}

// NewLauncher returns a launcher.
func NewLauncher(store *Store, temporal client.Client) *Launcher {
	return &Launcher{store: store, temporal: temporal}
}

// Start opens an execution and starts its workflow. It is safe to repeat with
// an ID or a Name: it then attaches, and restarts a workflow that Temporal has lost.
func (l *Launcher) Start(ctx context.Context, start schemas.Start) (id schemas.ID, attached bool, err error) {
	root, fresh, err := l.store.Open(ctx, schemas.ExecutionStarted{Start: start})
	switch {
	case err != nil:
		return 0, false, err
	case fresh:
		return root.ID, false, l.startWorkflow(ctx, root.Start)
	}
	_, err = l.Recover(ctx, root.ID)
	return root.ID, true, err
}

func (l *Launcher) startWorkflow(ctx context.Context, start schemas.Start) error {
	_, err := l.temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID:                       schemas.WorkflowID(start.Workflow, start.ID),
		TaskQueue:                schemas.TaskQueue,
		WorkflowIDReusePolicy:    enums.WORKFLOW_ID_REUSE_POLICY_REJECT_DUPLICATE,
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING,
		WorkflowTaskTimeout:      schemas.WorkflowTaskTimeout,
		StaticSummary:            schemas.UILine(start.Summary),
		StaticDetails:            fmt.Sprintf("The record of this execution is Kedge's log: `kedge status %s`", start.ID),
		TypedSearchAttributes:    searchAttributes(start),
	}, start.Workflow, start.Input)
	if err != nil && !temporal.IsWorkflowExecutionAlreadyStartedError(err) {
		return fmt.Errorf("execution %s is recorded, but Temporal did not start it (`kedge recover` will): %w", start.ID, err)
	}
	return nil
}

func searchAttributes(start schemas.Start) temporal.SearchAttributes {
	var updates []temporal.SearchAttributeUpdate
	for _, attribute := range start.SearchAttributes() {
		updates = append(updates, temporal.NewSearchAttributeKeyKeyword(attribute.Name).ValueSet(attribute.Value))
	}
	return temporal.NewSearchAttributes(updates...)
}

// Workflow is what Temporal knows of an execution.
type Workflow struct {
	ID     string // empty if Temporal has lost it
	Status enums.WorkflowExecutionStatus
}

// Locate finds the workflow of an execution.
func (l *Launcher) Locate(ctx context.Context, root schemas.ExecutionStarted) (Workflow, error) {
	for _, id := range workflowIDs(root) {
		described, err := l.temporal.DescribeWorkflowExecution(ctx, id, "")
		if isNotFound(err) {
			continue
		}
		if err != nil {
			return Workflow{}, fmt.Errorf("ask Temporal about execution %s: %w", root.ID, err)
		}
		// An id that a user chose may since have been given to another execution.
		info := described.GetWorkflowExecutionInfo()
		owner := strings.Trim(string(info.GetSearchAttributes().GetIndexedFields()[schemas.SearchExecution].GetData()), `"`)
		if owner == "" || owner == root.ID.String() {
			return Workflow{ID: id, Status: info.GetStatus()}, nil
		}
	}
	return Workflow{}, nil
}

// workflowIDs lists where a workflow may be: under Kedge's id, as always after a recovery, or under the one it began with.
func workflowIDs(root schemas.ExecutionStarted) []string {
	if own := schemas.WorkflowID(root.Workflow, root.ID); own != root.WorkflowID {
		return []string{own, root.WorkflowID}
	}
	return []string{root.WorkflowID}
}

func isNotFound(err error) bool { return errors.As(err, new(*serviceerror.NotFound)) }

// Recover restarts the workflow of an open execution if Temporal has lost it.
func (l *Launcher) Recover(ctx context.Context, id schemas.ID) (restarted bool, err error) {
	root, err := l.store.Root(ctx, id)
	if err != nil {
		return false, err
	}
	if ended, err := l.store.Ended(ctx, id); ended != nil || err != nil {
		return false, err
	}
	if workflow, err := l.Locate(ctx, root); workflow.ID != "" || err != nil {
		return false, err
	}
	return true, l.startWorkflow(ctx, root.Start)
}

// RecoverAll is Recover for many executions. It returns those that it restarted.
// The newest come first, or a parent would restart its children uncounted.
func (l *Launcher) RecoverAll(ctx context.Context, ids []schemas.ID) (restarted []schemas.ID, err error) {
	for _, id := range slices.Backward(slices.Sorted(slices.Values(ids))) {
		if lost, err := l.Recover(ctx, id); err != nil {
			return restarted, err
		} else if lost {
			restarted = append(restarted, id)
		}
	}
	return restarted, nil
}

// RecoverTree is RecoverAll for an execution and its descendants.
func (l *Launcher) RecoverTree(ctx context.Context, root schemas.Execution) (restarted []schemas.ID, err error) {
	var ids []schemas.ID
	for pending := []schemas.Execution{root}; len(pending) > 0; pending = append(pending[1:], pending[0].Children...) {
		ids = append(ids, pending[0].ID)
	}
	return l.RecoverAll(ctx, ids)
}

// Cancel records the wish to cancel and passes it on. A lost workflow is
// restarted, since it may have effects to stop. An ended execution is left as it is.
func (l *Launcher) Cancel(ctx context.Context, id schemas.ID, by string) error {
	if err := l.store.RequestCancel(ctx, id, by); errors.Is(err, wal.ErrClosed) {
		return nil
	} else if err != nil {
		return err
	}
	root, err := l.store.Root(ctx, id)
	if err != nil {
		return err
	}
	workflow, err := l.Locate(ctx, root)
	if err != nil {
		return err
	}
	if workflow.ID == "" {
		_, err = l.Recover(ctx, id) // it reads the wish as it begins
		return err
	}
	if err := l.temporal.CancelWorkflow(ctx, workflow.ID, ""); !isNotFound(err) {
		return err
	}
	return nil
}

// Wake tells an execution's workflow to look at the log. One that has ended or is lost needs no telling.
func (l *Launcher) Wake(ctx context.Context, id schemas.ID) error {
	root, err := l.store.Root(ctx, id)
	if diag.HasCode(err, CodeNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	for _, workflowID := range workflowIDs(root) {
		if err := l.temporal.SignalWorkflow(ctx, workflowID, "", schemas.SignalWake, nil); !isNotFound(err) {
			return err
		}
	}
	return nil
}

// Reconcile closes an execution whose workflow has ended without doing so, as
// when it was terminated or timed out. It reports whether Temporal has lost the workflow.
func (l *Launcher) Reconcile(ctx context.Context, id schemas.ID) (lost bool, err error) {
	root, err := l.store.Root(ctx, id)
	if err != nil {
		return false, err
	}
	workflow, err := l.Locate(ctx, root)
	if err != nil {
		return false, err
	}
	ended := schemas.ExecutionEnded{Status: schemas.StatusFailed}
	switch workflow.Status {
	case enums.WORKFLOW_EXECUTION_STATUS_CANCELED:
		ended.Status = schemas.StatusCancelled
	case enums.WORKFLOW_EXECUTION_STATUS_TERMINATED, enums.WORKFLOW_EXECUTION_STATUS_TIMED_OUT, enums.WORKFLOW_EXECUTION_STATUS_FAILED:
	default:
		return workflow.ID == "", nil
	}
	ended.Diagnostics = diag.List{diag.Errorf("workflow_ended", "its workflow was ended in Temporal (%s)", workflow.Status).
		WithRemedy("steps that were running were not stopped; `kedge status %s` lists them", id)}
	_, err = l.store.Close(ctx, id, ended)
	return false, err
}
