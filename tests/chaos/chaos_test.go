// Package chaos_test is the fault campaign: mixed work on separate processes,
// a seeded nemesis, and a checker that trusts only the log and the effects.
package chaos_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 1, "how many seeds to run")
	faults    = flag.Int("faults", 15, "how many faults each seed causes")
	bypassed  = flag.Bool("bypassed", false, "the binary has no barrier, so the checker must find an effect that fired twice")
)

func TestCampaign(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			breaches := campaign(t, seed)
			if *bypassed {
				t.Log(breaches)
				assert.Contains(t, strings.Join(breaches, "\n"), "fired twice")
			} else {
				assert.Empty(t, breaches)
			}
		})
	}
}

func campaign(t *testing.T, seed uint64) (breaches []string) {
	w := newWorld(t)
	work, n := newWorkload(w), &nemesis{world: w, random: rand.New(rand.NewPCG(seed, 0))}
	ops := &operator{world: w, ended: map[schemas.ID]bool{}}
	onDuty, relieve := context.WithCancel(t.Context())
	var working sync.WaitGroup
	working.Go(func() { ops.work(onDuty) })
	defer working.Wait()
	defer relieve()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the faults:\n%s", strings.Join(n.log, "\n"))
		}
	})

	struck, claimsThen := time.Now(), int64(0)
	for ticks := time.Tick(faultEvery / 4); len(n.log) < *faults; <-ticks {
		n.heal(time.Now())
		w.revive()
		work.refill(ops.hasEnded)
		work.submit()
		// A fault that meets work tests more than one that meets a system still down from the last.
		if since, claims := time.Since(struck), ops.claims.Load(); since > longestLull || since > faultEvery && claims > claimsThen {
			n.strike()
			struck, claimsThen = time.Now(), claims
		}
	}
	n.heal(time.Now().Add(longPause))
	stuck := settle(work)
	relieve()
	working.Wait()

	c := check(work, ops.witnessed)
	fmt.Printf("seed %d: %d faults, %d runs, %d events, %d effects reported done %v, failures %v, %d breaches\n",
		seed, len(n.log), len(work.runs), len(c.events), sum(c.done), c.done, failures(c.events), len(c.breaches)+len(stuck))
	assert.NotEmpty(t, c.done, "a campaign in which nothing gets done proves nothing")
	return append(c.breaches, stuck...)
}

// settle waits until every execution has ended or waits for an operator, and describes those that never do.
func settle(work *workload) (stuck []string) {
	ctx := work.t.Context()
	for giveUp := time.Now().Add(testkit.Patience); ; time.Sleep(faultEvery / 2) {
		work.revive()
		submitted := work.submit()
		looking, cancel := context.WithTimeout(ctx, time.Second)
		open, err := work.stack.Executions.OpenIDs(looking)
		stuck = nil
		for _, id := range open {
			if state, err := work.stack.Executions.Status(looking, id); err != nil || state.Status == schemas.StatusRunning {
				stuck = append(stuck, "stuck: "+string(schemas.MustJSON(state)))
			}
		}
		cancel()
		if err != nil || !submitted {
			stuck = append(stuck, fmt.Sprint("stuck: the log takes no work: ", err))
		}
		if len(stuck) == 0 || time.Now().After(giveUp) {
			return stuck
		}
	}
}

// failures counts the steps and executions that failed, by their cause.
func failures(events []schemas.Event) map[string]int {
	causes := map[string]int{}
	for _, event := range events {
		if event.Type == schemas.EventStepFailed {
			outcome, _ := schemas.DataOf[schemas.Outcome](event)
			causes[outcome.Failure.Code]++
		} else if event.Type == schemas.EventExecutionFailed && strings.Contains(string(event.Data), `"workflow_ended"`) {
			causes["terminated"]++
		}
	}
	return causes
}

func sum(counts map[string]int) (total int) {
	for _, count := range counts {
		total += count
	}
	return total
}
