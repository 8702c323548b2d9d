package cli

import (
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/resultgc"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "result gc", summary: "remove finished executions with their results and logs; a dry run unless --delete", connects: true,
		about: "An execution goes once it ended more than the retention and the grace ago, and no execution that stays refers to it.\n" +
			"If the log or a bucket cannot be read in full, nothing is removed.",
		example: "kedge result gc --retention 7d\nkedge result gc --retention 7d --delete\nkedge result gc --delete --schedule 24h",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "delete", Usage: "remove, and do not just report"},
			&urfave.StringFlag{Name: "retention", Value: schemas.DefaultRetention, Usage: "keep a finished execution for `TIME`"},
			&urfave.StringFlag{Name: "grace", Value: schemas.DefaultGrace, Usage: "and for `TIME` more"},
			&urfave.StringFlag{Name: "source-retention", DefaultText: "as long as the result", Usage: "drop a source after `TIME` and the grace, if its object is sound"},
			&urfave.StringFlag{Name: "schedule", Usage: "collect nothing now, and have Temporal do so every `TIME`; \"off\" ends that"},
		},
		run: runResultGC,
	})
}

func runResultGC(in *invocation) error {
	input := schemas.CollectInput{
		Delete: in.flags.Bool("delete"), Retention: in.flags.String("retention"), Grace: in.flags.String("grace"), SourceRetention: in.flags.String("source-retention"),
	}
	policy, err := resultgc.ParsePolicy(input)
	if err != nil {
		return exitWith(exitUsage, err)
	}
	if in.flags.IsSet("schedule") {
		return in.scheduleGC(in.flags.String("schedule"), input)
	}
	tier, err := in.resultTier()
	if err != nil {
		return err
	}
	s := in.stack
	logs, err := tasklog.Open(in.ctx, s.Streams)
	if err != nil {
		return err
	}
	collector := resultgc.Collector{Log: s.WAL, Executions: s.Executions, Source: s.Source, Logs: logs, Tier: tier}
	report, err := collector.Collect(in.ctx, policy, time.Now())
	in.report(report, func() {
		if err == nil || len(report.Candidates) > 0 {
			in.printCollection(report)
		}
	})
	return err
}

func (in *invocation) printCollection(report schemas.CollectReport) {
	var rows [][]string
	for _, c := range report.Candidates {
		rows = append(rows, []string{c.ID.String(), c.Workflow, when(c.EndedAt), fmt.Sprint(c.Objects), humanize.IBytes(uint64(c.Bytes))})
	}
	if len(rows) > 0 {
		in.table([]string{"EXECUTION", "WORKFLOW", "ENDED", "OBJECTS", "SIZE"}, rows)
	}
	verb := "removed"
	if report.DryRun {
		verb = "would remove"
	}
	in.say("%s %d of %s, %s, %s and %s (%s)",
		verb, len(rows), countOf(report.Scanned, "execution", "executions"), countOf(report.Objects, "object", "objects"),
		countOf(report.Sources, "source", "sources"), countOf(report.Bundles, "bundle", "bundles"), humanize.IBytes(uint64(report.Bytes)))
	in.say("kept %d open, %d within retention, %d within grace and %d referred to",
		report.SkippedLive, report.SkippedRetention, report.SkippedGrace, report.SkippedReferenced)
	if report.DryRun {
		in.progress("this was a dry run; --delete removes")
	}
}

func (in *invocation) scheduleGC(interval string, input schemas.CollectInput) (err error) {
	var every time.Duration
	if interval != "off" {
		if every, err = resultgc.ParseDuration("schedule", interval); err != nil || every < time.Second {
			return in.misuse("a schedule takes a time of 1s or more, such as 24h, or off")
		}
	}
	s, err := in.open(needTemporal)
	if err != nil {
		return err
	}
	outcome := "garbage collection is not scheduled"
	if every == 0 {
		err = resultgc.Unschedule(in.ctx, s.Temporal)
	} else {
		err = resultgc.Schedule(in.ctx, s.Temporal, every, input)
		if outcome = "garbage collection runs every " + interval + " while a worker is up"; !input.Delete {
			outcome += ", as a dry run; add --delete to remove"
		}
	}
	if err != nil {
		return fmt.Errorf("set the schedule %s: %w", schemas.CollectScheduleID, err)
	}
	in.report(struct {
		ID       string `json:"schedule_id"`
		Schedule string `json:"schedule"`
		DryRun   bool   `json:"dry_run"`
	}{schemas.CollectScheduleID, interval, !input.Delete}, func() { in.say("%s", outcome) })
	return nil
}
