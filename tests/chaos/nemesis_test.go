package chaos_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"go.temporal.io/api/common/v1"
	"go.temporal.io/api/workflowservice/v1"
)

const (
	faultEvery   = 600 * time.Millisecond
	longestLull  = 3 * time.Second
	longestFault = 2500 * time.Millisecond
	// longPause outlasts the timeouts after which others take a silent process for dead.
	longPause = 9 * time.Second
)

// nemesis causes faults, several at a time. The seed fixes what it draws, not how the system's timing meets it.
type nemesis struct {
	*world
	random *rand.Rand
	active []fault
	log    []string
}

type fault struct {
	target string
	until  time.Time
	heal   func()
}

// strike draws a fault, and causes it unless its target is already suffering one.
func (n *nemesis) strike() {
	lasts := 200*time.Millisecond + time.Duration(n.random.Int64N(int64(longestFault)))
	p, l, pick := n.parts[n.random.IntN(len(n.parts))], n.links[n.random.IntN(len(n.links))], n.random.Int()
	cause := func(kind, target string, begin func() (heal func())) {
		if slices.ContainsFunc(n.active, func(f fault) bool { return f.target == target }) {
			return
		}
		if heal := begin(); heal != nil {
			n.active = append(n.active, fault{target, time.Now().Add(lasts), heal})
			n.log = append(n.log, fmt.Sprintf("%s %s %s for %s", time.Now().Format("15:04:05.000"), kind, target, lasts.Round(time.Millisecond)))
		}
	}
	switch draw := n.random.IntN(100); {
	case draw < 36:
		cause("kill", p.name, p.kill)
	case draw < 52:
		if pick%4 == 0 {
			lasts = longPause
		}
		cause("pause", p.name, p.pause)
	case draw < 64:
		cause("cut", "the link to "+l.name, func() func() { l.sever(); return l.mend })
	case draw < 74:
		cause("delay", "the link to "+l.name, func() func() { l.delay.Store(int64(lasts / 5)); return l.mend })
	case draw < 78:
		cause("kill", "PostgreSQL", func() func() { n.postgres.Crash(); return n.postgres.Start })
	case draw < 81:
		cause("pause", "PostgreSQL", n.postgres.Pause)
	case draw < 85 && n.smallDisk != "":
		cause("fill", "the small disk", n.fillDisk)
	case draw < 89:
		cause("delete the database of", n.temporal.name, func() func() {
			defer n.temporalHost.LoseTemporal()
			return n.temporal.kill()
		})
	case draw < 97:
		cause("reset", "a workflow", func() func() { return n.steer(pick, n.reset) })
	default:
		cause("terminate", "a workflow", func() func() { return n.steer(pick, n.terminate) })
	}
}

// heal ends the faults that have lasted until a time.
func (n *nemesis) heal(until time.Time) {
	n.active = slices.DeleteFunc(n.active, func(f fault) bool {
		if f.until.After(until) {
			return false
		}
		f.heal()
		return true
	})
}

func (p *part) kill() func() {
	p.held = true
	p.process.Kill()
	return func() { p.held = false }
}

func (p *part) pause() func() {
	p.held = true
	p.process.Signal(syscall.SIGSTOP)
	return func() {
		p.process.Signal(syscall.SIGCONT)
		p.held = false
	}
}

// steer acts on a running workflow. It returns nil where Temporal is in no state for that.
func (n *nemesis) steer(pick int, act func(context.Context, *common.WorkflowExecution) error) func() {
	ctx, cancel := context.WithTimeout(n.t.Context(), faultEvery)
	defer cancel()
	listed, _ := n.stack.Temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: "ExecutionStatus = 'Running'"})
	running := listed.GetExecutions()
	if len(running) == 0 || act(ctx, running[pick%len(running)].GetExecution()) != nil {
		return nil
	}
	return func() {}
}

func (n *nemesis) reset(ctx context.Context, run *common.WorkflowExecution) error {
	const firstTaskEnd = 4
	_, err := n.stack.Temporal.ResetWorkflowExecution(ctx, &workflowservice.ResetWorkflowExecutionRequest{
		Namespace: n.stack.Namespace, WorkflowExecution: run, WorkflowTaskFinishEventId: firstTaskEnd,
	})
	return err
}

func (n *nemesis) terminate(ctx context.Context, run *common.WorkflowExecution) error {
	return n.stack.Temporal.TerminateWorkflow(ctx, run.GetWorkflowId(), run.GetRunId(), "the nemesis")
}
