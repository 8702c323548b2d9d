package fleetstore

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	// progressEvery paces the wakes that only refresh what a workflow shows and its timer.
	progressEvery = 2 * time.Second
	// reviewEvery paces the check that each open run still has a workflow.
	reviewEvery = 3 * time.Second
)

// Courier is the bridge's part in rollouts. It starts the workflow of each run
// that is opened, and wakes it when events have given it something to do, so
// that any number of hosts' events cost one signal.
//
// It acts on the folded state, not on single events. So it needs no consumer
// and no acks: one that starts afresh sees whatever is left to do.
type Courier struct {
	Store      *Store
	Executions *execution.Store
	Launcher   *execution.Launcher
	NATS       *nats.Conn

	told map[schemas.ID]*told
}

// told is how a run stood when its workflow was last woken.
type told struct {
	urgent   urgentNews
	progress progressNews

	progressAt, reviewedAt time.Time
	orphaned               bool
}

// urgentNews is what a workflow must act on at once. Whatever it then does
// moves the fleet's chain, so work that is left is news again.
type urgentNews struct {
	state  schemas.RolloutState
	workAt uint64 // the head of the fleet's chain, if there is work
}

type progressNews struct {
	counts     schemas.HostCounts
	waitingFor string
	deadline   time.Time
	workAt     uint64 // the last event folded, if there is work
}

// errand is what is to be done for one run.
type errand struct {
	start   schemas.Start
	adopted bool
	wake    bool
}

// Run works until ctx ends or something fails. It needs Follow to be running.
func (c *Courier) Run(ctx context.Context) error {
	c.told = map[schemas.ID]*told{}
	return c.Store.watch(ctx, func() (bool, error) {
		var errands []errand
		err := c.Store.peek(ctx, func(state *fleet.State) error {
			errands = c.errands(state, time.Now())
			return nil
		})
		for _, e := range errands {
			err = errors.Join(err, c.deliver(ctx, e))
		}
		return false, err
	})
}

func (c *Courier) errands(state *fleet.State, now time.Time) (errands []errand) {
	// A workflow closes its own run, and a signal as it ends would make it replay.
	// So this wake comes late, for the rare one whose survey outlived its workflow task.
	for id, last := range c.told {
		if r := state.Run(id); r.Closed() && now.Sub(last.progressAt) >= 2*progressEvery {
			delete(c.told, id)
			errands = append(errands, errand{start: startOf(r), wake: true})
		}
	}
	for _, r := range state.Open() {
		last := c.told[r.Execution]
		if last == nil {
			last = new(told)
			c.told[r.Execution] = last
		}
		urgent, progress := urgentNews{state: r.State()}, last.progress
		hasWork := state.HasWork(r, now)
		if hasWork {
			urgent.workAt = c.Store.head.Sequence
		}
		if now.Sub(last.progressAt) >= progressEvery {
			summary := state.Summary(r, now)
			last.progressAt, progress = now, progressNews{counts: summary.Counts, waitingFor: summary.WaitingFor}
			if progress.deadline, _ = r.NextDeadline(time.Time{}); hasWork {
				progress.workAt = c.Store.sequence
			}
		}
		wake := progress != last.progress || urgent.state != last.urgent.state || hasWork && urgent != last.urgent
		last.urgent, last.progress = urgent, progress
		if wake || now.Sub(last.reviewedAt) >= reviewEvery {
			errands = append(errands, errand{start: startOf(r), adopted: r.Adopted, wake: wake})
		}
	}
	return errands
}

func (c *Courier) deliver(ctx context.Context, e errand) error {
	id, last := e.start.ID, c.told[e.start.ID]
	if last != nil && time.Since(last.reviewedAt) >= reviewEvery {
		last.reviewedAt = time.Now()
		var err error
		if last.orphaned, err = c.review(ctx, e); err != nil {
			return err
		}
	}
	switch {
	case last != nil && last.orphaned:
		return c.settleOrphan(ctx, id)
	case e.wake:
		return c.Launcher.Wake(ctx, id)
	}
	return nil
}

// review starts a run's workflow if it is new or lost, and reports whether its execution has ended without it.
func (c *Courier) review(ctx context.Context, e errand) (orphaned bool, err error) {
	if e.adopted {
		_, err = c.Launcher.Recover(ctx, e.start.ID)
	} else {
		_, _, err = c.Launcher.Start(ctx, e.start)
	}
	if err != nil {
		if diag.HasCode(err, execution.CodeNotFound) {
			return true, nil
		}
		return false, err
	}
	ended, err := c.Executions.Ended(ctx, e.start.ID)
	return ended != nil, err
}

// settleOrphan closes a run whose workflow was terminated, so that it does not hold its budgets for good.
func (c *Courier) settleOrphan(ctx context.Context, run schemas.ID) error {
	if err := c.Store.Abandon(ctx, run, "its workflow was ended in Temporal"); err != nil {
		return err
	}
	since, _ := HeardSince(ctx, c.NATS)
	_, err := c.Store.Survey(ctx, run, since)
	return err
}

// startOf describes the execution of a run that a publication, a retry or a catch-up opened.
func startOf(r *fleet.Run) schemas.Start {
	return schemas.Start{
		ID: r.Execution, Workflow: schemas.WorkflowHostRollout, Input: schemas.MustJSON(schemas.HostRolloutInput{Channel: r.Channel}),
		Summary: "roll out " + r.RolloutID(), Subject: r.RolloutID(), Bundles: []schemas.Digest{r.Origin},
	}
}

// OpenExecutions records the start of each open run's execution. The bridge
// would do so in a moment; this lets a command name ids that exist already.
func (s *Store) OpenExecutions(ctx context.Context, executions *execution.Store) error {
	var starts []schemas.Start
	err := s.Read(ctx, func(state *fleet.State) error {
		for _, r := range state.Open() {
			if !r.Adopted {
				starts = append(starts, startOf(r))
			}
		}
		return nil
	})
	for _, start := range starts {
		_, _, openErr := executions.Open(ctx, schemas.ExecutionStarted{Start: start})
		err = errors.Join(err, openErr)
	}
	return err
}
