package workers

import (
	"context"
	"errors"
	"time"

	activities "github.com/kedgeworks/kedge/activities/results"
	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/cells"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/internal/resultgc"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
	workflows "github.com/kedgeworks/kedge/workflows/results"
)

var resultsCapability = capability{
	workflows: map[string]any{
		schemas.WorkflowMaterializeResult: workflows.Materialize,
		schemas.WorkflowCollectResults:    workflows.Collect,
	},
	worker: wireResultsWorker, bridge: wireMaterializer, api: wireCells, examine: examineBuckets,
}

// results is the process's one result tier.
func (p *process) results() (*results.Tier, error) {
	return shared(p, func() (*results.Tier, error) {
		tier, err := results.New(p.WAL, p.Source, p.Settings)
		if err == nil {
			tier.Remote = peerlink.RemoteResults(p.Stack)
			p.onStop(tier.Close)
		}
		return tier, err
	})
}

func wireResultsWorker(ctx context.Context, p *process) error {
	tier, err := p.results()
	if err != nil {
		return err
	}
	logs, err := p.taskLogs(ctx)
	if err != nil {
		return err
	}
	collector := &resultgc.Collector{Log: p.WAL, Executions: p.Executions, Source: p.Source, Logs: logs, Tier: tier}
	p.register(&activities.Activities{Tier: tier, Collector: collector, Logger: p.Logger})
	return nil
}

// pendingEvery is how often a bridge looks for results whose workflows Temporal has lost.
const pendingEvery = time.Hour

func wireMaterializer(_ context.Context, p *process) error {
	materializer := &bridge.Materializer{Temporal: p.Temporal, Remember: p.roles.Brief}
	p.consume(materializer.Job())
	if p.roles.Brief {
		p.onSettle(materializer.Settle)
		return nil
	}
	tier, err := p.results()
	if err != nil {
		return err
	}
	p.loop("pending results", func(ctx context.Context) error {
		for ticks := time.Tick(pendingEvery); ; {
			if err := tier.EachPending(ctx, materializer.Start); err != nil {
				return err
			}
			select {
			case <-ctx.Done():
				return nil
			case <-ticks:
			}
		}
	})
	return nil
}

func wireCells(_ context.Context, p *process) error {
	tier, err := p.results()
	if err == nil {
		p.internalRoutes.Handle(cells.Route, tier.Cells)
	}
	return err
}

func examineBuckets(ctx context.Context, p *process) (checks []stack.Check) {
	tier, err := p.results()
	if err != nil {
		return []stack.Check{{Name: "cells", Problems: diag.From(err)}}
	}
	for _, cell := range tier.Cells.Cells {
		check := stack.Check{Name: "bucket"}
		if len(tier.Cells.Cells) > 1 {
			check.Name += " of " + cell.Name
		}
		switch err := tier.Probe(ctx, cell.Bucket); {
		case err == nil:
			check.Detail = blobstore.Redact(cell.Bucket) + " can be written and read, and honors conditional writes"
		case errors.Is(err, blobstore.ErrNoConditionalWrites):
			check.Problems.Add(diag.Errorf("bucket_no_conditional_writes", "%v", err).
				WithRemedy("use a server that honors If-None-Match; without it, two writers of a cluster's state can both win"))
		default:
			check.Problems.Add(diag.Errorf("bucket_unusable", "%v", err).
				WithRemedy("check KEDGE_BUCKET or the cell registry, and that the credentials may list, read, write and delete"))
		}
		checks = append(checks, check)
	}
	return checks
}
