package cli

import "github.com/kedgeworks/kedge/internal/reconcile"

func init() {
	register(command{
		name: "cluster import", args: "[DIR]", summary: "record the declared graphs that exist already", flags: clusterFlags(actorFlag()),
		about:   "It is safe to repeat, and writes nothing where there is nothing to adopt. An apply does not need it.",
		example: "kedge cluster import --config catalogue",
		run:     runClusterImport,
	})
}

func runClusterImport(in *invocation) error {
	directory, err := in.readCluster()
	if err != nil {
		return err
	}
	return in.withRoot(directory.Storage, func(root *reconcile.Root) error {
		var survey reconcile.Survey
		err := in.takeTurn(func() (err error) {
			survey, err = root.Import(in.ctx, &directory.Config, in.actingAs())
			return err
		})
		return in.reportSurvey(root, survey, err)
	})
}
