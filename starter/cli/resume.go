package cli

import (
	"cmp"
	"os"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "resume", args: "ID", summary: "run what a failed or cancelled workspace run left undone", connects: true,
		about: "It reads the workspace again, and starts a child execution. That adopts each task that succeeded,\n" +
			"unless its definition has changed. If the run was resumed before, it goes on from the newest.",
		example: "kedge resume 380512947182034944\nkedge resume 380512947182034944 --rerun serve::start",
		flags: []urfave.Flag{
			configFlag("", "read the workspace from `DIR` (default: where the run found it)"),
			&urfave.StringSliceFlag{Name: "rerun", Usage: "run the task or formula `NAME` again, even though it succeeded"},
			&urfave.BoolFlag{Name: "rerun-in-doubt", Usage: "also run the tasks that may have happened"},
			&urfave.BoolFlag{Name: "no-wait", Usage: "return once the run has started"},
		},
		run: runResume,
	})
}

func runResume(in *invocation) error {
	asked, err := in.workspaceRun(in.args[0])
	if err != nil {
		return err
	}
	runs, err := in.workspaceRuns()
	if err != nil {
		return err
	}
	id, ended, err := runs.Newest(in.ctx, asked.ID)
	switch {
	case err != nil:
		return err
	case ended == nil:
		in.progress("attached to execution %s, which has not ended", id)
		return in.followRun(runs, id)
	case ended.Status == schemas.StatusSucceeded && len(in.flags.StringSlice("rerun")) == 0:
		if id == asked.ID {
			return diag.Errorf("nothing_to_resume", "execution %s succeeded", id).WithRemedy("`kedge dag run` runs everything again, and --rerun NAME a part")
		}
		in.progress("execution %s has resumed it already", id)
		return in.followRun(runs, id)
	case id != asked.ID:
		in.progress("execution %s has resumed it already; going on from there", id)
	}
	start, err := in.resumption(runs, id)
	if err != nil {
		return err
	}
	if id, err = in.start(start); err != nil {
		return err
	}
	in.report(struct {
		Parent schemas.ID `json:"parent_execution_id"`
	}{start.Parent}, nil)
	return in.followRun(runs, id)
}

// resumption describes the run that resumes an ended one.
func (in *invocation) resumption(runs *dagrun.Store, id schemas.ID) (start schemas.Start, err error) {
	earlier, err := runs.Open(in.ctx, id)
	if err != nil {
		return start, err
	}
	input := schemas.WorkspaceRunInput{
		ConfigDir: cmp.Or(in.flags.String("config"), earlier.Dir), Infra: earlier.Infra, Actor: actor(),
		Resumes: id, Rerun: in.flags.StringSlice("rerun"), RerunInDoubt: in.flags.Bool("rerun-in-doubt"),
	}
	if err := earlier.CheckResumable(in.ctx, input.RerunInDoubt); err != nil {
		return start, err
	}
	if other, open, err := runs.Latest(in.ctx, dagrun.Name(earlier.Dir, earlier.Infra)); err != nil {
		return start, err
	} else if open {
		return start, diag.Errorf("run_in_progress", "execution %s is running this infra", other).WithRemedy("wait for it, or cancel it")
	}
	planned, shape := earlier.Planned, &earlier.Shape
	if _, err := os.Stat(earlier.Dir); err != nil && !in.flags.IsSet("config") {
		in.warn(diag.Pos{Path: earlier.Dir}.Warnf("workspace_not_here", "this directory is not here, so the run's own snapshot is used").
			WithRemedy("to bring changes in, name the workspace with --config"))
	} else {
		loaded, err := in.loadWorkspace(input.ConfigDir, input.Infra)
		if err != nil {
			return start, err
		}
		if planned, err = runs.PutPlan(in.ctx, loaded, in.settings.DataDir); err != nil {
			return start, err
		}
		input.ConfigDir, shape = loaded.Dir, &loaded.Graph.Shape
	}
	input.Plan = planned.Plan
	start = dag.Describe(input)
	start.Name, start.Once, start.Bundles, start.Uses = dagrun.ResumptionName(id), true, planned.Bundles, earlier.Lineage()
	return start, dagrun.CheckRerun(shape, input.Rerun)
}
