package cli

import "github.com/kedgeworks/kedge/internal/reconcile"

func init() {
	register(command{
		name: "cluster force-unlock", args: "ID", summary: "give up an apply that cannot be finished", flags: clusterFlags(actorFlag()),
		about: "A killed apply does not need this: the next one finishes it. It is for one whose graph no longer opens.\n" +
			"The ledger records whatever part was done. `kedge cluster status` shows the ID.",
		example: "kedge cluster force-unlock 380512947182034944 --config catalogue",
		run:     runClusterForceUnlock,
	})
}

func runClusterForceUnlock(in *invocation) error {
	return in.withCluster(func(root *reconcile.Root) error {
		err := in.takeTurn(func() error { return root.ForceUnlock(in.ctx, in.args[0], in.actingAs()) })
		in.report(struct {
			Removed bool `json:"lock_removed"`
		}{err == nil}, func() {
			if err == nil {
				in.say("%s no longer holds %s", in.args[0], root)
			}
		})
		return err
	})
}
