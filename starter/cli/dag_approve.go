package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	const about = "TASK may be left out while only one approval waits."
	flags := func() []urfave.Flag {
		return []urfave.Flag{
			&urfave.StringFlag{Name: "comment", Usage: "record `TEXT` with the answer"},
			actorFlag(),
		}
	}
	register(command{
		name: "dag approve", args: "ID [TASK]", summary: "let a run pass an approval node", about: about, connects: true,
		example: "kedge dag approve 380512947182034944 release::sign-off --comment 'the canary is healthy'",
		flags:   flags(),
		run:     func(in *invocation) error { return runDAGAnswer(in, schemas.Answer{Approved: true}) },
	})
	register(command{
		name: "dag reject", args: "ID [TASK]", summary: "fail an approval node", about: about, connects: true,
		example: "kedge dag reject 380512947182034944 --comment 'errors are rising'",
		flags:   flags(),
		run:     func(in *invocation) error { return runDAGAnswer(in, schemas.Answer{}) },
	})
}

func runDAGAnswer(in *invocation, answer schemas.Answer) error {
	run, err := in.workspaceRun(in.args[0])
	if err != nil {
		return err
	}
	answer.Actor, answer.Comment = in.actingAs(), in.flags.String("comment")
	if len(in.args) > 1 {
		answer.Task = in.args[1]
	}
	if answer, err = run.Answer(in.ctx, answer); err != nil {
		return err
	}
	in.report(struct {
		ID schemas.ID `json:"execution_id"`
		schemas.Answer
	}{run.ID, answer}, func() {
		in.say("%s was %s", answer.Task, dagrun.DescribeAnswer(answer))
		in.progress("`kedge wait %s` carries on with the run", run.ID)
	})
	return nil
}
