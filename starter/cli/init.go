package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/resultgc"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "init", summary: "create or update the streams, the namespace, schedules and tables", connects: true,
		about:   "Run it before the first start and with each upgrade. It is safe to repeat, also while work goes on.",
		example: "NATS_URL=nats://nats:4222 TEMPORAL_ADDRESS=temporal:7233 kedge init",
		flags: []urfave.Flag{
			timeFlag("history-retention", "7d", "if it creates the Temporal namespace, keep histories there for `TIME`"),
			&urfave.StringFlag{
				Name: "gc-schedule", EnvVars: []string{"KEDGE_GC_SCHEDULE"}, DefaultText: "leave it as it is",
				Usage: "remove old executions every `TIME`, as `kedge result gc --delete` does; \"off\" ends that",
			},
			&urfave.StringFlag{Name: "gc-retention", EnvVars: []string{"KEDGE_GC_RETENTION"}, Value: schemas.DefaultRetention, Usage: "on that schedule, keep a finished execution for `TIME`"},
		},
		run: runInit,
	})
}

func runInit(in *invocation) error {
	collection := schemas.CollectInput{Delete: true, Retention: in.flags.String("gc-retention"), Grace: schemas.DefaultGrace}
	if _, err := resultgc.ParsePolicy(collection); err != nil {
		return exitWith(exitUsage, err)
	}
	s, err := in.openWith(needTemporal, stack.Options{Reconcile: true})
	if err != nil {
		return err
	}
	if err := s.Streams.Replicate(in.ctx); err != nil {
		return err
	}
	declared, err := s.DeclareNamespace(in.ctx, in.duration("history-retention"))
	if err == nil {
		var more []string
		more, err = in.host.Declare(in.ctx, s)
		declared = append(declared, more...)
	}
	in.report(struct {
		Declared []string `json:"declared"`
		Replicas int      `json:"replicas"`
	}{append([]string{}, declared...), s.Streams.Replicas()}, func() {
		for _, thing := range declared {
			in.say("ready: %s", thing)
		}
	})
	if every := in.flags.String("gc-schedule"); every != "" && err == nil {
		return in.scheduleGC(every, collection)
	}
	return err
}
