package resultgc

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// evidence is what a collection acts on.
type evidence struct {
	seen    uint64 // every execution that began up to this sequence is in records
	records map[schemas.ID]record
	doomed  []*doomed
	// sources are those of kept executions that the policy drops.
	sources []source.Object
	bundles map[schemas.Digest]source.Object
}

type doomed struct {
	schemas.CollectCandidate
	footprint results.Footprint
	sources   []source.Object
}

// survey gathers the evidence, and changes nothing.
func (c *collection) survey(ctx context.Context) error {
	if err := c.readExecutions(ctx); err != nil {
		return err
	}
	inventory, err := c.Source.Inventory(ctx)
	if err != nil {
		return err
	}
	verdicts := c.policy.judge(c.records, c.now)
	for _, id := range slices.Sorted(maps.Keys(c.records)) {
		switch r := c.records[id]; {
		case verdicts[id] == dead:
			err = c.measure(ctx, id, inventory.Results[id])
		case c.policy.dropsSourcesOf(r, c.now):
			err = c.findSpareSources(ctx, inventory.Results[id])
		}
		if err != nil {
			return fmt.Errorf("execution %s: %w", id, err)
		}
	}
	c.bundles = inventory.Bundles
	maps.DeleteFunc(c.bundles, func(_ schemas.Digest, bundle source.Object) bool {
		return c.now.Sub(bundle.Touched()) < max(c.policy.retention+c.policy.grace, minBundleAge)
	})
	return nil
}

func (c *collection) readExecutions(ctx context.Context) error {
	state, err := c.Log.State(ctx)
	if err != nil {
		return err
	}
	all, err := c.Log.Executions(ctx)
	if err != nil {
		return err
	}
	open, err := c.Executions.OpenIDs(ctx) // a paged listing can miss one while others are removed
	if err != nil {
		return err
	}
	c.seen, c.records = state.LastSequence, map[schemas.ID]record{}
	for _, id := range append(all, open...) {
		first, _, err := c.Log.First(ctx, schemas.MainChain(id))
		if err != nil {
			return err
		}
		last, found, err := c.Log.Last(ctx, schemas.MainChain(id))
		if err != nil {
			return err
		} else if !found || first.ID == 0 { // another collection came first
			continue
		}
		r, err := recordOf(first)
		if err != nil {
			return err
		}
		if last.Type.IsTerminal() {
			r.endedAt = last.Time
		}
		c.records[id] = r
	}
	return nil
}

func recordOf(root schemas.Event) (record, error) {
	if root.Type != schemas.EventExecutionStarted {
		return record{}, fmt.Errorf("execution %s has lost its root: %w", root.Execution, wal.ErrBroken)
	}
	start, err := schemas.DataOf[schemas.ExecutionStarted](root)
	return record{workflow: start.Workflow, parent: start.Parent, uses: start.Uses}, err
}

// catchUp adds the executions that have begun since the survey.
func (c *collection) catchUp(ctx context.Context) error {
	return c.Log.Scan(ctx, wal.MainChains, c.seen, func(event schemas.Event) (err error) {
		if event.Type == schemas.EventExecutionStarted {
			c.records[event.Execution], err = recordOf(event)
		}
		return err
	})
}

func (c *collection) measure(ctx context.Context, id schemas.ID, sources []source.Object) (err error) {
	r := c.records[id]
	d := &doomed{CollectCandidate: schemas.CollectCandidate{ID: id, Workflow: r.workflow, EndedAt: r.endedAt, Sources: len(sources)}, sources: sources}
	if d.footprint, err = c.Tier.Footprint(ctx, id); err != nil {
		return err
	}
	d.Objects, d.Bytes, err = d.footprint.Measure(ctx)
	for _, object := range sources {
		d.Bytes += object.Size()
	}
	c.doomed = append(c.doomed, d)
	return err
}

// findSpareSources picks those whose objects have just been read and found sound.
func (c *collection) findSpareSources(ctx context.Context, sources []source.Object) error {
	for _, object := range sources {
		switch err := c.Tier.Verify(ctx, object.URN()); {
		case err == nil:
			c.sources = append(c.sources, object)
		case !results.NeedsRepair(err):
			return err
		}
	}
	return nil
}
