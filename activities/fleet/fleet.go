// Package fleet holds the activities of a HostRollout. They act on the fleet's
// state in the log; no activity ever reaches a host.
package fleet

import (
	"context"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/schemas"
)

// Activities are the steps of a rollout.
type Activities struct {
	Store   *fleetstore.Store
	Barrier *barrier.Barrier
	NATS    *nats.Conn
	// TrustFile may be empty.
	TrustFile string
}

// JoinRollout finds or opens the run of a workflow that no publication started.
func (a *Activities) JoinRollout(ctx context.Context, step schemas.Step, input schemas.HostRolloutInput) (schemas.Outcome, error) {
	join := func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
		run, err := a.join(ctx, call.URN.Execution, input)
		if err != nil {
			return barrier.Output{}, err
		}
		return barrier.JSON(run)
	}
	return a.Barrier.Run(ctx, step, barrier.Effect{Run: join, Probe: join, ReturnValue: true})
}

func (a *Activities) join(ctx context.Context, execution schemas.ID, input schemas.HostRolloutInput) (schemas.ID, error) {
	if opened, err := a.Store.HasRun(ctx, execution); opened || err != nil {
		return execution, err
	}
	var signed *manifest.Signed
	if input.Manifest != "" {
		bundle, err := a.Store.Bundle(ctx, input.Manifest)
		if err != nil {
			return 0, err
		}
		if signed, err = a.verify(ctx, bundle); err != nil {
			return 0, err
		}
	}
	return a.Store.Join(ctx, execution, input, signed)
}

// verify takes the bundle's word for whom to trust only where the control plane has none of its own.
func (a *Activities) verify(ctx context.Context, bundle schemas.ManifestBundle) (*manifest.Signed, error) {
	const name = "manifest"
	if a.TrustFile == "" {
		if api, _ := fleetstore.AskAPI(ctx, a.NATS); len(api.Trust) > 0 {
			return fleetstore.VerifyBy(name, bundle.SignedManifest, "the API's trust file", api.Trust)
		}
		if len(bundle.Trust) > 0 {
			return fleetstore.VerifyBy(name, bundle.SignedManifest, "trust.json", bundle.Trust)
		}
	}
	return fleetstore.Verify(name, bundle.SignedManifest, a.TrustFile)
}

// SurveyRollout does the housekeeping of an execution's run, and says what is left.
func (a *Activities) SurveyRollout(ctx context.Context, run schemas.ID) (schemas.RolloutSurvey, error) {
	since, apiRuns := fleetstore.HeardSince(ctx, a.NATS)
	survey, err := a.Store.Survey(ctx, run, since)
	survey.NoAPI = !apiRuns
	return survey, err
}

// DispatchHosts offers their turn to the hosts that every gate lets through.
// The fleet's chain shows whether a batch went out, so the step is never in doubt.
func (a *Activities) DispatchHosts(ctx context.Context, step schemas.Step) (schemas.Outcome, error) {
	dispatch := func(ctx context.Context, call barrier.Call) (barrier.Output, error) {
		return barrier.Output{}, a.Store.Dispatch(ctx, call.URN.Execution, int(call.URN.Frame))
	}
	return a.Barrier.Run(ctx, step, barrier.Effect{Run: dispatch, Probe: dispatch})
}

// AbandonRollout aborts the run of an execution that was cancelled.
func (a *Activities) AbandonRollout(ctx context.Context, run schemas.ID) error {
	return a.Store.Abandon(ctx, run, "its execution was cancelled")
}

// WatchRollout waits for news of a run that another execution drives.
func (a *Activities) WatchRollout(ctx context.Context, seen schemas.RolloutSummary) (schemas.RolloutSummary, error) {
	return a.Store.AwaitChange(ctx, seen)
}
