package harness

import (
	"context"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/agent/archive"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

// Agent is one host of a Site.
type Agent struct {
	// Process is the kedge-agent that was started last. It is nil in a swarm.
	*Process
	Name string
	// Dir is the host's own directory. Its hooks and probes know it as $HOST_DIR.
	Dir   string
	Token string
	// Args and Env are added to kedge-agent's.
	Args, Env []string

	site *Site
}

// Host returns a host that has no token and no agent yet.
func (s *Site) Host(name string) *Agent {
	s.k.t.Helper()
	a := &Agent{Name: name, Dir: filepath.Join(s.HostsDir, name), site: s}
	require.NoError(s.k.t, os.MkdirAll(a.Dir, 0o755))
	return a
}

// Invite returns hosts that have a token each, and no agent yet.
func (s *Site) Invite(names ...string) (hosts []*Agent) {
	s.k.t.Helper()
	tokens := map[string]string{}
	for _, token := range Decode[schemas.Tokens](s.k.OK(append([]string{"fleet", "token", "--json"}, names...)...)).Tokens {
		tokens[token.Hostname] = token.Token
	}
	for _, name := range names {
		host := s.Host(name)
		host.Token = tokens[name]
		hosts = append(hosts, host)
	}
	return hosts
}

// Agents starts a kedge-agent for each host, and waits until all have enrolled.
func (s *Site) Agents(names ...string) []*Agent {
	s.k.t.Helper()
	agents := s.Invite(names...)
	for _, a := range agents {
		a.Start()
	}
	for _, a := range agents {
		a.AwaitLog("msg=enrolled")
	}
	return agents
}

// Swarm runs an agent for each host inside this process, and waits until all have enrolled.
func (s *Site) Swarm(names ...string) []*Agent {
	s.k.t.Helper()
	agents := s.Invite(names...)
	for some := range slices.Chunk(agents, 200) {
		for _, a := range some {
			a.Embed(a.Config())
		}
		for _, a := range some {
			testkit.Eventually(s.k.t, a.Name+" has enrolled", func() bool { return a.Has("state/host.pem") })
		}
	}
	return agents
}

// Start starts kedge-agent, for the first time or again. It does not wait.
func (a *Agent) Start() {
	s := a.site
	s.k.t.Helper()
	cmd := exec.Command(Binary(s.k.t, "kedge-agent"), append([]string{
		"run", "--server", s.API, "--hostname", a.Name, "--trust", s.TrustFile, "--ca", s.CAFile,
		"--state-dir", a.Path("state"), "--root", a.Path("root"), "--source", s.Releases,
	}, a.Args...)...)
	cmd.Env = slices.Concat(s.k.Environ(), []string{"HOST_DIR=" + a.Dir, "KEDGE_AGENT_TOKEN=" + a.Token}, a.Env)
	a.Process = StartProcess(s.k.t, cmd)
}

// Config is the host's settings, for Embed.
func (a *Agent) Config() agent.Config {
	s := a.site
	return agent.Config{
		Hostname: a.Name, Server: s.API, StateDir: a.Path("state"), TrustFile: s.TrustFile, CAFile: s.CAFile, Token: a.Token,
		Driver: archive.Driver{Root: a.Path("root"), Source: s.Releases},
		Env:    append([]string{"PATH=" + os.Getenv("PATH"), "HOST_DIR=" + a.Dir}, a.Env...),
		Log:    slog.New(slog.DiscardHandler),
	}
}

// Embed runs the host's agent inside this process, until stop is called or the test ends.
func (a *Agent) Embed(config agent.Config) (stop func()) {
	t := a.site.k.t
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, agent.Run(ctx, config), "the agent of %s", a.Name) })
	t.Cleanup(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

// Path names a file in the host's directory.
func (a *Agent) Path(name string) string { return filepath.Join(a.Dir, name) }

// Has reports whether the host's directory holds a file.
func (a *Agent) Has(name string) bool {
	_, err := os.Stat(a.Path(name))
	return err == nil
}

// Touch makes a file in the host's directory, for a hook or a probe to find.
func (a *Agent) Touch(name string) {
	a.site.k.t.Helper()
	require.NoError(a.site.k.t, os.WriteFile(a.Path(name), nil, 0o644))
}

// Activations lists every run of a Release's hook on the host, as "activate NAME" or "rollback NAME".
func (a *Agent) Activations() []string {
	log, err := os.ReadFile(a.Path("activations"))
	if err != nil || len(log) == 0 {
		return nil
	}
	return strings.Split(strings.TrimSpace(string(log)), "\n")
}

// State is what the agent has saved.
func (a *Agent) State() agent.State {
	a.site.k.t.Helper()
	state, err := agent.ReadState(a.Path("state"))
	require.NoError(a.site.k.t, err)
	return state
}

// AwaitState waits until the host's own record of a release is in a state.
func (a *Agent) AwaitState(release string, want schemas.HostState) {
	a.site.k.t.Helper()
	testkit.Eventually(a.site.k.t, a.Name+" is "+string(want), func() bool {
		record := a.State().Record
		return record != nil && record.Host.Target == release && record.Host.State == want
	})
}
