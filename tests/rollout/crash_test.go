package rollout

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

const budget = 2

// campaign is a control plane whose roles are processes of their own.
type campaign struct {
	*fixture
	rand    *rand.Rand
	beside  *harness.Kedge
	roles   map[string]*harness.Process
	journal string // every host's hook and probe note their turn here
}

// TestKillsChangeNothing kills each part in turn, at a random moment while hosts
// end their activations and the next ones are dispatched.
func TestKillsChangeNothing(t *testing.T) {
	t.Parallel()
	rounds := 1
	if testkit.Long() {
		rounds = 8
	}
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	victims := []string{"api", "bridge", "worker", "agent", "servers", "temporal"}
	c := newCampaign(t, seed, budget*len(victims)+1)
	for round := range rounds {
		release := fmt.Sprint("v", round)
		id := c.publish(c.site.Sign(c.budgeted(budget), c.packJournalled(release))).Exits(0).Envelope().ID
		c.rand.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
		for i, victim := range victims {
			testkit.Eventually(t, "the rollout goes on", func() bool { return strings.Count(c.readJournal(), "begin") > budget*i })
			c.allow(budget * (i + 1))
			time.Sleep(time.Duration(c.rand.IntN(150)) * time.Millisecond)
			c.kill(victim)
		}
		c.allow(len(c.hosts))
		c.awaitExecution(id, schemas.StatusSucceeded)
		c.check(id, release)
	}
	c.OK("wal", "verify")
}

func newCampaign(t *testing.T, seed uint64, hosts int) *campaign {
	k := harness.New(t)
	c := &campaign{
		fixture: &fixture{Kedge: k, t: t, dev: k.Dev("--roles", "none")},
		rand:    rand.New(rand.NewPCG(seed, 0)), roles: map[string]*harness.Process{}, journal: filepath.Join(k.Dir, "journal"),
	}
	c.site = k.Site(fmt.Sprint("127.0.0.1:", testkit.FreePort(t)))
	c.beside = k.Beside(c.dev).With("KEDGE_API_BIND=" + c.site.API)
	for _, role := range []string{"api", "bridge", "worker"} {
		c.roles[role] = c.beside.Role(role)
	}
	var names []string
	for i := range hosts {
		names = append(names, fmt.Sprintf("h%03d", i))
	}
	c.hosts = byName(c.site.Agents(names...))
	return c
}

func (c *campaign) packJournalled(name string) string {
	require.NoError(c.t, os.WriteFile(c.journal, nil, 0o644))
	for _, host := range c.hosts {
		host.Touch("hold")
	}
	return c.site.Pack(harness.Release{
		Name:     name,
		Activate: `echo "begin ${HOST_DIR##*/} ` + name + `" >>` + c.journal + "\n" + waitWhileHeld,
		Probe:    `echo "probe ${HOST_DIR##*/} ` + name + `" >>` + c.journal,
	})
}

// allow lets the first hosts end their activations. The others keep the rollout open for the kills to come.
func (c *campaign) allow(hosts int) {
	for _, name := range slices.Sorted(maps.Keys(c.hosts))[:hosts] {
		require.NoError(c.t, os.RemoveAll(c.hosts[name].Path("hold")))
	}
}

func (c *campaign) readJournal() string {
	text, err := os.ReadFile(c.journal)
	require.NoError(c.t, err)
	return string(text)
}

func (c *campaign) kill(victim string) {
	c.t.Logf("killing %s", victim)
	switch victim {
	case "agent":
		journal := c.readJournal()
		busy := c.hosts[strings.Fields(journal[strings.LastIndex(journal, "begin"):])[1]]
		busy.Kill()
		busy.Start()
	case "servers", "temporal":
		if c.dev.Kill(); victim == "temporal" {
			c.LoseTemporal()
		}
		c.dev = c.Dev("--roles", "none")
	default:
		c.roles[victim].Kill()
		c.roles[victim] = c.beside.Role(victim)
	}
}

func (c *campaign) check(id schemas.ID, release string) {
	c.requireOnceEach(release)

	// A host is out of service from its activation until its probe has run.
	out := map[string]bool{}
	for line := range strings.Lines(c.readJournal()) {
		switch words := strings.Fields(line); {
		case words[2] != release:
		case words[0] == "begin":
			out[words[1]] = true
			require.LessOrEqual(c.t, len(out), budget, "out of service at once: %v", slices.Sorted(maps.Keys(out)))
		default:
			delete(out, words[1])
		}
	}

	replay := harness.Decode[schemas.RolloutReplay](c.OK("fleet", "replay", id.String(), "--json"))
	require.Len(c.t, replay.Hosts, len(c.hosts))
	for _, host := range replay.Hosts {
		require.Equal(c.t, schemas.HostConverged, host.State, host.Host)
		require.Len(c.t, host.Steps, c.hosts[host.Host].State().Record.Host.LastSeq, "the log holds every event of %s", host.Host)
	}
	for _, step := range c.Status(id).Steps {
		require.Equal(c.t, schemas.StatusSucceeded, step.Status, step.URN)
	}
}
