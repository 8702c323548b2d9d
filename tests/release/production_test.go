// Package release_test runs examples/release, which uses every capability at once.
package release_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// deployment has a process for each role, two workers, three JetStream nodes, PostgreSQL and S3, and a peer.
type deployment struct {
	*harness.Outside
	t                *testing.T
	release, journal string
}

func deploy(t *testing.T) *deployment {
	d := &deployment{t: t, Outside: harness.StartOutside(t, harness.Production)}
	d.release, d.journal = filepath.Join(d.Dir, "release"), d.Write("journal", "")
	require.NoError(t, os.CopyFS(d.release, os.DirFS(filepath.Join(testkit.RepoRoot(t), "examples", "release"))))
	serveAddress := harness.FreeAddress(t)
	stage := []string{"JOURNAL=" + d.journal, "SERVE_URL=http://" + serveAddress, "KEDGE_PASS_ENV=JOURNAL,SERVE_URL"}
	d.Env = append(append(d.Env, stage...), "KEDGE_GRAPH_POSTGRES_URL="+testkit.Postgres(t))
	roles := d.StartRoles(2)

	storage := d.S3.URLOf(s3test.Bucket + "/cluster")
	d.Write("release/cluster/cluster.yaml", d.read("release/cluster/cluster.yaml")+"storage: "+storage+"\n")
	added := d.read("release/cluster/queries/largest.gq")
	require.NoError(t, os.Remove(filepath.Join(d.release, "cluster/queries/largest.gq")))
	d.OK("cluster", "apply", "--config", "release/cluster")
	d.Write("release/cluster/queries/largest.gq", added)
	d.Serve(storage, "--watch", "--unauthenticated", "--bind", serveAddress)

	site := d.Site(roles.APIAddress)
	site.CAFile = filepath.Join(d.PKIDir, "ca.pem")
	packed := strings.TrimSpace(d.OK("fleet", "pack", "release/app").Stdout)
	d.OK("fleet", "resolve", "release/fleet.yaml", "--release", packed, "--out", "release/fleet.resolved.json")
	d.OK("fleet", "sign", "release/fleet.resolved.json")
	d.Write("release/trust.json", d.read("trust.json"))
	for _, host := range site.Invite("web-1", "web-2", "web-3") {
		host.Env = []string{"HOST_NAME=" + host.Name}
		host.Start()
	}

	lab := harness.New(t).With(stage...)
	harness.Pair(d.Kedge, lab, "lab", lab.Dev("--gpu", "H100x8").API)
	return d
}

func (d *deployment) read(name string) string {
	content, err := os.ReadFile(filepath.Join(d.Dir, name))
	require.NoError(d.t, err)
	return string(content)
}

// run runs the release, wrecks something while the canary soaks, and checks what each effect recorded.
func (d *deployment) run(wreck func()) {
	t := d.t
	id := d.OK("dag", "run", d.release, "--no-wait", "--json").Envelope().ID
	testkit.Eventually(t, "the canary is activated", func() bool { return strings.Contains(d.read("journal"), "web-1") })
	wreck()
	d.OK("wait", id.String())

	assert.ElementsMatch(t, []string{
		"announce revision 2", "activate web-1", "activate web-2", "activate web-3", "evaluate on devices 0,1,2,3,4,5,6,7", "keep the evidence from lab",
	}, strings.Split(strings.TrimSpace(d.read("journal")), "\n"))
	evidence := schemas.NewURN(id, "checks::evidence").String()
	assert.Equal(t, 5000, strings.Count(d.OK("result", "get", evidence, "--format", "jsonl").Stdout, "\n"))
	assert.Len(t, d.Status(id).Children, 3)
	d.OK("wal", "verify")

	db, err := pgx.Connect(t.Context(), d.PostgresURL)
	require.NoError(t, err)
	defer func() { _ = db.Close(t.Context()) }()
	events := len(d.Events(id))
	testkit.Eventually(t, "the projection holds the whole release", func() bool {
		var rows int
		return db.QueryRow(t.Context(), "SELECT count(*) FROM kedge_events WHERE execution_id = $1 AND chain = 'main'", int64(id)).Scan(&rows) == nil && rows == events
	})
}

func TestTheReleaseOutlivesTheLogsLeader(t *testing.T) {
	t.Parallel()
	d := deploy(t)
	d.run(func() { d.NATS.Leader(wal.StreamName).Kill() })
}

func TestTheReleaseOutlivesTemporalsDatabaseAndTheProjection(t *testing.T) {
	t.Parallel()
	d := deploy(t)
	d.run(func() {
		d.Temporal.Lose()
		d.LoseProjection()
		d.OK("recover")
	})
}
