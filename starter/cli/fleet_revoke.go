package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet revoke", args: "NAME", summary: "end every certificate and unused token of a host or an operator", connects: true,
		about:   "Every API server refuses the next request. The host keeps its release, and can enrol again with a new token.",
		example: "kedge fleet revoke web-1 --reason retired",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "operator", Usage: "NAME is an operator, not a host"},
			&urfave.StringFlag{Name: "reason", Usage: "record why, as `TEXT`"},
		},
		run: runFleetRevoke,
	})
}

func runFleetRevoke(in *invocation) error {
	revocation := schemas.Revocation{Role: string(pki.Host), Name: in.args[0], Reason: in.flags.String("reason")}
	if in.flags.Bool("operator") {
		revocation.Role = string(pki.Operator)
	}
	registry, err := in.openRegistry()
	if err != nil {
		return err
	}
	if err := registry.Revoke(in.ctx, revocation, actor()); err != nil {
		return err
	}
	in.report(revocation, func() { in.say("revoked %s %s", revocation.Role, revocation.Name) })
	return nil
}
