package cli

import (
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet identities", summary: "list the hosts and operators that are invited, enrolled or revoked", connects: true,
		example: "kedge fleet identities",
		run:     runFleetIdentities,
	})
}

func runFleetIdentities(in *invocation) error {
	registry, err := in.openRegistry()
	if err != nil {
		return err
	}
	identities, err := registry.List(in.ctx)
	if err != nil {
		return err
	}
	in.report(schemas.Identities{Identities: identities}, func() {
		var rows [][]string
		for _, id := range identities {
			until := ""
			if !id.ExpiresAt.IsZero() {
				until = when(id.ExpiresAt)
			}
			rows = append(rows, []string{id.Role, id.Name, id.Status, until, id.Reason})
		}
		in.table([]string{"ROLE", "NAME", "STATUS", "UNTIL", "REASON"}, rows)
	})
	return nil
}
