package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/workspace"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "dag run", args: "[DIR]", summary: "run a workspace's tasks, each at most once", connects: true,
		about: "It works on a snapshot of DIR. While that run is open, the same command attaches to it.\n" +
			"It exits 0 if the run succeeded, 1 if it failed or was cancelled, and 3 if it waits for an operator.",
		example: "kedge dag run examples/workspace",
		flags: workspaceFlags(
			&urfave.BoolFlag{Name: "dry-run", Usage: "check the files and show the tasks, and run nothing"},
			&urfave.BoolFlag{Name: "no-wait", Usage: "return once the run has started"},
			&urfave.StringFlag{Name: "key", Usage: "name the run `KEY`, and attach to it even after it has ended"},
		),
		run: runDAGRun,
	})
}

func runDAGRun(in *invocation) error {
	if in.flags.Bool("dry-run") {
		return dryRunDAG(in)
	}
	dir, infra, err := workspace.Locate(in.workspaceDir(), in.flags.String("infra"))
	if err != nil {
		return err
	}
	runs, err := in.workspaceRuns()
	if err != nil {
		return err
	}
	name, key := dagrun.Name(dir, infra), in.flags.String("key")
	if key != "" {
		name = dagrun.KeyedName(key)
	}
	latest, open, err := runs.Latest(in.ctx, name)
	if err != nil {
		return err
	}
	if open || latest != 0 && key != "" {
		in.progress("attached to execution %s, which has the files as they were at %s", latest, when(latest.Time()))
		return in.followRun(runs, latest)
	}
	loaded, err := in.loadWorkspace(in.workspaceDir(), infra)
	if err != nil {
		return err
	}
	planned, err := runs.PutPlan(in.ctx, loaded, in.settings.DataDir)
	if err != nil {
		return err
	}
	if owed, err := in.owesReport(runs, latest, planned); err != nil {
		return err
	} else if owed {
		in.warn(diag.Warnf("already_ended", "execution %s ran these tasks, and ended while no command was following it; nothing was started", latest).
			WithRemedy("to start a new run, give the command again"))
		return in.followRun(runs, latest)
	}
	start := dag.Describe(schemas.WorkspaceRunInput{ConfigDir: dir, Infra: infra, Plan: planned.Plan, Actor: actor()})
	start.Name, start.Once, start.Bundles = name, key != "", planned.Bundles
	id, err := in.start(start)
	if err != nil {
		return err
	}
	return in.followRun(runs, id)
}

// owesReport reports whether an ended run had these same tasks, and its end has gone unreported.
func (in *invocation) owesReport(runs *dagrun.Store, id schemas.ID, planned schemas.DAGPlanned) (bool, error) {
	if id == 0 {
		return false, nil
	}
	state, err := in.stack.Executions.Status(in.ctx, id)
	if err != nil || !in.isUnreported(state) {
		return false, err
	}
	return runs.HasTasksOf(in.ctx, id, planned.Plan)
}

func dryRunDAG(in *invocation) error {
	loaded, err := in.loadWorkspace(in.workspaceDir(), in.flags.String("infra"))
	if err != nil {
		return err
	}
	in.report(struct {
		DryRun bool `json:"dry_run"`
	}{true}, func() { in.progress("dry run of %d tasks: nothing is started", len(loaded.Graph.Actions)) })
	return in.reportOutline(shownGraph{infra: loaded.Infra, graph: loaded.Graph})
}

// maxTreeLines is the longest tree that ends a run in full.
const maxTreeLines = 300

// followRun shows a run's progress until it ends or waits for an operator, and then its tasks.
func (in *invocation) followRun(runs *dagrun.Store, id schemas.ID) error {
	in.report(executionReport{ID: id, Status: schemas.StatusRunning}, nil)
	if in.flags.Bool("no-wait") {
		state, err := in.stack.Executions.Status(in.ctx, id) // one that it attached to may have ended
		if err != nil {
			return err
		}
		in.report(executionReport{id, state.Status, state.Waits}, func() { in.say("%s", id) })
		in.warnOfNoWorker("kedge wait " + id.String())
		return nil
	}
	in.markUnreported(id)
	run, err := runs.Open(in.ctx, id)
	if err != nil {
		return err
	}
	progress := watchRun(in, run)
	state, err := in.carryOn(id, progress.observe)
	progress.stop()
	if err != nil {
		return err
	}
	reports, err := reportsOf(in.ctx, run)
	if err != nil {
		return err
	}
	in.reportTasks(shownGraph{infra: run.Infra, graph: &run.Graph, run: id, reports: reports}, maxTreeLines)
	return in.conclude(state)
}
