package harness

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// natsConfigEnv turns a test binary into nats-server, which spares building one.
const natsConfigEnv = "KEDGE_TEST_NATS_CONFIG"

func init() {
	path := os.Getenv(natsConfigEnv)
	if path == "" {
		return
	}
	if err := serveNATS(path); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(1)
}

func serveNATS(path string) error {
	options, err := server.ProcessConfigFile(path)
	if err != nil {
		return err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	s.ConfigureLogger()
	parent := os.Getppid()
	s.Start()
	for os.Getppid() == parent { // a test that timed out runs no clean-up
		time.Sleep(time.Second)
	}
	return nil
}

// NATSNode is a JetStream server in a process of its own. Process.Kill is a real SIGKILL.
type NATSNode struct {
	*Process
	Name string
	// Address and Monitor are the client port and the monitoring port, as host:port.
	Address, Monitor string

	t      testing.TB
	config string
}

// NATSCluster is one JetStream server, or several in a cluster.
type NATSCluster []*NATSNode

// SyncedNATS is the line of a jetstream block that makes the server sync before it acks.
const SyncedNATS = "sync_interval: always"

// StartNATS starts servers on loopback, and waits until JetStream is ready.
// jetstream and further are added to each one's jetstream block and to its configuration.
func StartNATS(t testing.TB, nodes int, jetstream, further string) (cluster NATSCluster) {
	t.Helper()
	routes := make([]string, nodes)
	for i := range routes {
		routes[i] = FreeAddress(t)
	}
	for i, route := range routes {
		dir := TempDir(t)
		node := &NATSNode{Name: fmt.Sprint("n", i), Address: FreeAddress(t), Monitor: FreeAddress(t), t: t, config: filepath.Join(dir, "nats.conf")}
		config := fmt.Sprintf("server_name: %s\nlisten: %q\nhttp: %q\njetstream {\nstore_dir: %q\n%s\n}\n%s\n",
			node.Name, node.Address, node.Monitor, dir, jetstream, further)
		if nodes > 1 {
			config += fmt.Sprintf("cluster {name: test, no_advertise: true, listen: %q, routes: [\"nats://%s\"]}\n", route, strings.Join(routes, `", "nats://`))
		}
		require.NoError(t, os.WriteFile(node.config, []byte(config), 0o600))
		node.launch()
		cluster = append(cluster, node)
	}
	for _, node := range cluster {
		node.awaitHealth()
	}
	return cluster
}

// FreeAddress returns a host:port on loopback that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := freeport.Address()
	require.NoError(t, err)
	return address
}

// URL lists every node, as NATS_URL takes them.
func (c NATSCluster) URL() string {
	urls := make([]string, len(c))
	for i, node := range c {
		urls[i] = "nats://" + node.Address
	}
	return strings.Join(urls, ",")
}

// Leader waits until a live node leads the stream, and returns it.
func (c NATSCluster) Leader(stream string) (leader *NATSNode) {
	c[0].t.Helper()
	testkit.Eventually(c[0].t, stream+" has a leader", func() bool {
		for _, node := range c {
			if !node.Exited() && node.leads(stream) {
				leader = node
			}
		}
		return leader != nil
	})
	return leader
}

// Restart starts a node that was killed, with its old address and files.
func (n *NATSNode) Restart() {
	n.t.Helper()
	n.Kill()
	n.launch()
	n.Await("the NATS node listens", func() bool {
		conn, err := net.Dial("tcp", n.Address)
		return err == nil && conn.Close() == nil
	})
}

func (n *NATSNode) launch() {
	self, err := os.Executable()
	require.NoError(n.t, err)
	cmd := exec.Command(self)
	cmd.Args[0], cmd.Env = "nats-"+n.Name, []string{natsConfigEnv + "=" + n.config}
	n.Process = StartProcess(n.t, cmd)
}

func (n *NATSNode) awaitHealth() {
	n.Await("JetStream is ready", func() bool { return n.monitor("/healthz", new(server.HealthStatus)) })
}

func (n *NATSNode) leads(stream string) bool {
	var info server.JSInfo
	if !n.monitor("/jsz?streams=true", &info) {
		return false
	}
	for _, account := range info.AccountDetails {
		for _, detail := range account.Streams {
			if detail.Name == stream && (detail.Cluster == nil || detail.Cluster.Leader == n.Name) {
				return true
			}
		}
	}
	return false
}

func (n *NATSNode) monitor(path string, answer any) bool {
	response, err := http.Get("http://" + n.Monitor + path)
	if err != nil {
		return false
	}
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode == http.StatusOK && json.NewDecoder(response.Body).Decode(answer) == nil
}
