package jobs

import (
	"log/slog"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/starter"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestAJobRunsWithNothingConfigured(t *testing.T) {
	t.Parallel()
	k := harness.New(t).With("KEDGE_ACTOR=ops")
	require.Equal(t, "a b $HOME\n", k.OK("job", "run", "--name", "echo", "--", "echo", "a b", "$HOME").Stdout)
	done := k.Job("/ops/echo")
	require.Equal(t, "a b $HOME\n", k.OK("result", "get", done.Tasks[0].Result.String()).Stdout)
	require.Equal(t, schemas.StatusSucceeded, k.Status(done.Execution).Status)

	for _, flags := range [][]string{
		{"--replicas", "0"}, {"--cpu", "lots"}, {"--memory", "-1"}, {"--gpu", "H100x0"}, {"--constraint", "zone>north"}, {"--priority", "urgent"},
		{"--timeout", "soon"}, {"--name", "a b"}, {"--env", "NAME"}, {"--output", "xml"}, {"--port", "8080"},
	} {
		require.Equal(t, "bad_usage", refusal(t, k, 2, append(append([]string{"job", "run"}, flags...), "--", "true")...).Code, flags)
	}
	require.Equal(t, "job_not_found", refusal(t, k, 1, "job", "describe", "missing").Code)
}

