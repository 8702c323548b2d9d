package cli

import (
	"context"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/workspace"
	"github.com/kedgeworks/kedge/schemas"
)

func init() { describeGroup("dag", "check, draw and run a workspace's graph of tasks") }

// workspaceFlags are --config, --infra and a command's own.
func workspaceFlags(own ...urfave.Flag) []urfave.Flag {
	infra := &urfave.StringFlag{Name: "infra", Usage: "use infra/`NAME`", DefaultText: "the only one"}
	return append([]urfave.Flag{workspaceFlag(), infra}, own...)
}

func workspaceFlag() urfave.Flag { return configFlag(".", "the workspace, `DIR`") }

func executionFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "execution", Usage: "use the graph and the state of the run `ID`"}
}

func (in *invocation) workspaceDir() string { return in.flags.String("config") }

func (in *invocation) loadWorkspace(dir, infra string) (*workspace.Workspace, error) {
	loaded, err := dagrun.Load(in.ctx, dir, infra)
	if err == nil {
		in.warn(loaded.Warnings...)
	}
	return loaded, err
}

func (in *invocation) workspaceRuns() (*dagrun.Store, error) {
	s, err := in.open(needLog)
	if err != nil {
		return nil, err
	}
	return dagrun.NewStore(s.WAL, s.Source, s.Executions), nil
}

// workspaceRun opens the run that an argument names.
func (in *invocation) workspaceRun(idText string) (*dagrun.Run, error) {
	id, err := in.executionID(idText)
	if err != nil {
		return nil, err
	}
	runs, err := in.workspaceRuns()
	if err != nil {
		return nil, err
	}
	return runs.Open(in.ctx, id)
}

// shownGraph is a graph as written, or else as a run has it, with a report for each task.
type shownGraph struct {
	infra   string
	graph   *dag.Graph
	run     schemas.ID
	reports []schemas.TaskReport
}

func (in *invocation) graphToShow() (shown shownGraph, err error) {
	if !in.flags.IsSet("execution") {
		loaded, err := in.loadWorkspace(in.workspaceDir(), in.flags.String("infra"))
		if err != nil {
			return shown, err
		}
		return shownGraph{infra: loaded.Infra, graph: loaded.Graph}, nil
	}
	run, err := in.workspaceRun(in.flags.String("execution"))
	if err != nil {
		return shown, err
	}
	if infra := in.flags.String("infra"); infra != "" && infra != run.Infra {
		return shown, diag.Errorf("unknown_infra", "execution %s ran the infra %q, not %q", run.ID, run.Infra, infra).WithRemedy("leave --infra out")
	}
	shown = shownGraph{infra: run.Infra, graph: &run.Graph, run: run.ID}
	shown.reports, err = reportsOf(in.ctx, run)
	return shown, err
}

func reportsOf(ctx context.Context, run *dagrun.Run) (reports []schemas.TaskReport, err error) {
	err = run.Read(ctx, func(record *dag.Record) { reports = record.Reports(time.Now()) })
	return reports, err
}
