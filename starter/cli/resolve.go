package cli

import (
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "resolve", args: "URN", summary: "settle a step that is in doubt", connects: true,
		about: "A step is in doubt when nobody can tell whether its effect happened. Find out, then say:\n" +
			"  done    it happened\n  failed  count it as a failure\n  retry   it did not happen, or may safely happen again",
		example: "kedge resolve noetl://default/default/results/380512947182034944/migrate/0/0/1 --as done",
		flags:   []urfave.Flag{&urfave.StringFlag{Name: "as", Usage: "the `VERDICT`: done, failed or retry"}},
		run:     runResolve,
	})
}

func runResolve(in *invocation) error {
	urn, err := in.urn(in.args[0])
	if err != nil {
		return err
	}
	verdict := schemas.Resolution(strings.ToLower(in.flags.String("as")))
	if verdict != schemas.ResolveDone && verdict != schemas.ResolveFailed && verdict != schemas.ResolveRetry {
		return in.misuse("--as must be done, failed or retry")
	}
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	if _, err := barrier.Resolve(in.ctx, s.WAL, urn, verdict, actor()); err != nil {
		return err
	}
	in.report(struct {
		ID  schemas.ID         `json:"execution_id"`
		URN schemas.URN        `json:"urn"`
		As  schemas.Resolution `json:"resolved_as"`
	}{urn.Execution, urn, verdict}, func() {
		in.say("resolved %s as %s; `kedge wait %s` carries on with the execution", urn.Step, verdict, urn.Execution)
	})
	return nil
}
