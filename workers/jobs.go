package workers

import (
	"context"
	"os"
	"path/filepath"

	jobactivities "github.com/kedgeworks/kedge/activities/job"
	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/peerapi"
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/internal/pool"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/schemas"
	jobworkflows "github.com/kedgeworks/kedge/workflows/job"
)

var jobsCapability = capability{
	workflows: map[string]any{schemas.WorkflowJob: jobworkflows.Job, schemas.WorkflowFederatedHandoff: jobworkflows.FederatedHandoff},
	worker:    wireJobsWorker, bridge: wireJobsBridge, api: wireJobsAPI,
}

func (p *process) peers(ctx context.Context) (*peerlink.Link, error) {
	return shared(p, func() (*peerlink.Link, error) { return peerlink.Open(ctx, p.Stack) })
}

func wireJobsWorker(ctx context.Context, p *process) error {
	advert, err := pool.NewAdvert(p.Settings.Pool, p.barrier.Machine(), p.Settings.Jobs)
	if err != nil {
		return err
	}
	link, err := p.peers(ctx)
	if err != nil {
		return err
	}
	commands, err := p.commands(ctx)
	if err != nil {
		return err
	}
	env, err := taskEnv(p.Settings)
	if err != nil {
		return err
	}
	p.register(&jobactivities.Activities{Jobs: link.Jobs, Peers: link, Barrier: p.barrier, Commands: commands, TaskEnv: env})

	member := &pool.Member{
		Jobs: link.Jobs, Conn: p.Streams.NATS, Advert: advert, StopAttempt: jobactivities.Stopper(commands),
		// A command that stands in for `kedge dev` must not take back what that offered.
		Modest: p.roles.Brief && !p.Settings.DescribesWorker(),
	}
	leave, err := member.Join(ctx)
	if err != nil {
		return err
	}
	p.onStop(leave)
	if !p.roles.Brief {
		p.onStop(member.Retire)
	}
	p.loop("pool member", member.Stay)
	return nil
}

// taskEnv lets a task run `kedge` against this cluster's log. The way there is
// in a private file, since tasks often print their environment.
func taskEnv(config *settings.Settings) (map[string]string, error) {
	connection := map[string]string{"data_dir": config.DataDir, "bucket": config.Bucket, "nats_url": config.NATSURL}
	for key, file := range map[string]string{"nats_creds": config.NATSCreds, "nats_ca": config.NATSCA, "nats_cert": config.NATSCert, "nats_key": config.NATSKey} {
		if absolute, err := filepath.Abs(file); file != "" && err == nil {
			connection[key] = absolute
		}
	}
	path, content := config.Path("task-config.json"), schemas.MustJSON(connection)
	if written, _ := os.ReadFile(path); string(written) != string(content) {
		if err := atomicfile.Write(path, content, 0o600); err != nil {
			return nil, err
		}
	}
	program, err := os.Executable()
	return map[string]string{settings.FileEnv: path, "KEDGE_BIN": program}, err
}

func wireJobsBridge(ctx context.Context, p *process) error {
	link, err := p.peers(ctx)
	if err != nil {
		return err
	}
	keeper := jobactivities.Keeper{Jobs: link.Jobs, Executions: p.Executions, Peers: link, Conn: p.Streams.NATS, Logger: p.Logger}
	p.consume(jobstore.Launcher{Jobs: link.Jobs, Executions: p.Launcher}.Submissions())
	p.loop("job clock", keeper.Tend)
	p.loop("job reaper", keeper.Reap)
	p.loop("roll call", pool.RollCall{Jobs: link.Jobs, Conn: p.Streams.NATS}.Run)
	p.loop("peer sync", link.Follow)
	return nil
}

func wireJobsAPI(ctx context.Context, p *process) error {
	link, err := p.peers(ctx)
	if err != nil {
		return err
	}
	tier, err := p.results()
	if err != nil {
		return err
	}
	server := &peerapi.Server{
		Streams: p.Streams, WAL: p.WAL, Executions: p.Executions, Jobs: link.Jobs, Logs: link.Logs, Results: tier, Key: link.Key, Logger: p.Logger,
		Launch: jobstore.Launcher{Jobs: link.Jobs, Executions: p.Launcher}.Launch,
	}
	server.Register(p.routes)
	return nil
}
