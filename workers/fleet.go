package workers

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	activities "github.com/kedgeworks/kedge/activities/fleet"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleetapi"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/schemas"
	workflows "github.com/kedgeworks/kedge/workflows/fleet"
)

var fleetCapability = capability{
	workflows: map[string]any{schemas.WorkflowHostRollout: workflows.HostRollout},
	worker:    wireFleetWorker, bridge: wireFleetBridge, api: wireFleetAPI,
}

// fleet is the process's one copy of the fleet's state, which follows the log.
func (p *process) fleet() *fleetstore.Store {
	store, _ := shared(p, func() (*fleetstore.Store, error) {
		store := fleetstore.New(p.WAL, p.Source)
		p.loop("fleet", store.Follow)
		if prometheus.Register(store) == nil { // fails only where one process runs the roles twice over
			p.onStop(func() { prometheus.Unregister(store) })
		}
		return store, nil
	})
	return store
}

// checkTrust refuses a bad trust file at the start, not at the first release.
func (p *process) checkTrust() (err error) {
	if p.Settings.Trust != "" {
		_, err = fleetstore.ReadTrust(p.Settings.Trust)
	}
	return err
}

func wireFleetWorker(_ context.Context, p *process) error {
	p.register(&activities.Activities{Store: p.fleet(), Barrier: p.barrier, NATS: p.Streams.NATS, TrustFile: p.Settings.Trust})
	return p.checkTrust()
}

func wireFleetBridge(_ context.Context, p *process) error {
	courier := &fleetstore.Courier{Store: p.fleet(), Executions: p.Executions, Launcher: p.Launcher, NATS: p.Streams.NATS}
	p.loop("rollouts", courier.Run)
	return nil
}

func wireFleetAPI(ctx context.Context, p *process) error {
	if err := p.checkTrust(); err != nil {
		return err
	}
	registry, err := p.registry(ctx)
	if err != nil {
		return err
	}
	fleetapi.Routes{Store: p.fleet(), Heartbeats: fleetstore.NewHeartbeats(p.Streams.JetStream), TrustFile: p.Settings.Trust}.Mount(p.routes, registry)
	stop, err := fleetstore.Announce(p.Streams.NATS, p.Settings.Trust)
	if err != nil {
		return err
	}
	p.onStop(stop)
	return p.pollForManifests()
}

func (p *process) pollForManifests() error {
	if p.Settings.ManifestURL == "" {
		return nil
	}
	if p.Settings.ManifestPoll <= 0 {
		return diag.Errorf(settings.CodeInvalid, "--manifest-poll is %s", p.Settings.ManifestPoll).WithRemedy("give a time such as 30s")
	}
	poller, err := fleetapi.NewPoller(p.fleet(), p.Settings.ManifestURL, p.Settings.Trust)
	if err != nil {
		return err
	}
	p.loop("manifest poll", func(ctx context.Context) error {
		poller.Run(ctx, p.Settings.ManifestPoll, p.Logger)
		return nil
	})
	return nil
}
