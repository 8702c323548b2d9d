package jobs

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// cluster waits by reading its log. To poll with commands would cost a fifth
// of a second of CPU a time, which is more than what is waited for needs.
type cluster struct {
	*harness.Cluster
	t          testing.TB
	jobs       *jobstore.Store
	executions *execution.Store
}

func startCluster(t testing.TB, name string, flags ...string) *cluster {
	c := &cluster{Cluster: harness.StartCluster(t, name, flags...), t: t}
	c.connect()
	return c
}

// Restart also forgets what was read, since the log may have been replaced.
func (c *cluster) Restart() {
	c.Cluster.Restart()
	c.connect()
}

func (c *cluster) connect() {
	ctx, token := c.t.Context(), must(os.ReadFile(filepath.Join(c.DataDir, stack.TokenFile)))
	conn := must(streams.New(testkit.ConnectNATS(c.t, "nats://"+string(token)+"@"+c.Server.NATS)))
	log := must(wal.Open(ctx, conn))
	c.jobs, c.executions = must(jobstore.Open(ctx, log, nil)), must(execution.NewStore(ctx, conn, log))
}

// For returns a copy that reports to a subtest. It must not be restarted.
func (c *cluster) For(t testing.TB) *cluster {
	return &cluster{c.Cluster.For(t), t, c.jobs, c.executions}
}

// read is what `kedge job describe` shows, or the zero Job.
func (c *cluster) read(name string) harness.Job {
	ctx := c.t.Context()
	runs, err := c.jobs.Tree(ctx, must(job.Resolve("/ops", name)))
	if diag.HasCode(err, job.CodeNotFound) {
		return harness.Job{}
	}
	require.NoError(c.t, err)
	tree, err := c.jobs.Describe(ctx, runs...)
	require.NoError(c.t, err)
	return harness.Job{JobStatus: tree[0], Children: tree[1:]}
}

// await returns a job once holds is true of it, and fails the test at once if it ends otherwise.
func (c *cluster) await(name string, holds func(harness.Job) bool) (j harness.Job) {
	c.t.Helper()
	testkit.Eventually(c.t, "job "+name+" is as expected", func() bool {
		j = c.read(name)
		held := holds(j)
		require.False(c.t, !held && j.Status.IsFinal(), "job %s has ended: %s", name, schemas.MustJSON(j))
		return held
	})
	return j
}

func (c *cluster) awaitState(name string, state schemas.JobState) harness.Job {
	c.t.Helper()
	return c.await(name, func(j harness.Job) bool { return j.Status == state })
}

func (c *cluster) awaitReason(name, text string) harness.Job {
	c.t.Helper()
	return c.await(name, func(j harness.Job) bool { return strings.Contains(j.Reason, text) })
}

func (c *cluster) awaitEnd(id schemas.ID) (state schemas.Execution) {
	c.t.Helper()
	testkit.Eventually(c.t, "the job's execution has ended", func() bool {
		var err error
		state, err = c.executions.Status(c.t.Context(), id)
		require.NoError(c.t, err)
		return state.Status.IsFinal()
	})
	return state
}
