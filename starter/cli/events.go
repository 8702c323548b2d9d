package cli

import (
	"fmt"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "events", args: "ID", summary: "print an execution's chain of events", connects: true,
		example: "kedge events 380512947182034944 --follow",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on until the execution ends"},
			&urfave.BoolFlag{Name: "all-chains", Usage: "add its other chains, such as a rollout's one for each host"},
		},
		run: runEvents,
	})
}

func runEvents(in *invocation) error {
	s, id, err := in.findExecution(in.args[0])
	if err != nil {
		return err
	}
	filter, read := wal.OfChain(schemas.MainChain(id)), s.WAL.Scan
	if in.flags.Bool("all-chains") {
		filter = wal.OfExecution(id)
	}
	following := in.flags.Bool("follow")
	if following {
		read = s.WAL.Follow
	}
	events := []schemas.Event{}
	err = read(in.ctx, filter, 0, func(event schemas.Event) error {
		if in.json {
			events = append(events, event)
		} else {
			in.say("%s", eventLine(event))
		}
		if following && event.IsMain() && event.Type.IsTerminal() {
			return wal.ErrStop
		}
		return nil
	})
	in.report(struct {
		ID     schemas.ID      `json:"execution_id"`
		Events []schemas.Event `json:"events"`
	}{id, events}, nil)
	return err
}

func eventLine(event schemas.Event) string {
	previous, about := "(root)", ""
	if event.PrevID != 0 {
		previous = event.PrevID.String()
	}
	if !event.IsMain() {
		about = "[" + event.Name + "] "
	}
	if !event.URN.IsZero() {
		about += stepLabel(event.URN)
	}
	return fmt.Sprintf("%s  %s <- %-*s  %-20s %s",
		event.Time.Local().Format(time.TimeOnly+".000"), event.ID, len(event.ID.String()), previous, event.Type, terminal.Safe(about))
}
