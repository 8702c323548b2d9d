package command

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/schemas"
)

// CodeServerUnreachable is the code of the wait for an SSH server.
const CodeServerUnreachable = "server_unreachable"

// stopGrace is the time between TERM and KILL.
const stopGrace = 10 * time.Second

// run is one call of the barrier about one round of one step.
type run struct {
	*Runner
	cmd  schemas.Command
	call barrier.Call
	name string
	site *supervisor.Site
}

func (r *run) startOrAttach(ctx context.Context) (barrier.Output, error) {
	unreachable := r.dial(ctx)
	proposal := schemas.CommandPlacement{SSH: r.cmd.SSH}
	switch {
	case unreachable == nil:
		proposal.Site = r.site.ID()
	case ctx.Err() != nil, isPassing(unreachable) && r.outage() < r.Settings.ConnectPatience:
		return barrier.Output{}, unreachable
	default:
		proposal.Refusal = &schemas.Failure{Code: schemas.CommandNotStarted, Message: "the command did not start: " + unreachable.Error()}
	}
	placement, fresh, err := r.place(ctx, proposal)
	switch {
	case err != nil:
		return barrier.Output{}, err
	case placement.Refusal != nil:
		return refused(placement), nil
	case unreachable != nil:
		return barrier.Output{}, r.awaitServer(unreachable)
	case placement.Site != r.site.ID():
		return barrier.Output{}, supervisor.ErrReplaced
	}
	if err := r.start(ctx, fresh); err != nil {
		return barrier.Output{}, err
	}
	return r.collect(ctx)
}

func (r *run) stop(ctx context.Context) (barrier.Output, error) {
	placement, _, err := r.place(ctx, schemas.CommandPlacement{
		Refusal: &schemas.Failure{Code: schemas.CommandStopped, Message: "the command was stopped before it started"},
	})
	if err != nil {
		return barrier.Output{}, err
	}
	if placement.Refusal != nil {
		return refused(placement), nil
	}
	if err := r.dial(ctx); err != nil {
		return barrier.Output{}, r.awaitServer(err)
	}
	if placement.Site != r.site.ID() {
		return barrier.Output{}, supervisor.ErrReplaced
	}
	if err := r.site.Stop(ctx, r.name, stopGrace); err != nil {
		return barrier.Output{}, err
	}
	output, err := r.collect(ctx)
	if errors.Is(err, supervisor.ErrLost) {
		return barrier.Output{Cancelled: true}, nil // however far it got, it has ended now
	}
	return output, err
}

func refused(placement schemas.CommandPlacement) barrier.Output {
	return barrier.Output{Failure: placement.Refusal, Cancelled: placement.Refusal.Code == schemas.CommandStopped}
}

// place returns the placement that stands. Of a starter, a stopper and a worker
// that cannot reach the server, the first to get here decides.
func (r *run) place(ctx context.Context, proposal schemas.CommandPlacement) (placement schemas.CommandPlacement, fresh bool, err error) {
	event, fresh, err := r.WAL.Append(ctx, schemas.MainChain(r.call.URN.Execution), schemas.Draft{
		Type: schemas.EventCommandPlaced, Key: placementKey(r.call.URN, r.call.Round), URN: r.call.URN, Data: schemas.MustJSON(proposal),
	})
	if err != nil {
		return placement, false, err
	}
	placement, err = schemas.DataOf[schemas.CommandPlacement](event)
	return placement, fresh, err
}

// start leaves the run claimed at its site: started, or refused with the reason.
func (r *run) start(ctx context.Context, fresh bool) error {
	if !fresh {
		if claimed, err := r.site.Claimed(ctx, r.name); claimed || err != nil {
			return err
		}
	}
	if round := r.call.Round; round > 1 {
		// The last round's command may have outlived its supervisor.
		if err := r.site.Stop(ctx, runName(r.call.Key, round-1), stopGrace); err != nil {
			return err
		}
	}
	spec, err := r.spec()
	if err == nil {
		err = r.site.Start(ctx, spec)
	}
	if _, shellFailed := errors.AsType[*exec.ExitError](err); shellFailed || diag.Holds(err) {
		return r.site.Refuse(ctx, r.name, err.Error())
	}
	return err
}

func (r *run) dial(ctx context.Context) (err error) {
	if r.site, err = r.connect(ctx, r.cmd.SSH); err == nil {
		r.outages.Delete(r.name)
	}
	return err
}

func isPassing(err error) bool {
	return errors.Is(err, supervisor.ErrUnreachable) && !errors.Is(err, supervisor.ErrDenied)
}

// outage is how long this worker has been failing to reach the run's site.
func (r *run) outage() time.Duration {
	began, _ := r.outages.LoadOrStore(r.name, time.Now())
	return time.Since(began.(time.Time))
}

// awaitServer keeps the step open while its command may be running out of reach.
// In the end an operator must be able to settle it.
func (r *run) awaitServer(cause error) error {
	if r.outage() >= r.Settings.OutagePatience {
		return barrier.Unknown(fmt.Sprintf("its command has been out of reach for %s: %v", r.Settings.OutagePatience, cause))
	}
	return barrier.Waiting(schemas.Wait{
		Code: CodeServerUnreachable, Reason: fmt.Sprintf("step %s waits to re-attach to its command: %v", r.call.URN.Step, cause),
	})
}

// explain tells the barrier which errors leave the step in doubt.
func (r *run) explain(ctx context.Context, err error) (barrier.Output, error) {
	if !errors.Is(err, supervisor.ErrLost) && !errors.Is(err, supervisor.ErrReplaced) {
		return barrier.Output{}, err
	}
	// A run's files are also gone once an overlapping pass has settled the step.
	outcome, lookupErr := barrier.Lookup(ctx, r.WAL, r.call.URN)
	if lookupErr != nil || outcome != nil {
		return barrier.Output{Cancelled: true}, lookupErr // the barrier answers with the outcome that stands
	}
	return barrier.Output{}, barrier.Unknown(err.Error())
}
