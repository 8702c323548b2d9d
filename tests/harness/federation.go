package harness

import (
	"slices"
	"testing"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

// Cluster is a whole Kedge under `kedge dev`, with a name for its peers to call it by.
type Cluster struct {
	*Kedge
	Name   string
	Server *Dev

	flags []string
}

// StartCluster starts a cluster. The flags are those of `kedge dev`, such as --gpu H100x8.
func StartCluster(t testing.TB, name string, flags ...string) *Cluster {
	t.Helper()
	c := &Cluster{Kedge: New(t).With("KEDGE_ACTOR=ops"), Name: name, flags: flags}
	c.Restart()
	return c
}

// Kill ends the cluster with SIGKILL. Its tasks carry on.
func (c *Cluster) Kill() { c.Server.Kill() }

// Restart starts a cluster that is down, on the addresses that it had.
func (c *Cluster) Restart() {
	c.t.Helper()
	c.Server = c.Dev(c.flags...)
}

// For returns a copy that reports to a subtest. It must not be restarted.
func (c *Cluster) For(t testing.TB) *Cluster {
	copied := *c
	copied.Kedge = c.Kedge.For(t)
	return &copied
}

// Card writes the cluster's card, and returns the file's path.
func (k *Kedge) Card() string {
	k.t.Helper()
	return k.Write("cluster.card", k.OK("peer", "card").Stdout)
}

// Pair lets parent hand any user's jobs to peer, whose API is at address and
// which it calls name. It returns once the parent has heard from the peer.
func Pair(parent, peer *Kedge, name, address string) {
	parent.t.Helper()
	peer.OK("peer", "add", "parent", parent.Card(), "--allow-submitter", "*")
	parent.OK("peer", "add", name, peer.Card(), "--address", address)
	parent.AwaitPeer(name, true)
}

// PeerState is a line of `kedge peer list`.
type PeerState struct {
	Name, Reason string
	Reachable    bool
	ActiveJobs   int `json:"active_jobs"`
	Workers      []schemas.PeerWorker
}

// Peer returns what the cluster knows of a peer.
func (k *Kedge) Peer(name string) PeerState {
	k.t.Helper()
	peers := Decode[struct{ Peers []PeerState }](k.OK("peer", "list", "--json")).Peers
	at := slices.IndexFunc(peers, func(p PeerState) bool { return p.Name == name })
	if at < 0 {
		k.t.Fatalf("there is no peer %s", name)
	}
	return peers[at]
}

// AwaitPeer waits until a peer is reachable, or is not.
func (k *Kedge) AwaitPeer(name string, reachable bool) {
	k.t.Helper()
	testkit.Eventually(k.t, "contact with peer "+name+" changes", func() bool { return k.Peer(name).Reachable == reachable })
}

// Job is what `kedge job describe` shows.
type Job struct {
	schemas.JobStatus
	Children []schemas.JobStatus
}

// Submit runs a shell script as the job of that name, and does not wait for it.
func (k *Kedge) Submit(name, script string, flags ...string) schemas.JobStatus {
	k.t.Helper()
	return Decode[schemas.JobStatus](k.OK(slices.Concat([]string{"job", "run", "--name", name, "--no-wait", "--json"}, flags, []string{"--", "sh", "-c", script})...))
}

// Job describes a job. The zero Job stands for one that the cluster does not know.
func (k *Kedge) Job(name string) Job {
	k.t.Helper()
	described := k.Run("job", "describe", name, "--json")
	if slices.Contains(described.Envelope().Codes(), "job_not_found") {
		return Job{}
	}
	return Decode[Job](described.Exits(0))
}
