package jobs

import (
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// Each kill finds a job at every stage of a handoff.
func TestAKillAtAnyStageRunsTheCommandOnce(t *testing.T) {
	t.Parallel()
	for name, crash := range map[string]func(p pair, killed func()){
		"the parent": func(p pair, killed func()) {
			p.east.Kill()
			killed()
			p.east.Restart()
		},
		"the peer": func(p pair, killed func()) {
			p.west.Kill()
			killed()
			p.east.AwaitPeer("west", false)
			require.Contains(p.t, p.east.Job("running").Reason, "peer west is unreachable")
			require.Equal(p.t, "west | output of running\n", p.east.OK("job", "logs", "running").Stdout)
			p.west.Restart()
		},
		"both, and their Temporal is lost": func(p pair, killed func()) {
			p.east.Kill()
			p.west.Kill()
			killed()
			for _, c := range []*cluster{p.east, p.west} {
				c.LoseTemporal()
				c.Restart()
				c.OK("recover")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			release := p.stageJobs()
			crash(p, release)

			p.release("running")
			for _, stage := range []string{"undelivered", "unanswered", "running", "unsynced", "queued"} {
				done := p.agree(stage, schemas.JobSucceeded)
				require.Equal(t, 1, p.starts(stage), stage)
				require.Equal(t, "west | output of "+stage+"\n", p.east.OK("job", "logs", stage).Stdout)
				require.Equal(t, schemas.StatusSucceeded, p.east.awaitEnd(done.Execution).Status)
			}
			p.agree("recalled", schemas.JobCancelled)
			require.False(t, p.alive("recalled"))
			require.Zero(t, p.east.Peer("west").ActiveJobs)
			p.east.OK("wal", "verify")
			p.west.OK("wal", "verify")
		})
	}
}

// stageJobs brings a job to each stage, and holds it there. release drops the messages that were held.
func (p pair) stageJobs() (release func()) {
	p.east.Submit("running", p.held("running"), allGPUs...)
	p.east.Submit("recalled", p.held("recalled"), "--cluster", "west")
	p.awaitStarts("recalled", 1)
	p.east.await("running", func(harness.Job) bool { return p.east.OK("job", "logs", "running").Stdout != "" })

	released := make(chan struct{})
	var reached sync.Map
	p.proxy.Meddle(func(call *harness.PeerCall) *harness.PeerReply {
		switch call.JobID {
		case "/ops/unsynced":
			return call.Forward()
		case "/ops/unanswered":
			call.Forward()
		}
		reached.Store(call.JobID, true)
		select {
		case <-released:
		case <-call.Gone:
		}
		return nil
	})
	p.east.OK("job", "cancel", "recalled", "--no-wait")
	p.east.Submit("queued", p.quick("queued"), allGPUs...)
	for _, stage := range []string{"undelivered", "unanswered"} {
		p.east.Submit(stage, p.quick(stage), "--cluster", "west")
	}
	for _, id := range []string{"", "/ops/recalled", "/ops/undelivered", "/ops/unanswered"} { // "" is the sync
		p.east.Server.Await("the proxy holds the call about "+id, func() bool {
			_, held := reached.Load(id)
			return held
		})
	}
	p.east.Submit("unsynced", p.quick("unsynced"), "--cluster", "west")
	p.west.awaitState("unsynced", schemas.JobSucceeded)
	require.False(p.t, p.east.read("unsynced").Status.IsFinal())
	require.Equal(p.t, schemas.HandoffQueued, p.east.read("queued").Handoff)
	return func() {
		p.proxy.Meddle(nil)
		close(released)
	}
}

// The copy has the same epoch, so only the cursor's event tells it from the original.
func TestAJobThatARestoredPeerLacksIsLostAndNotRunAgain(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.east.Submit("kept", p.held("kept"), oneGPU...)
	p.awaitStarts("kept", 1)
	p.west.Server.Stop()
	log, backup := p.west.DataDir+"/nats", p.dir+"/backup"
	require.NoError(t, exec.Command("cp", "-a", log, backup).Run())
	p.west.Restart()

	p.east.Submit("forgotten", p.held("forgotten"), oneGPU...)
	p.east.awaitState("forgotten", schemas.JobRunning)
	p.awaitStarts("forgotten", 1)
	p.west.Kill()
	require.NoError(t, os.RemoveAll(log))
	require.NoError(t, os.Rename(backup, log))
	p.west.LoseTemporal()
	p.west.Restart()
	p.west.OK("recover")

	lost := p.east.awaitState("forgotten", schemas.JobLost)
	require.Contains(t, lost.Reason, "no longer knows the job")
	require.Equal(t, schemas.StatusFailed, p.east.awaitEnd(lost.Execution).Status)
	p.release("kept")
	p.agree("kept", schemas.JobSucceeded)
	require.Equal(t, []int{1, 1}, []int{p.starts("kept"), p.starts("forgotten")})

	p.east.Submit("stranded", p.held("stranded"), oneGPU...)
	require.Equal(t, "peer_in_use", refusal(t, p.east.Kedge, 1, "peer", "remove", "west").Code)
	p.east.OK("peer", "remove", "west", "--force")
	require.Equal(t, schemas.JobLost, p.east.Job("stranded").Status)
}
