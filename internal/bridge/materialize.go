package bridge

import (
	"context"
	"sync"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// Materializer starts the workflows that write large results to their buckets.
// It never touches a bucket itself, so a slow one holds up no event.
type Materializer struct {
	Temporal client.Client
	// Remember makes it keep what it started, for Settle.
	Remember bool

	mu      sync.Mutex
	started []schemas.URN
	bytes   int64
}

// Job starts a workflow for each outcome whose result is in the byte source.
func (m *Materializer) Job() Job {
	return Job{Name: "materializer", Filter: wal.MainChains, Rest: 100 * time.Millisecond, Handle: m.handle}
}

func (m *Materializer) handle(ctx context.Context, events []schemas.Event) error {
	var starts errgroup.Group
	starts.SetLimit(8)
	for _, event := range events {
		if !event.Type.IsOutcome() {
			continue
		}
		starts.Go(func() error {
			outcome, err := schemas.DataOf[schemas.Outcome](event)
			if err != nil {
				return Poison(err)
			}
			if outcome.Result == nil || outcome.Result.Source == "" {
				return nil
			}
			if m.Remember {
				m.mu.Lock()
				m.started, m.bytes = append(m.started, event.URN), m.bytes+outcome.Result.Size
				m.mu.Unlock()
			}
			return m.Start(ctx, event.URN)
		})
	}
	return starts.Wait()
}

// Start starts a result's workflow, unless it is running or has succeeded.
func (m *Materializer) Start(ctx context.Context, urn schemas.URN) error {
	_, err := m.Temporal.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID:                       schemas.MaterializeWorkflowID(urn),
		TaskQueue:                schemas.TaskQueue,
		WorkflowIDReusePolicy:    enums.WORKFLOW_ID_REUSE_POLICY_ALLOW_DUPLICATE_FAILED_ONLY,
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_USE_EXISTING,
		WorkflowTaskTimeout:      schemas.WorkflowTaskTimeout,
		StaticSummary:            schemas.UILine("store the result of " + urn.Step),
	}, schemas.WorkflowMaterializeResult, schemas.MaterializeInput{URN: urn})
	if temporal.IsWorkflowExecutionAlreadyStartedError(err) {
		return nil
	}
	return err
}

// How long Settle waits. What is left, the next worker does.
const (
	settleAtLeast        = 10 * time.Second
	settleBytesPerSecond = 5 << 20
)

// Settle waits until the remembered workflows have ended, or one is in trouble.
func (m *Materializer) Settle(ctx context.Context) {
	m.mu.Lock()
	started, patience := m.started, settleAtLeast+time.Duration(m.bytes/settleBytesPerSecond)*time.Second
	m.started, m.bytes = nil, 0
	m.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for len(started) > 0 {
		described, err := m.Temporal.DescribeWorkflowExecution(ctx, schemas.MaterializeWorkflowID(started[0]), "")
		switch pending := described.GetPendingActivities(); {
		case err != nil, len(pending) > 0 && pending[0].GetLastFailure().GetApplicationFailureInfo() != nil:
			return
		case described.GetWorkflowExecutionInfo().GetStatus() == enums.WORKFLOW_EXECUTION_STATUS_RUNNING:
			time.Sleep(25 * time.Millisecond)
		default:
			started = started[1:]
		}
	}
}
