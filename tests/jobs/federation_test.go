package jobs

import (
	"encoding/json"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestFederation(t *testing.T) {
	t.Parallel()
	p := newPair(t)

	p.run(t, "a job runs where its device is, under one id, and again under that name", func(t *testing.T, p pair) {
		for round := 1; round <= 2; round++ {
			ran := p.east.OK("job", "run", "--name", "train", "--gpu", "h100x2", "-e", "RATE=0.1", "--", "sh", "-c", p.quick("train")+"; echo $RATE")
			require.Equal(t, "west | output of train\nwest | 0.1\n", ran.Stdout)
			require.Equal(t, round, p.starts("train"))
		}
		done := p.agree("/ops/train", schemas.JobSucceeded)
		require.Equal(t, "output of train\n0.1\n", p.east.OK("result", "get", done.Tasks[0].Result.String()).Stdout)
		require.Equal(t, schemas.WorkflowFederatedHandoff, p.east.awaitEnd(done.Execution).Workflow)

		require.Equal(t, schemas.LocalCluster, p.east.Submit("small", "true").Cluster)
		require.Equal(t, "west", p.east.Submit("pinned", "exit 4", "--cluster", "west").Cluster)
		require.Equal(t, 4, *p.agree("pinned", schemas.JobFailed).Tasks[0].ExitCode)
		require.Equal(t, "job_unschedulable", refusal(t, p.east.Kedge, 1, "job", "run", "--gpu", "B200", "--", "true").Code)

		p.west.OK("job", "delete", "train")
		testkit.Eventually(t, "the tombstone has removed the mirror", func() bool { return p.east.read("train").JobID == "" })
	})

	p.run(t, "a job that has succeeded no longer says why it waited", func(t *testing.T, p pair) {
		ended := harness.Decode[schemas.JobStatus](p.east.OK("job", "run", "--json", "--gpu", "H100", "--", "true"))
		require.Equal(t, schemas.JobSucceeded, ended.Status)
		require.Empty(t, ended.Reason)
	})

	p.run(t, "a workspace's job node is handed off", func(t *testing.T, p pair) {
		p.east.Write("release/infra/test/servers.yaml", "formulas: [{id: f, nodes: [{id: check, job: {command: '"+p.quick("node")+"', gpu: h100}}]}]\n")
		p.east.Write("release/infra/test/dag.yaml", "composition: {formulas: [{formula_id: f}]}\n")
		child := p.east.Status(p.east.OK("dag", "run", "release", "--json").Envelope().ID).Children[0]
		var result schemas.JobResult
		require.NoError(t, json.Unmarshal(child.Result, &result))
		require.Equal(t, "west", result.Cluster)
		require.Equal(t, "output of node\n", p.east.OK("result", "get", result.Tasks[0].Result.String()).Stdout)
	})

	p.run(t, "a large output arrives whole before the job ends", func(t *testing.T, p pair) {
		var pages atomic.Int32
		ended := make(chan struct{})
		p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			if call.Route == schemas.RouteSync {
				<-ended
				pages.Add(1)
			}
			return call.Forward()
		})
		p.east.Submit("chatty", "seq 1000000", oneGPU...)
		p.west.awaitState("chatty", schemas.JobSucceeded)
		close(ended)
		done := p.agree("chatty", schemas.JobSucceeded)
		want := p.west.OK("job", "logs", "chatty", "--raw").Stdout
		require.Len(t, want, 6_888_896)
		require.True(t, want == p.east.OK("job", "logs", "chatty", "--raw").Stdout)
		require.True(t, want == p.east.OK("result", "get", done.Tasks[0].Result.String()).Stdout)
		require.Greater(t, pages.Load(), int32(2))
	})

	p.run(t, "a refusal ends the job with the peer's reason", func(t *testing.T, p pair) {
		p.west.Submit("taken", "true")
		for name, c := range map[string]struct{ flag, value, reason string }{
			"taken":  {"--gpu", "H100", "belongs to another cluster's user"},
			"absurd": {"--gpu", "B200x8", "no worker could ever run"},
		} {
			p.east.Submit(name, p.quick(name), c.flag, c.value, "--cluster", "west", "--replicas", "2")
			rejected := p.east.awaitState(name, schemas.JobRejected)
			require.Contains(t, rejected.Reason, c.reason)
			require.Equal(t, []int{2, 0}, []int{rejected.Replicas, p.starts(name)})
			require.Equal(t, "job_rejected", refusal(t, p.east.Kedge, 1, "job", "wait", name).Code)
		}
	})

	p.run(t, "children, endpoints and processes show at the parent", func(t *testing.T, p pair) {
		child := p.east.Write("child.sh", "#!/bin/sh\n"+p.held("child"))
		p.east.Submit("serve", `"$KEDGE_BIN" task advertise web "host:$KEDGE_PORT_HTTP" --lease 3s & "$KEDGE_BIN" job run --name aide --no-wait -- `+child+" >/dev/null; "+p.held("serve"),
			"--gpu", "H100", "--port", "http")
		first := p.east.await("serve", func(j harness.Job) bool {
			return len(j.Endpoints) == 1 && len(j.Children) == 1 && j.Children[0].Status == schemas.JobRunning
		})
		require.Equal(t, []string{"host:20000", "/ops/serve/aide", "west"}, []string{first.Endpoints[0].Address, first.Children[0].JobID, first.Children[0].Cluster})
		p.awaitStarts("child", 1)
		p.awaitStarts("serve", 1)

		require.Equal(t, "/ops/serve/aide/0\n", p.east.Run("task", "exec", "serve/aide/0", "--", "sh", "-c", "echo $KEDGE_TASK_ID; exit 5").Exits(5).Stdout)
		require.Contains(t, p.east.OK("task", "status", "serve").Stdout, "task advertise")
		require.NotEmpty(t, harness.Decode[schemas.TaskResponse](p.east.OK("task", "profile", "serve/0", "--duration", "100ms", "--json")).Processes[0].Samples)
		require.Equal(t, "job_not_found", refusal(t, p.east.Kedge, 1, "task", "status", "serve/1").Code)
		p.east.await("serve", func(j harness.Job) bool {
			return len(j.Endpoints) == 1 && j.Endpoints[0].ExpiresAt.Sub(first.Endpoints[0].ExpiresAt).Seconds() > 0.5
		})

		p.east.OK("job", "cancel", "serve/aide")
		require.Equal(t, []bool{false, true}, []bool{p.alive("child"), p.alive("serve")})
		p.release("serve")
		require.Empty(t, p.agree("serve", schemas.JobSucceeded).Endpoints)
		require.Contains(t, p.east.OK("job", "logs", "serve").Stdout, "west aide/0 | output of child\n")
		require.Equal(t, "west | output of child\n", p.east.OK("job", "logs", "serve/aide").Stdout)
		require.Equal(t, "task_not_running", refusal(t, p.east.Kedge, 1, "task", "exec", "serve", "--", "true").Code)
	})

	p.run(t, "jobs wait here for room there, and may time out or be withdrawn", func(t *testing.T, p pair) {
		p.east.Submit("hog", p.held("hog"), allGPUs...)
		queued := p.east.Submit("next", p.quick("next"), allGPUs...)
		require.Equal(t, schemas.HandoffQueued, queued.Handoff)
		require.Contains(t, queued.Reason, "peer west is full")
		p.east.Submit("hasty", "true", "--gpu", "H100", "--scheduling-timeout", "200ms")
		p.east.Submit("withdrawn", "true", oneGPU...)
		p.east.OK("job", "cancel", "withdrawn")
		p.east.awaitState("hasty", schemas.JobUnschedulable)
		p.release("hog")
		p.agree("next", schemas.JobSucceeded)
		require.Empty(t, p.west.Job("hasty").JobID+p.west.Job("withdrawn").JobID)
	})

	p.run(t, "spend on the peer counts here, and demoted work is preempted there", func(t *testing.T, p pair) {
		team := p.east.With("KEDGE_ACTOR=team-a")
		team.OK("budget", "set", "team-a", "--limit", "5000", "--max-priority", "interactive")
		require.Equal(t, "job_denied", refusal(t, team, 1, "job", "run", "--name", "/nickname/x", "--priority", "production", "--", "true").Code)
		team.Submit("/nickname/within", p.held("within"), "--gpu", "H100x4")
		testkit.Eventually(t, "the peer has reported the spend", func() bool {
			return strings.Contains(team.OK("budget", "list", "--json").Stdout, `"spend_on_peers":4000.6`)
		})
		team.Submit("beyond", p.held("beyond"), "--gpu", "H100x4")
		p.awaitStarts("beyond", 1)
		p.east.await("/team-a/beyond", func(j harness.Job) bool { return j.Demoted })

		p.east.OK("job", "run", "--gpu", "H100x4", "--", "true")
		p.release("within")
		p.release("beyond")
		require.Equal(t, 1, p.agree("/team-a/beyond", schemas.JobSucceeded).Tasks[0].Preemptions)
		require.Equal(t, 0, p.agree("/nickname/within", schemas.JobSucceeded).Tasks[0].Preemptions)
	})

	p.run(t, "dropped and repeated messages run the command once", func(t *testing.T, p pair) {
		var mu sync.Mutex
		calls, copies := map[string]int{}, []func() *harness.PeerReply{}
		p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			mu.Lock()
			calls[call.Route]++
			nth := calls[call.Route]
			if call.Route == schemas.RouteHandoff {
				copies = append(copies, call.Forward)
			}
			mu.Unlock()
			var twin sync.WaitGroup
			if call.Route == schemas.RouteHandoff {
				twin.Go(func() { call.Forward() })
			}
			reply := call.Forward()
			twin.Wait()
			if nth%3 != 0 {
				return nil
			}
			return reply
		})
		p.east.Submit("lossy", p.quick("lossy"), oneGPU...)
		p.agree("lossy", schemas.JobSucceeded)
		p.proxy.Meddle(nil)
		mu.Lock()
		late := copies[0]
		mu.Unlock()
		var replay schemas.HandoffResponse
		require.NoError(t, json.Unmarshal(late().Body, &replay))
		require.Equal(t, p.west.Job("lossy").Execution, replay.Job.Status.Execution, "a replay returns the same job")
		require.Equal(t, 1, p.starts("lossy"))
		require.Equal(t, "west | output of lossy\n", p.east.OK("job", "logs", "lossy").Stdout)
	})

	p.run(t, "an old page played again changes nothing", func(t *testing.T, p pair) {
		var old atomic.Pointer[harness.PeerReply]
		var repeat atomic.Bool
		repeated := make(chan struct{})
		p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			if call.Route == schemas.RouteSync && repeat.CompareAndSwap(true, false) {
				defer close(repeated)
				return old.Load()
			}
			reply := call.Forward()
			if call.Route == schemas.RouteSync && reply != nil && strings.Contains(string(reply.Body), `"logs"`) {
				old.CompareAndSwap(nil, reply)
			}
			return reply
		})
		p.east.Submit("echoed", p.held("echoed"), oneGPU...)
		testkit.Eventually(t, "a page has carried the log", func() bool { return old.Load() != nil })
		p.release("echoed")
		p.agree("echoed", schemas.JobSucceeded)
		repeat.Store(true)
		p.east.OK("job", "run", "--gpu", "H100", "--", "true")
		awaitClosed(t, "the page was repeated", repeated)
		p.agree("echoed", schemas.JobSucceeded)
		require.Equal(t, "west | output of echoed\n", p.east.OK("job", "logs", "echoed").Stdout)
	})

	p.run(t, "a cancel bars the delivery that it overtakes, and spares the next run of the name", func(t *testing.T, p pair) {
		delivery, cancel := make(chan *harness.PeerCall, 1), make(chan *harness.PeerCall, 1)
		keep := func(kept chan *harness.PeerCall, call *harness.PeerCall) {
			select {
			case kept <- call:
			default:
			}
		}
		p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			switch call.Route {
			case schemas.RouteHandoff:
				keep(delivery, call)
				return nil
			case schemas.RouteCancel:
				keep(cancel, call)
			}
			return call.Forward()
		})
		p.east.Submit("racer", p.quick("overtaken"), oneGPU...)
		testkit.Eventually(t, "the delivery is on its way", func() bool { return len(delivery) == 1 })
		require.Equal(t, schemas.HandoffDelivering, p.east.awaitReason("racer", "to accept it").Handoff)
		require.Contains(t, p.east.OK("job", "cancel", "racer").Stdout, "cancelled")
		require.JSONEq(t, `{"job":null}`, string((<-delivery).Forward().Body))

		p.proxy.Meddle(nil)
		p.east.Submit("racer", p.held("again"), oneGPU...)
		p.awaitStarts("again", 1)
		require.JSONEq(t, `{"job":null}`, string((<-cancel).Forward().Body))
		p.release("again")
		p.agree("racer", schemas.JobSucceeded)
		require.Zero(t, p.starts("overtaken"))
	})

	p.run(t, "cancelling a job that has finished unseen converges on its real end", func(t *testing.T, p pair) {
		cancelled := make(chan struct{})
		noted := sync.OnceFunc(func() { close(cancelled) })
		p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			reply := call.Forward()
			switch call.Route {
			case schemas.RouteCancel:
				noted()
			case schemas.RouteSync:
				<-cancelled
			}
			return reply
		})
		defer noted()
		submitted := p.east.Submit("finished", p.held("finished"), oneGPU...)
		p.east.await("finished", func(j harness.Job) bool { return j.Handoff == schemas.HandoffSynced })
		p.release("finished")
		p.west.awaitState("finished", schemas.JobSucceeded)
		require.Equal(t, []string{"already_ended"}, p.east.OK("job", "cancel", "finished", "--json").Envelope().Codes())
		p.agree("finished", schemas.JobSucceeded)
		require.Equal(t, schemas.StatusSucceeded, p.east.awaitEnd(submitted.Execution).Status)
	})

	p.run(t, "a peer that hangs holds up no other", func(t *testing.T, p pair) {
		idle := harness.New(t)
		card, hung := idle.Card(), make(chan struct{})
		proxy, note := idle.ProxyTo(p.west.Server.API), sync.OnceFunc(func() { close(hung) })
		proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
			note()
			<-call.Gone
			return nil
		})
		p.east.OK("peer", "add", "north", card, "--address", proxy.Address)
		awaitClosed(t, "the other peer was called", hung)
		require.Contains(t, p.east.Submit("stuck", "true", "--cluster", "north").Reason, "north has not answered yet")
		p.east.OK("job", "run", "--gpu", "H100", "--", "true")
		require.Equal(t, "peer north has not answered yet", p.east.Peer("north").Reason, "its first call still hangs")
		p.east.OK("peer", "remove", "north")
		require.Equal(t, "peer north was removed", p.east.awaitState("stuck", schemas.JobUnschedulable).Reason)
	})

	p.run(t, "trust", testTrust)
	require.Zero(t, p.east.Peer("west").ActiveJobs)
	p.east.OK("wal", "verify")
}
