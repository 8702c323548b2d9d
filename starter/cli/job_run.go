package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/snowflake"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	defaults := job.NewSpec()
	register(command{
		name: "job run", args: "-- CMD...", summary: "run a command as a job, and print its output", connects: true,
		about: "The job runs here if any worker could ever fit it, and otherwise on a peer with room.\n" +
			"No shell reads CMD, and it gets none of your environment. Ctrl-C leaves the job running.",
		example: "kedge job run -- echo hello\nkedge job run --name train --gpu H100x8 --max-retries 2 -- python train.py",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "name", Usage: "call the job `NAME`, which is free again once it has ended"},
			&urfave.IntFlag{Name: "replicas", Value: defaults.Replicas, Usage: "run `N` tasks"},
			&urfave.StringFlag{Name: "cpu", Value: "0.1", Usage: "reserve so many `CORES` for each task"},
			&urfave.StringFlag{Name: "memory", Value: job.FormatBytes(defaults.Resources.MemoryBytes), Usage: "reserve `SIZE` of memory for each task"},
			&urfave.StringFlag{Name: "gpu", Usage: "reserve `DEVICES` for each task: H100x8, A100 or 2"},
			&urfave.StringSliceFlag{Name: "constraint", Usage: "run only on workers where `RULE` holds: k=v, k=a,b, k!=v, k>=n, k or !k"},
			&urfave.StringFlag{Name: "priority", Value: string(defaults.Priority), Usage: "the `BAND`: production, interactive or batch"},
			&urfave.IntFlag{Name: "max-retries", Usage: "run a failed task again up to `N` times"},
			&urfave.IntFlag{Name: "max-preemptions", Value: defaults.MaxPreemptions, Usage: "run an evicted task again up to `N` times"},
			timeFlag("timeout", "", "end the job if a task runs for longer than `TIME`"),
			timeFlag("scheduling-timeout", "", "give up if no task has started after `TIME`"),
			&urfave.BoolFlag{Name: "gang", Usage: "place all tasks at once or none, and restart them together"},
			&urfave.StringFlag{Name: "gang-by", Usage: "a gang on workers that share one value of the attribute `KEY`"},
			&urfave.StringSliceFlag{Name: "port", Usage: "give each task a port, in $KEDGE_PORT_<`NAME`>"},
			&urfave.StringSliceFlag{Name: "env", Aliases: []string{"e"}, Usage: "set `NAME=VALUE` for the command; it is stored in the clear", KeepSpace: true},
			&urfave.StringFlag{Name: "output", Usage: "read standard output as `FORMAT`: text (the default), json or jsonl"},
			&urfave.StringFlag{Name: "cluster", Usage: "run on `PEER`, or only here with local"},
			&urfave.BoolFlag{Name: "no-wait", Usage: "print the job's id once it is recorded"},
		},
		run: runJobRun,
	})
}

func runJobRun(in *invocation) error {
	spec, err := in.jobSpec()
	if err != nil {
		return in.misuse("%s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	input, err := in.jobInput()
	if err != nil {
		return in.misuse("%v", err)
	}
	link, err := in.jobs(needWorker)
	if err != nil {
		return err
	}
	run, err := jobstore.Launcher{Jobs: link.Jobs, Executions: in.stack.Launcher}.Run(in.ctx, spec, input)
	if run == nil {
		return err
	} else if err != nil {
		in.warn(diag.Warnf("job_not_started", "the job is recorded, and left for the bridge to start: %v", err))
	}
	status, err := link.Jobs.Status(in.ctx, run)
	if err != nil {
		return err
	}
	if in.flags.Bool("no-wait") {
		in.report(status, func() { in.say("%s", run.ID) })
		in.warnOfNoWorker("kedge job wait " + string(run.ID))
		return nil
	}
	submitted := status
	in.progress("submitted job %s", run.ID)
	if in.json {
		status, err = in.followJob(link, run, nil)
	} else {
		logs := newJobLogs(link, run)
		status, err = logs.print(in, true)
	}
	if err != nil {
		// Reports merge, so an earlier one would leave its reason in the final one.
		in.report(submitted, nil)
		return err
	}
	return in.concludeJob(status)
}

func (in *invocation) jobInput() (input schemas.JobInput, err error) {
	input = schemas.JobInput{ExecutionID: snowflake.New(), Submitter: jobSubmitter(), Cluster: in.flags.String("cluster")}
	id, err := job.Resolve(jobBase(), cmp.Or(in.flags.String("name"), job.GeneratedName(input.ExecutionID)))
	if input.Name = string(id); err == nil && insideTask() {
		input.Parent, err = job.ParseAttempt(os.Getenv(job.EnvAttempt))
	}
	return input, err
}

func (in *invocation) jobSpec() (schemas.JobSpec, error) {
	flags, spec := in.flags, job.NewSpec(in.args...)
	spec.Replicas, spec.MaxRetries, spec.MaxPreemptions = flags.Int("replicas"), flags.Int("max-retries"), flags.Int("max-preemptions")
	spec.Priority, spec.Output = schemas.Band(strings.ToLower(flags.String("priority"))), schemas.Format(strings.ToLower(flags.String("output")))
	spec.Ports, spec.GangBy = flags.StringSlice("port"), flags.String("gang-by")
	spec.TimeoutMS, spec.SchedulingTimeoutMS = in.milliseconds("timeout"), in.milliseconds("scheduling-timeout")
	spec.Gang = flags.Bool("gang") || spec.GangBy != ""

	var problems [3]error
	spec.Resources.MilliCPU, problems[0] = job.ParseCPU(flags.String("cpu"))
	spec.Resources.MemoryBytes, problems[1] = job.ParseMemory(flags.String("memory"))
	if gpu := flags.String("gpu"); gpu != "" {
		spec.GPUVariant, spec.Resources.GPUs, problems[2] = job.ParseGPU(gpu)
	}
	if err := errors.Join(problems[:]...); err != nil {
		return spec, err
	}
	for _, text := range flags.StringSlice("constraint") {
		constraint, err := job.ParseConstraint(text)
		if err != nil {
			return spec, err
		}
		spec.Constraints = append(spec.Constraints, constraint)
	}
	spec.Env = map[string]string{}
	for _, entry := range flags.StringSlice("env") {
		name, value, found := strings.Cut(entry, "=")
		if !found {
			return spec, fmt.Errorf("--env %q is not NAME=VALUE", entry)
		}
		spec.Env[name] = value
	}
	return spec, job.CheckSpec(spec)
}