func TestLocalJobs(t *testing.T) {
	t.Parallel()
	here := startCluster(t, "here", "--cpu", "4", "--gpu", "A100x2", "--attr", "zone=north")
	run := func(name string, test func(*testing.T, *cluster, ledger)) {
		t.Run(name, func(t *testing.T) { test(t, here.For(t), newLedger(t)) })
	}

	run("replicas get their own index, device and port", func(t *testing.T, k *cluster, l ledger) {
		script := `echo "$KEDGE_TASK_INDEX/$KEDGE_REPLICAS $CUDA_VISIBLE_DEVICES $KEDGE_PORT_HTTP $GREETING"`
		out := k.OK("job", "run", "--replicas", "2", "--gang", "--gpu", "A100", "--port", "http", "-e", "GREETING=hi", "--constraint", "zone=north,south", "--", "sh", "-c", script)
		require.ElementsMatch(t, []string{"0 | 0/2 0 20000 hi", "1 | 1/2 1 20001 hi"}, strings.Split(strings.TrimSpace(out.Stdout), "\n"))
		require.Equal(t, "job_unschedulable", refusal(t, k.Kedge, 1, "job", "run", "--constraint", "zone=south", "--", "true").Code)
		require.Equal(t, "unknown_peer", refusal(t, k.Kedge, 1, "job", "run", "--cluster", "west", "--", "true").Code)
	})

	run("a failure is retried within its budget, and a timeout is not", func(t *testing.T, k *cluster, l ledger) {
		failed := harness.Decode[schemas.JobStatus](k.Run("job", "run", "--json", "--max-retries", "1", "--", "sh", "-c", l.quick("failing")+"; exit 7").Exits(1))
		require.Equal(t, []int{2, 2, 7}, []int{l.starts("failing"), failed.Tasks[0].Failures, *failed.Tasks[0].ExitCode})
		require.Equal(t, schemas.StatusFailed, k.awaitEnd(failed.Execution).Status)

		k.Submit("slow", "sleep 600", "--timeout", "100ms", "--max-retries", "3")
		slow := k.awaitState("slow", schemas.JobFailed)
		require.Contains(t, slow.Reason, "timeout")
		require.Equal(t, 1, slow.Tasks[0].Attempt)
	})

	run("a preempted task spends its other budget, and a waiting job says why", func(t *testing.T, k *cluster, l ledger) {
		k.Submit("filler", l.held("filler"), "--cpu", "4", "--priority", "batch")
		l.awaitStarts("filler", 1)
		k.Submit("urgent", l.held("urgent"), "--cpu", "4")
		l.awaitStarts("urgent", 1)
		require.False(t, l.alive("filler"))
		k.awaitReason("filler", "waiting for capacity: 4 cpu")
		k.Submit("hasty", "true", "--cpu", "1", "--scheduling-timeout", "200ms")
		require.Contains(t, k.awaitState("hasty", schemas.JobUnschedulable).Reason, "waiting for capacity")

		l.release("urgent")
		l.release("filler")
		task := k.awaitState("filler", schemas.JobSucceeded).Tasks[0]
		require.Equal(t, []int{2, 1, 0}, []int{l.starts("filler"), task.Preemptions, task.Failures})
	})

	run("cancel ends a job and its children, and not its namesake", func(t *testing.T, k *cluster, l ledger) {
		child := k.Write("child.sh", "#!/bin/sh\n"+l.held("child"))
		submitted := k.Submit("run1", `"$KEDGE_BIN" job run --name helper --no-wait -- `+child+"; "+l.held("run1"))
		k.Submit("run1-lp", l.held("run1-lp"))
		for _, name := range []string{"child", "run1", "run1-lp"} {
			l.awaitStarts(name, 1)
		}
		require.Equal(t, "job_exists", refusal(t, k.Kedge, 1, "job", "run", "--name", "run1", "--", "true").Code)
		require.Equal(t, "job_invalid", refusal(t, k.Kedge, 1, "job", "run", "--name", "run1/intruder", "--", "true").Code)

		k.OK("job", "cancel", "run1")
		require.Equal(t, []bool{false, false, true}, []bool{l.alive("run1"), l.alive("child"), l.alive("run1-lp")})
		require.Equal(t, schemas.JobCancelled, k.Job("run1").Children[0].Status)
		require.Equal(t, schemas.StatusCancelled, k.awaitEnd(submitted.Execution).Status)

		k.OK("cancel", k.Job("run1-lp").Execution.String())
		require.Equal(t, schemas.JobCancelled, k.Job("run1-lp").Status)
		require.False(t, l.alive("run1-lp"))
	})

	run("a drained pool gives up its tasks and takes none", func(t *testing.T, k *cluster, l ledger) {
		k.Submit("tenant", l.held("tenant"))
		l.awaitStarts("tenant", 1)
		k.OK("pool", "drain", "default")
		k.awaitReason("tenant", "is draining")
		require.Equal(t, "worker_alive", refusal(t, k.Kedge, 1, "pool", "remove", "default").Code)
		l.release("tenant")
		k.OK("pool", "uncordon", "default")
		require.Equal(t, 2, k.awaitState("tenant", schemas.JobSucceeded).Tasks[0].Attempt)
	})

	run("a task whose supervisor died waits for an operator", func(t *testing.T, k *cluster, l ledger) {
		k.Submit("doubtful", "echo $PPID > "+l.dir+"/supervisor; "+l.held("doubtful"))
		l.awaitStarts("doubtful", 1)
		supervisor, err := strconv.Atoi(l.lines("supervisor")[0])
		require.NoError(t, err)
		require.NoError(t, syscall.Kill(supervisor, syscall.SIGKILL))
		require.Contains(t, refusal(t, k.Kedge, 3, "job", "wait", "doubtful").Message, "kedge resolve")
		program := must(starter.Dial(t.Context(), starter.Options{DataDir: k.DataDir}))
		defer program.Close()
		require.Contains(t, must(must(program.Jobs(t.Context())).Wait(t.Context(), k.Job("doubtful").JobStatus)).Doubt(), "kedge resolve")

		l.release("doubtful")
		k.OK("resolve", schemas.NewURN(k.Job("doubtful").Execution, "task-0").String(), "--as", "done")
		k.awaitState("doubtful", schemas.JobSucceeded)
		require.Equal(t, 1, l.starts("doubtful"))
	})

	run("a program is not told to submit again a job that was recorded", func(t *testing.T, k *cluster, l ledger) {
		var warnings strings.Builder
		program := must(starter.Dial(t.Context(), starter.Options{
			DataDir: k.DataDir, TemporalAddress: k.Server.Temporal, TemporalNamespace: "absent",
			Logger: slog.New(slog.NewTextHandler(&warnings, nil)),
		}))
		defer program.Close()
		submitted, err := must(program.Jobs(t.Context())).Run(t.Context(), starter.NewJobSpec("sh", "-c", l.quick("unlaunched")), schemas.JobInput{})
		require.NoError(t, err)
		require.Contains(t, warnings.String(), "left for the bridge")
		k.awaitState(submitted.JobID, schemas.JobSucceeded)
		require.Equal(t, 1, l.starts("unlaunched"))
	})

	run("Temporal's own tools can start a job, and terminating one frees its room", func(t *testing.T, k *cluster, l ledger) {
		s := k.Attach()
		bundle, err := s.Source.PutBundleBytes(t.Context(), schemas.MustJSON(starter.NewJobSpec("sh", "-c", l.held("raw"))))
		require.NoError(t, err)
		options := client.StartWorkflowOptions{ID: "raw", TaskQueue: schemas.TaskQueue}
		_, err = s.Temporal.ExecuteWorkflow(t.Context(), options, schemas.WorkflowJob, map[string]string{"bundle": bundle, "name": "raw"})
		require.NoError(t, err)
		l.awaitStarts("raw", 1)

		require.NoError(t, s.Temporal.TerminateWorkflow(t.Context(), "raw", "", "test"))
		require.Contains(t, k.awaitState("/kedge/raw", schemas.JobCancelled).Reason, "Temporal")
		require.False(t, l.alive("raw"))
	})
}

