// Package resultgc removes finished executions, and all that is stored for
// them, once nothing keeps them. It gathers all of its evidence before it
// deletes anything, and a collection that is cut short is finished by the next.
package resultgc

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// The codes of a collection's failures.
const (
	CodeIncomplete = "gc_evidence_incomplete"
	codeCutShort   = "gc_cut_short"
)

var removed = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "kedge_result_gc_removed_total", Help: "What garbage collection removed: execution, object, source or bundle.",
}, []string{"kind"})

// Collector collects garbage. Several may run at once.
type Collector struct {
	Log        *wal.Log
	Executions *execution.Store
	Source     *source.Store
	Logs       *tasklog.Store
	Tier       *results.Tier
}

// Collect applies a policy as of now. After an error, the report says what had been removed.
func (c *Collector) Collect(ctx context.Context, policy Policy, now time.Time) (schemas.CollectReport, error) {
	run := c.newCollection(policy, now)
	if err := run.survey(ctx); err != nil {
		return run.report, explain(ctx, CodeIncomplete, "nothing was removed", err)
	}
	err := run.finish(ctx)
	return run.report, err
}

// collection is one run of the collector.
type collection struct {
	*Collector
	evidence
	id     schemas.ID
	policy Policy
	now    time.Time
	report schemas.CollectReport
}

func (c *Collector) newCollection(policy Policy, now time.Time) *collection {
	return &collection{
		Collector: c, id: snowflake.New(), policy: policy, now: now,
		report: schemas.CollectReport{DryRun: !policy.delete, Candidates: []schemas.CollectCandidate{}},
	}
}

func explain(ctx context.Context, code, outcome string, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return diag.Errorf(code, "%s: %v", outcome, err).WithRemedy("mend that (`kedge doctor` may help), and collect again")
}

// finish acts on the survey.
func (c *collection) finish(ctx context.Context) error {
	if err := c.confirm(ctx); err != nil {
		return explain(ctx, CodeIncomplete, "nothing was removed", err)
	}
	return explain(ctx, codeCutShort, "the collection stopped part of the way", c.sweep(ctx))
}

// confirm condemns the doomed, and then spares what has come into use since the survey.
func (c *collection) confirm(ctx context.Context) (err error) {
	var condemned []schemas.ID
	going := map[schemas.ID]bool{}
	defer func() {
		for _, id := range condemned {
			if err != nil || !going[id] {
				err = errors.Join(err, c.Executions.Reprieve(context.WithoutCancel(ctx), id, c.id))
			}
		}
	}()
	for _, d := range c.doomed {
		if !c.policy.delete {
			break
		}
		condemned = append(condemned, d.ID)
		if err := c.Executions.Condemn(ctx, d.ID, c.id); err != nil {
			return err
		}
	}
	if err := c.catchUp(ctx); err != nil {
		return err
	}
	verdicts := c.policy.judge(c.records, c.now)
	c.doomed = slices.DeleteFunc(c.doomed, func(d *doomed) bool { return verdicts[d.ID] != dead })
	for _, d := range c.doomed {
		going[d.ID] = true
	}
	counts := map[verdict]int{}
	for _, v := range verdicts {
		counts[v]++
	}
	r := &c.report
	r.Scanned, r.SkippedLive, r.SkippedRetention, r.SkippedGrace, r.SkippedReferenced = len(verdicts), counts[live], counts[retained], counts[inGrace], counts[referenced]
	return c.keepNamedBundles(ctx, going)
}

// sweep removes what is doomed, or in a dry run only counts it.
func (c *collection) sweep(ctx context.Context) error {
	r := &c.report
	for _, d := range c.doomed {
		if c.policy.delete {
			if err := c.removeExecution(ctx, d); err != nil {
				return fmt.Errorf("execution %s: %w", d.ID, err)
			}
			d.Deleted = true
			r.Deleted++
		}
		r.Objects, r.Sources, r.Bytes = r.Objects+d.Objects, r.Sources+d.Sources, r.Bytes+d.Bytes
		r.Candidates = append(r.Candidates, d.CollectCandidate)
	}
	if err := c.sweepSource(ctx, "source", slices.Values(c.sources), &r.Sources); err != nil {
		return err
	}
	return c.sweepSource(ctx, "bundle", maps.Values(c.bundles), &r.Bundles)
}

func (c *collection) sweepSource(ctx context.Context, kind string, objects iter.Seq[source.Object], count *int) error {
	for object := range objects {
		if c.policy.delete {
			if gone, err := c.Source.Remove(ctx, object); err != nil {
				return err
			} else if !gone {
				continue
			}
			removed.WithLabelValues(kind).Inc()
		}
		*count++
		c.report.Bytes += object.Size()
	}
	return nil
}

// removeExecution takes the chains last, since they are what leads to the rest.
func (c *collection) removeExecution(ctx context.Context, d *doomed) error {
	if err := d.footprint.Remove(ctx); err != nil {
		return err
	}
	for _, object := range d.sources {
		if _, err := c.Source.Remove(ctx, object); err != nil {
			return err
		}
	}
	if err := errors.Join(c.Source.RemoveChunks(ctx, d.ID), c.Logs.Delete(ctx, d.ID)); err != nil {
		return err
	}
	err := c.Executions.Remove(ctx, d.ID)
	if _, lookedUp := c.Executions.Root(ctx, d.ID); err != nil && diag.HasCode(lookedUp, execution.CodeNotFound) {
		err = c.Executions.Reprieve(ctx, d.ID, c.id) // another collection came first
	}
	if err != nil {
		return err
	}
	removed.WithLabelValues("execution").Inc()
	removed.WithLabelValues("object").Add(float64(d.Objects))
	removed.WithLabelValues("source").Add(float64(d.Sources))
	if len(d.sources) > 0 { // an object may have been written meanwhile; from now on its writer takes it back
		return d.footprint.Remove(ctx)
	}
	return nil
}
