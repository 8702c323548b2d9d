package agent_test

import (
	"context"
	"encoding/json"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/agent/archive"
	"github.com/kedgeworks/kedge/tests/harness"
)

const (
	swarmVariable = "KEDGE_TEST_SWARM"
	// swarmSize bounds the agents in a process, because starting a command costs
	// time for every open file of its parent, which a real host would not pay.
	swarmSize = 250
	// Go holds a processor until a command has started. With as few as there are
	// cores, two hosts that start commands would stall all the others.
	swarmThreads = "GOMAXPROCS=16"
)

type swarmMember struct {
	Config agent.Config
	Driver archive.Driver
}

func TestMain(m *testing.M) {
	if os.Getenv(swarmVariable) != "" {
		runSwarm()
		return
	}
	m.Run()
}

// runSwarm runs the agents that standard input lists, until it closes.
func runSwarm() {
	var members []swarmMember
	if err := json.NewDecoder(os.Stdin).Decode(&members); err != nil {
		log.Fatal(err)
	}
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	for _, member := range members {
		member.Config.Driver, member.Config.Log = member.Driver, logger
		go func() { log.Fatal(agent.Run(context.Background(), member.Config)) }()
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// startSwarms runs the hosts' agents in copies of this program, and waits until all have enrolled.
func startSwarms(t testing.TB, hosts []*harness.Agent) {
	for some := range slices.Chunk(hosts, swarmSize) {
		var members []swarmMember
		for _, host := range some {
			member := swarmMember{Config: host.Config()}
			member.Driver, member.Config.Driver, member.Config.Log = member.Config.Driver.(archive.Driver), nil, nil
			members = append(members, member)
		}
		command := exec.Command(os.Args[0])
		command.Env = []string{swarmVariable + "=1", swarmThreads}
		input, err := command.StdinPipe()
		require.NoError(t, err)
		swarm := harness.StartProcess(t, command)
		require.NoError(t, json.NewEncoder(input).Encode(members))
		for _, host := range some {
			swarm.Await(host.Name+" has enrolled", func() bool { return host.Has("state/host.pem") })
		}
	}
}