func TestLostContactIsNotDeath(t *testing.T) {
	t.Parallel()
	k, l := startCluster(t, "here"), newLedger(t)
	machine := k.Beside(k.Server)
	flags := []string{"worker", "--pool", "gpu", "--gpu", "H100x2", "--worker-name", "gpu-1"}
	worker := machine.Role(flags...)
	k.Submit("first", l.held("first"), "--gpu", "H100", "--port", "http")
	l.awaitStarts("first", 1)

	worker.Kill()
	require.Equal(t, schemas.JobRunning, k.awaitReason("first", "no contact with worker gpu-1").Status)
	require.True(t, l.alive("first"))

	worker = machine.Role(flags...)
	second := k.OK("job", "run", "--gpu", "H100", "--port", "http", "--", "sh", "-c", `echo $KEDGE_PORT_HTTP $CUDA_VISIBLE_DEVICES; "$KEDGE_BIN" job run -- echo from a child 2>/dev/null`)
	require.Contains(t, second.Stdout, "20001 1\n", "the adopted task keeps its port and its device")
	require.Contains(t, second.Stdout, "from a child\n")
	l.release("first")
	k.OK("job", "wait", "first")
	require.Equal(t, 1, l.starts("first"))
	require.Equal(t, "output of first\n", k.OK("job", "logs", "first").Stdout)

	// Only an operator's word moves a task.
	moved := k.Submit("moved", l.held("moved"), "--gpu", "H100")
	l.awaitStarts("moved", 1)
	worker.Stop()
	k.Beside(k.Server).Role("worker", "--pool", "gpu", "--gpu", "H100", "--worker-name", "gpu-2")
	k.awaitReason("moved", "kedge pool remove gpu-1")
	require.Equal(t, 1, l.starts("moved"))
	k.OK("pool", "remove", "gpu-1")
	l.release("moved")
	task := k.awaitState("moved", schemas.JobSucceeded).Tasks[0]
	require.Equal(t, "gpu-2", task.Worker)
	require.Equal(t, []int{2, 1, 0}, []int{l.starts("moved"), task.Preemptions, task.Failures})
	if testkit.Long() { // its workflow first gives the old machine some time to answer
		require.Equal(t, schemas.StatusSucceeded, k.awaitEnd(moved.Execution).Status)
	}
}

// At full length, the job's history is long enough for its workflow to continue as new.
func TestEachTaskOfAWideJobRunsOnce(t *testing.T) {
	t.Parallel()
	replicas := 30
	if testkit.Long() {
		replicas = 600
	}
	k, l := harness.New(t).With("KEDGE_CPU=1"), newLedger(t)
	done := harness.Decode[schemas.JobStatus](k.OK("job", "run", "--json", "--replicas", strconv.Itoa(replicas), "--", "sh", "-c", "echo $KEDGE_TASK_INDEX >> "+l.dir+"/wide"))
	indexes := make([]string, len(done.Tasks))
	for i := range indexes {
		indexes[i] = strconv.Itoa(i)
	}
	require.Len(t, indexes, replicas)
	require.ElementsMatch(t, indexes, l.lines("wide"))
}
