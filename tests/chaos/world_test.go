package chaos_test

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

// part is a process that is started again whenever it has ended, as a service manager would.
type part struct {
	name    string
	start   func() *harness.Process
	process *harness.Process
	// held is set while a fault keeps it down or paused.
	held bool
}

// world is a deployment with a process for each role, a fleet and a peer. Its roles reach every server through a link.
type world struct {
	*harness.Kedge // the operator's, with no link in between
	t              *testing.T
	stack          *stack.Stack
	site           *harness.Site
	postgres       *testkit.PostgresServer
	temporalHost   *harness.Kedge
	temporal       *part
	parts          []*part
	links          []*link
	// smallDisk holds the bucket and one worker's data dir. It is empty where none can be mounted.
	smallDisk string
}

var hosts = []string{"web-1", "web-2", "web-3", "web-4"}

func newWorld(t *testing.T) *world {
	w := &world{t: t, smallDisk: mountSmallDisk(t), temporalHost: harness.New(t), postgres: testkit.StartPostgres(t)}
	disk := w.smallDisk
	if disk == "" {
		disk = harness.TempDir(t)
	}
	nats := harness.StartNATS(t, 3, harness.SyncedNATS, "")
	var linkedNATS []string
	for _, node := range nats {
		w.adopt("NATS "+node.Name, node.Process, func() *harness.Process { node.Restart(); return node.Process })
		linkedNATS = append(linkedNATS, "nats://"+w.linkTo("NATS "+node.Name, node.Address))
	}
	var temporal *harness.Dev
	w.temporal, temporal = w.adoptDev("Temporal", w.temporalHost, "--roles", "none")
	database, err := url.Parse(w.postgres.URL)
	require.NoError(t, err)
	database.Host = w.linkTo("PostgreSQL", database.Host)

	pki := harness.TempDir(t)
	w.Kedge = harness.New(t).With("NATS_URL="+nats.URL(), "TEMPORAL_ADDRESS="+temporal.Temporal, "KEDGE_POSTGRES_URL="+w.postgres.URL,
		"KEDGE_BUCKET="+filepath.Join(disk, "bucket"), "KEDGE_PKI_DIR="+pki)
	w.OK("init")
	w.stack = w.Attach()

	linked := w.With("NATS_URL="+strings.Join(linkedNATS, ","), "TEMPORAL_ADDRESS="+w.linkTo("Temporal", temporal.Temporal), "KEDGE_POSTGRES_URL="+database.String())
	api := harness.FreeAddress(t)
	for _, role := range [][]string{
		{"api", "--data-dir", harness.TempDir(t), "--bind", api}, {"bridge", "--data-dir", harness.TempDir(t)},
		{"worker", "--data-dir", harness.TempDir(t)}, {"worker", "--data-dir", filepath.Join(disk, "worker")},
	} {
		w.adopt(fmt.Sprint(role[0], " ", len(w.parts)), linked.Role(role...), func() *harness.Process { return linked.Start(role...) })
	}

	w.site = w.Site(w.linkTo("API", api))
	w.site.CAFile = filepath.Join(pki, "ca.pem")
	for _, agent := range w.site.Agents(hosts...) {
		w.adopt("agent "+agent.Name, agent.Process, func() *harness.Process { agent.Start(); return agent.Process })
	}
	peer := harness.New(t)
	_, dev := w.adoptDev("peer", peer)
	harness.Pair(w.Kedge, peer, "lab", w.linkTo("peer", dev.API))
	return w
}

func (w *world) adopt(name string, running *harness.Process, start func() *harness.Process) *part {
	p := &part{name: name, process: running, start: start}
	w.parts = append(w.parts, p)
	return p
}

func (w *world) adoptDev(name string, k *harness.Kedge, flags ...string) (*part, *harness.Dev) {
	dev := k.Dev(flags...)
	return w.adopt(name, dev.Process, func() *harness.Process { return k.Start(append([]string{"dev", "--random-ports"}, flags...)...) }), dev
}

func (w *world) linkTo(name, target string) string {
	l := newLink(w.t, name, target)
	w.links = append(w.links, l)
	return l.address
}

// revive starts the parts that have ended, and does not wait for them to be ready.
func (w *world) revive() {
	for _, p := range w.parts {
		if !p.held && p.process.Exited() {
			require.NotContains(w.t, p.process.Stderr(), "\ngoroutine ", "%s crashed", p.name)
			p.process = p.start()
		}
	}
}

func mountSmallDisk(t *testing.T) string {
	dir := harness.TempDir(t)
	if output, err := exec.Command("mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", dir).CombinedOutput(); err != nil {
		t.Logf("no disk will be filled, since a small one cannot be mounted: %s", output)
		return ""
	}
	t.Cleanup(func() { require.NoError(t, exec.Command("umount", "--lazy", dir).Run()) })
	return dir
}

func (w *world) fillDisk() (free func()) {
	filler := filepath.Join(w.smallDisk, "filler")
	require.ErrorIs(w.t, os.WriteFile(filler, make([]byte, 33<<20), 0o600), syscall.ENOSPC)
	return func() { require.NoError(w.t, os.Remove(filler)) }
}
