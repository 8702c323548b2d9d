package dag_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// campaign disturbs one run many times. Each task appends a line, and every line must be there once.
type campaign struct {
	*fixture
	random *rand.Rand
	blows  int
	lines  []string
}

const (
	lanes        = 3
	tasksPerBlow = 9 // more than can end between two blows, on average
)

func newCampaign(t *testing.T, seed uint64) *campaign {
	t.Parallel()
	c := &campaign{fixture: newFixture(t, harness.New(t)), random: rand.New(rand.NewPCG(seed, 0)), blows: 2}
	if testkit.Long() {
		c.blows = 50
	}
	nodes := []string{`{id: items, for_each: [x, y, z], when: 'true', run: 'echo $KEDGE_ITEM >> @OUT/trace'}`}
	c.lines = []string{"x", "y", "z", "end"}
	var previous [lanes]string
	for i := range c.blows * tasksPerBlow {
		id := fmt.Sprint("t", i)
		// The pauses let a kill fall before the line, between the line and the exit, or after both.
		nodes = append(nodes, fmt.Sprintf(`{id: %s, run: 'sleep 0.0%d; echo %[1]s >> @OUT/trace; sleep 0.0%[3]d', depends_on: [%s]}`, id, c.random.IntN(6), c.random.IntN(6), previous[i%lanes]))
		previous[i%lanes], c.lines = id, append(c.lines, id)
	}
	// It keeps the run open to the last blow, since running an ended one again would rightly start anew.
	c.nodes(append(nodes, `{id: end, run: `+hold("end")+`, depends_on: [items, `+strings.Join(previous[:], ", ")+`]}`)...)
	return c
}

// awaitMoment returns at a random moment: mostly while tasks run, and sometimes while a process starts.
func (c *campaign) awaitMoment() {
	if c.random.IntN(5) == 0 {
		time.Sleep(time.Duration(c.random.IntN(1500)) * time.Millisecond)
		return
	}
	c.awaitProgress()
}

func (c *campaign) awaitProgress() {
	goal := min(len(c.trace())+1+c.random.IntN(tasksPerBlow), len(c.lines))
	testkit.Eventually(c.t, "more tasks have run", func() bool { return len(c.trace()) >= goal })
	time.Sleep(time.Duration(c.random.IntN(100)) * time.Millisecond)
}

func (c *campaign) finish() {
	c.t.Logf("%d of %d lines were written when the blows ended", len(c.trace()), len(c.lines))
	last := c.Start("dag", "run", c.dir, "--json")
	last.AwaitLog("execution")
	c.release()
	c.check(last.Wait().Exits(0).Envelope().ID)
}

func (c *campaign) check(id schemas.ID) {
	require.ElementsMatch(c.t, c.lines, c.trace())
	for _, task := range c.follow(0, id).Tasks {
		require.Equal(c.t, "succeeded", task.Status, task.Name)
		require.EqualValues(c.t, 1, task.URN.Attempt, task.Name)
	}
	c.OK("wal", "verify")
}

func TestKillingTheCommandFiresNothingTwice(t *testing.T) {
	c := newCampaign(t, 1)
	for range c.blows {
		running := c.Start("dag", "run", c.dir)
		c.awaitMoment()
		require.False(t, running.Exited(), running.Stderr())
		running.Kill()
	}
	c.finish()
}

func TestLosingTemporalFiresNothingTwice(t *testing.T) {
	c := newCampaign(t, 2)
	running := c.Start("dag", "run", c.dir)
	c.awaitProgress()
	for range c.blows - 1 {
		running.Kill()
		c.LoseTemporal()
		running = c.Start("recover")
		c.awaitMoment()
	}
	running.Kill()
	c.LoseTemporal()
	c.release()
	c.OK("recover")
	runs := c.Executions()
	require.Len(t, runs, 1)
	require.Equal(t, schemas.StatusSucceeded, runs[0].Status)
	c.check(runs[0].ID)
}

func TestResettingFiresNothingTwice(t *testing.T) {
	c := newCampaign(t, 3)
	c.Dev()
	s, id := c.Attach(), c.run(0, "--no-wait").ID
	for range c.blows {
		c.awaitProgress()
		reset(t, s, workflowID(id))
	}
	c.finish()
}

// The workers are two machines: neither can see the other's commands.
func TestKillingEitherOfTwoWorkersFiresNothingTwice(t *testing.T) {
	c := newCampaign(t, 4)
	dev := c.Dev("--roles", "bridge")
	machines := []*harness.Kedge{c.Beside(dev), c.Beside(dev)}
	workers := []*harness.Process{machines[0].Role("worker"), machines[1].Role("worker")}
	c.run(0, "--no-wait")
	for range c.blows {
		c.awaitMoment()
		victim := c.random.IntN(len(workers))
		workers[victim].Kill()
		workers[victim] = machines[victim].Role("worker")
	}
	c.finish()
}
