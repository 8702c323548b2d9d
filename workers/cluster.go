package workers

import (
	"context"

	activities "github.com/kedgeworks/kedge/activities/cluster"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/cluster"
)

var clusterCapability = capability{
	workflows: map[string]any{schemas.WorkflowClusterApply: cluster.Apply},
	worker:    wireClusterWorker,
}

func wireClusterWorker(_ context.Context, p *process) error {
	tier, err := p.results()
	if err != nil {
		return err
	}
	p.register(&activities.Activities{
		Barrier: p.barrier, WAL: p.WAL, Executions: p.Executions, Source: p.Source, Results: tier,
		AllowedDir: p.Settings.AllowedDir, Database: p.Settings.GraphDatabase(),
	})
	return nil
}
