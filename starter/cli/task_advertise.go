package cli

import (
	"context"
	"os"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
)

func init() {
	register(command{
		name: "task advertise", args: "NAME ADDRESS", summary: "from inside a task, hold an endpoint's lease", connects: true,
		about:   "It renews the lease at a third of its term until it is stopped, so run it in the background.\n`kedge job describe` shows the endpoint, also on the cluster that sent the job.",
		example: `"$KEDGE_BIN" task advertise web "$(hostname):$KEDGE_PORT_HTTP" &`,
		flags:   []urfave.Flag{timeFlag("lease", job.DefaultLease.String(), "let the endpoint outlast its last renewal by `TIME`")},
		run:     runTaskAdvertise,
	})
}

const maxEndpointAddress = 256

func runTaskAdvertise(in *invocation) error {
	name, address, term := in.args[0], in.args[1], in.duration("lease")
	id, notTask := job.ParseID(os.Getenv(job.EnvJobID))
	attempt, noAttempt := job.ParseAttempt(os.Getenv(job.EnvAttempt))
	switch err := job.CheckName("endpoint", name); {
	case notTask != nil || noAttempt != nil:
		return in.misuse("only a job's task can advertise an endpoint")
	case err != nil:
		return in.misuse("%v", err)
	case len(address) > maxEndpointAddress:
		return in.misuse("the address must be at most %d characters", maxEndpointAddress)
	case term < job.MinLease || term > job.MaxLease:
		return in.misuse("--lease must be from %s to %s", job.MinLease, job.MaxLease)
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	for renewals := time.Tick(job.RenewAfter(term)); ; {
		if err := link.Jobs.Lease(in.ctx, id, attempt, name, address, term); diag.Holds(err) {
			return err
		} else if err != nil && in.ctx.Err() == nil {
			in.progress("could not renew the lease of %s, and will try again: %v", name, err)
		}
		select {
		case <-renewals:
		case <-in.ctx.Done():
			leaving, giveUp := context.WithTimeout(context.WithoutCancel(in.ctx), 2*time.Second)
			defer giveUp()
			_ = link.Jobs.Lease(leaving, id, attempt, name, address, 0) // or else it expires
			return nil
		}
	}
}
