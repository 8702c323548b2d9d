package dag_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func (f *fixture) cluster(schema string) {
	f.file("cluster/cluster.yaml", "version: 1\ngraphs: {hosts: {schema: hosts.pg}}\n")
	f.file("cluster/hosts.pg", schema)
}

const (
	firstSchema  = "node Host { name: String @key }\n"
	oneHostFleet = `version: 1
hosts: {web-1: {channel: prod}}
channels: {prod: {rolloutPolicy: plain, freshness: 1h}}
rolloutPolicies: {plain: {failureThreshold: 0s}}
`
)

func (f *fixture) copyIn(from, name string) {
	content, err := os.ReadFile(from)
	require.NoError(f.t, err)
	f.file(name, string(content))
}

func testRelease(t *testing.T, f *fixture, dev *harness.Dev) {
	site := f.Site(dev.API)
	host := site.Swarm("web-1")[0]
	manifest := site.Sign(oneHostFleet, site.Pack(harness.Release{Name: "v1"}))
	f.copyIn(manifest, "fleet/fleet.json")
	f.copyIn(manifest+".sig", "fleet/fleet.json.sig")
	f.copyIn(site.TrustFile, "fleet/trust.json")
	f.cluster(firstSchema)
	f.nodes(
		`{id: apply, cluster_apply: cluster}`,
		`{id: roll, rollout: {fleet: fleet/fleet.json, channel: prod}, when: 'result("apply").changed', depends_on: [apply]}`,
		`{id: ask, approval: {}, when: 'result("roll").state == "converged"', depends_on: [roll]}`,
		`{id: check, job: {command: 'echo job >> @OUT/trace'}, depends_on: [ask]}`,
		`{id: keep, inputs: {JOB: check}, run: 'cat "$JOB"', output: json, depends_on: [check]}`,
	)
	id := f.run(3).ID
	reset(t, f.Attach(), workflowID(id))
	f.OK("dag", "approve", id.String())
	ran := f.follow(0, id)

	var workflows []string
	for _, child := range f.Status(id).Children {
		workflows = append(workflows, child.Workflow)
	}
	require.Equal(t, []string{"ClusterApply", "HostRollout", "Job"}, workflows)
	require.Equal(t, []string{"activate v1"}, host.Activations())
	require.Equal(t, []string{"job"}, f.trace())
	var job schemas.JobResult
	require.NoError(t, json.Unmarshal([]byte(f.result(ran.task("keep").URN)), &job))
	require.Equal(t, ran.task("check").Child, job.Execution)
}

func testRollback(t *testing.T, f *fixture) {
	applied := func(ran report, task string) (result schemas.ClusterApplyResult) {
		require.NoError(t, json.Unmarshal([]byte(f.result(ran.task(task).URN)), &result))
		return result
	}
	f.nodes(
		`{id: apply, cluster_apply: cluster}`,
		`{id: smoke, run: 'test -e @OUT/go || test ! -e cluster/all.gq', depends_on: [apply]}`,
		`{id: undo, cluster_apply: {config: cluster, rollback: previous}, depends_on: [{node_id: smoke, kind: OnFailure}]}`,
	)
	f.cluster("node Host {")
	require.Equal(t, filepath.Join(f.dir, "cluster", "hosts.pg"), f.run(1).Diagnostics[0].Path, "a faulty cluster stops the run before it starts")
	f.cluster(firstSchema)
	first := applied(f.run(0), "apply")

	f.file("cluster/cluster.yaml", "version: 1\ngraphs: {hosts: {schema: hosts.pg, queries: [all.gq]}}\n")
	f.file("cluster/all.gq", "query all() { match { $h: Host } return { $h.name } }\n")
	failed := f.run(1)
	require.NotEqual(t, first.ConfigDigest, applied(failed, "apply").ConfigDigest)
	require.Equal(t, first.ConfigDigest, applied(failed, "undo").ConfigDigest)

	f.release()
	resumed := f.json(0, "resume", failed.ID.String())
	require.EqualValues(t, first.Revision+3, applied(resumed, "apply").Revision, "an apply that was rolled back is not adopted")
	require.Equal(t, "skipped", resumed.task("undo").Status)
}

func testCancelChild(t *testing.T, f *fixture) {
	f.nodes(`{id: train, job: {cpu: 10m, command: ` + hold("job") + `}}`)
	id := f.run(0, "--no-wait").ID
	f.awaitTrace("job")
	f.OK("cancel", id.String())
	require.Equal(t, schemas.StatusCancelled, f.Status(id).Children[0].Status)
	require.Equal(t, "cancelled", f.follow(1, id).task("train").Status)
}
