package workers

import (
	"context"
	"os"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/supervisor"
	"github.com/kedgeworks/kedge/internal/tasklog"
)

var commandsCapability = capability{declare: declareCommands}

// commands is the process's one runner, for DAG tasks and job tasks alike.
func (p *process) commands(ctx context.Context) (*command.Runner, error) {
	return shared(p, func() (*command.Runner, error) {
		logs, err := p.taskLogs(ctx)
		if err != nil {
			return nil, err
		}
		tier, err := p.results()
		if err != nil {
			return nil, err
		}
		config := p.Settings.Commands
		return &command.Runner{
			Dir: p.supervisorDir(), WAL: p.WAL, Logs: logs, Bundles: p.Source, OpenResult: tier.Open,
			Settings: command.Settings{
				Environ:         command.Inherit(os.Environ(), config.PassEnv...),
				SSH:             supervisor.SSHOptions{ConfigFile: config.SSHConfig, StateDir: config.SSHStateDir},
				ConnectPatience: config.SSHConnectTimeout,
				OutagePatience:  config.SSHOutageTimeout,
			},
		}, nil
	})
}

// taskLogs holds what commands print.
func (p *process) taskLogs(ctx context.Context) (*tasklog.Store, error) {
	return shared(p, func() (*tasklog.Store, error) { return tasklog.Open(ctx, p.Streams) })
}

func declareCommands(ctx context.Context, p *process) ([]string, error) {
	if _, err := p.taskLogs(ctx); err != nil {
		return nil, err
	}
	return []string{"stream " + tasklog.StreamName}, nil
}
