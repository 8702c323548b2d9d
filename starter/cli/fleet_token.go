package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/enrolment"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "fleet token", args: "HOST...", summary: "make one-time tokens with which hosts enrol", connects: true,
		about:   "For one host it prints the token alone, and for several a line of HOST TOKEN each.\nA token is shown only now, and replaces any that its host has not used.",
		example: "kedge fleet token web-1 --ttl 1h > token",
		flags:   []urfave.Flag{timeFlag("ttl", enrolment.TokenLifetime.String(), "let the tokens expire after `TIME`")},
		run:     runFleetToken,
	})
}

func runFleetToken(in *invocation) error {
	registry, err := in.openRegistry()
	if err != nil {
		return err
	}
	tokens, err := registry.Invite(in.ctx, in.args, in.duration("ttl"), actor())
	if err != nil {
		return err
	}
	in.report(schemas.Tokens{Tokens: tokens}, func() {
		for _, token := range tokens {
			if len(in.args) == 1 {
				in.say("%s", token.Token)
			} else {
				in.say("%s %s", token.Hostname, token.Token)
			}
		}
	})
	return nil
}

func (in *invocation) openRegistry() (*enrolment.Registry, error) {
	s, err := in.open(needLog)
	if err != nil {
		return nil, err
	}
	return enrolment.Open(in.ctx, s.WAL)
}
