package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	register(command{
		name: "cluster rollback", args: "REVISION", summary: "apply the content of an earlier revision", connects: true,
		about: "REVISION is a number, or \"previous\". This is an ordinary apply: it makes a new revision, and what it drops needs an approval.\n" +
			"It restores no rows and edits no files, so the next apply of the directory undoes it.",
		flags:   clusterFlags(actorFlag(), &urfave.BoolFlag{Name: "dry-run", Usage: "only show the plan"}),
		example: "kedge cluster rollback 3 --config catalogue",
		run:     runClusterRollback,
	})
}

func runClusterRollback(in *invocation) (err error) {
	request := cluster.Request{Version: cluster.FormatVersion, Rollback: in.args[0]}
	if request.Storage, err = reconcile.Locate(in.configDir()); err != nil {
		return err
	}
	if request.ConfigDir, err = reconcile.Canonical(in.configDir()); err != nil {
		return err
	}
	if in.flags.Bool("dry-run") {
		_, err = in.showPlan(request)
		return err
	}
	return in.applyCluster(request)
}
