package cli

import "github.com/kedgeworks/kedge/internal/reconcile"

func init() {
	register(command{
		name: "cluster refresh", args: "[DIR]", summary: "record missing or altered blobs and graphs in the ledger", flags: clusterFlags(actorFlag()),
		about:   "It also finishes an interrupted apply, and erases dropped data whose time is up. The next apply heals the drift.",
		example: "kedge cluster refresh --config catalogue",
		run:     runClusterRefresh,
	})
}

func runClusterRefresh(in *invocation) error {
	return in.withCluster(func(root *reconcile.Root) error {
		var survey reconcile.Survey
		err := in.takeTurn(func() (err error) {
			survey, err = root.Refresh(in.ctx, in.actingAs())
			return err
		})
		return in.reportSurvey(root, survey, err)
	})
}
