// Package results holds the activities of the result tier.
package results

import (
	"context"
	"log/slog"
	"time"

	"go.temporal.io/sdk/activity"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/resultgc"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

// maxListed keeps a report within Temporal's limits.
const maxListed = 100

// Activities write and remove results. Both are safe to repeat.
type Activities struct {
	Tier      *results.Tier
	Collector *resultgc.Collector
	Logger    *slog.Logger
}

// Materialize writes a result to its bucket.
func (a *Activities) Materialize(ctx context.Context, urn schemas.URN) (schemas.StoredResult, error) {
	stored, err := a.Tier.Materialize(ctx, urn)
	if err != nil && ctx.Err() == nil && activity.GetInfo(ctx).Attempt == 1 {
		a.Logger.Warn("a result is not in its bucket yet", "execution_id", urn.Execution, "step", urn.Step, "error", err)
	}
	stored.Bucket = blobstore.Redact(stored.Bucket)
	return stored, err
}

// CollectGarbage makes one collection.
func (a *Activities) CollectGarbage(ctx context.Context, in schemas.CollectInput) (schemas.CollectReport, error) {
	policy, err := resultgc.ParsePolicy(in)
	if err != nil {
		return schemas.CollectReport{}, err
	}
	report, err := a.Collector.Collect(ctx, policy, time.Now())
	report.Candidates = report.Candidates[:min(len(report.Candidates), maxListed)]
	return report, err
}
