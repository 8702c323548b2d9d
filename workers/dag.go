package workers

import (
	"context"

	activities "github.com/kedgeworks/kedge/activities/workspace"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/workflows/workspace"
)

var dagCapability = capability{
	workflows: map[string]any{schemas.WorkflowWorkspaceRun: workspace.Run},
	worker:    wireDAGWorker,
	bridge:    wireDAGBridge,
}

func wireDAGWorker(ctx context.Context, p *process) error {
	commands, err := p.commands(ctx)
	if err != nil {
		return err
	}
	tier, err := p.results()
	if err != nil {
		return err
	}
	p.register(activities.New(p.Stack, p.barrier, commands, tier))
	return nil
}

func wireDAGBridge(_ context.Context, p *process) error {
	p.consume(dagrun.Notifications(p.Streams.NATS))
	return nil
}
