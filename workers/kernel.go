package workers

import (
	"context"
	"fmt"
	"os"

	"github.com/kedgeworks/kedge/activities/kernel"
	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/internal/wal"
)

var kernelCapability = capability{worker: wireKernelWorker, bridge: wireKernelBridge, declare: declareKernel}

// supervisorDir holds what a machine knows of its commands. So it is what makes
// a machine: workers that share it can re-attach to each other's commands.
func (p *process) supervisorDir() string { return p.Settings.Path("supervisor") }

func wireKernelWorker(ctx context.Context, p *process) error {
	site, err := supervisor.Local(ctx, p.supervisorDir(), []string{"PATH=" + os.Getenv("PATH") + ":/usr/bin:/bin"})
	if err != nil {
		return fmt.Errorf("identify this machine: %w", err)
	}
	if !p.IsEmbedded() {
		if err := p.Executions.MarkOutsideTemporal(ctx); err != nil {
			return err
		}
	}
	if p.barrier, err = barrier.New(p.WAL, p.Source, p.Streams.NATS, site.ID()); err != nil {
		return err
	}
	p.onStop(p.barrier.Close)
	p.register(&kernel.Activities{WAL: p.WAL, Executions: p.Executions, Launcher: p.Launcher, Barrier: p.barrier, Logger: p.Logger})
	return nil
}

func wireKernelBridge(_ context.Context, p *process) error {
	p.consume(bridge.Wakes(p.Launcher))
	p.loop("watchdog", (&bridge.Watchdog{Log: p.WAL, Store: p.Executions, Launcher: p.Launcher, Logger: p.Logger}).Run)
	return nil
}

// declareKernel also names what opening the stack has declared.
func declareKernel(ctx context.Context, p *process) ([]string, error) {
	if _, err := bridge.Parked(ctx, p.Streams); err != nil {
		return nil, err
	}
	return []string{
		"stream " + wal.StreamName, "stream " + execution.IndexStreamName, "stream " + bridge.ParkedStreamName, "object store " + source.BucketName,
	}, nil
}
