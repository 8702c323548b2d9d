package chaos_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// Each kind of work is a workspace's nodes. An effect adds the line "RUN/NODE" to the journal.
// @MARK is the shell that does so, and @CALL the URL.
var kinds = map[string][]string{
	"commands": {
		`{id: a, run: '@MARK/a; sleep 0.5'}`, `{id: b, run: 'sleep 0.5; @MARK/b'}`, `{id: c, depends_on: [a, b], run: '@MARK/c'}`,
	},
	"requests": {
		`{id: a, http: {method: POST, url: "@CALL/a"}}`, `{id: b, http: {method: POST, url: "@CALL/b"}}`,
		`{id: c, depends_on: [a], http: {method: POST, url: "@CALL/c"}}`,
	},
	"large":   {`{id: rows, output: jsonl, run: '@MARK/rows; seq 20000 | sed "s/.*/{\"n\":&}/"'}`},
	"apply":   {`{id: apply, cluster_apply: {config: cluster, storage: "@STORAGE"}}`},
	"handoff": {`{id: job, job: {cluster: lab, command: '@MARK/job; sleep 0.5'}}`},
	"rollout": {`{id: roll, rollout: {fleet: fleet.json, channel: live}}`},
}

// lanes each have one run in progress at all times. Two apply to the one ledger.
var lanes = []string{"commands", "requests", "large", "apply", "apply", "handoff", "rollout"}

const budget = 2

var fleet = fmt.Sprintf(`version: 1
hosts: {web-1: {channel: live}, web-2: {channel: live}, web-3: {channel: live}, web-4: {channel: live}}
channels: {live: {rolloutPolicy: plain}}
rolloutPolicies: {plain: {}}
disruptionBudgets: [{selector: {all: true}, maxInFlight: %d}]
`, budget)

// run is one piece of work. It has an id once `kedge dag run` has acknowledged it.
type run struct {
	name, kind string
	id         schemas.ID
	starter    *harness.Process
}

type workload struct {
	*world
	journal, storage, receiver string
	runs                       []*run
	current                    []*run // by lane
}

func newWorkload(w *world) *workload {
	load := &workload{world: w, journal: w.Write("journal", ""), storage: harness.TempDir(w.t), current: make([]*run, len(lanes))}
	journal, err := os.OpenFile(load.journal, os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(w.t, err)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, err := fmt.Fprintln(journal, r.URL.Path[1:])
		assert.NoError(w.t, err)
		time.Sleep(time.Second) // a slow answer, for faults to fall into
	}))
	w.t.Cleanup(func() {
		receiver.Close()
		require.NoError(w.t, journal.Close())
	})
	load.receiver = receiver.URL
	return load
}

// refill gives new work to each lane whose run has ended.
func (w *workload) refill(hasEnded func(schemas.ID) bool) {
	for lane, r := range w.current {
		if r == nil || r.id != 0 && hasEnded(r.id) {
			r = &run{name: fmt.Sprint("r", len(w.runs)), kind: lanes[lane]}
			w.write(r)
			w.runs, w.current[lane] = append(w.runs, r), r
		}
	}
}

// submit starts each run until that is acknowledged, and reports whether all are.
func (w *workload) submit() bool {
	for _, r := range w.current {
		switch {
		case r.id != 0 || r.starter != nil && !r.starter.Exited():
		case r.starter != nil && r.starter.Wait().Envelope().Status != "":
			r.id = r.starter.Wait().Envelope().ID
		default:
			r.starter = w.Start("dag", "run", r.name, "--key", r.name, "--no-wait", "--json")
		}
	}
	return !slices.ContainsFunc(w.current, func(r *run) bool { return r.id == 0 })
}

func (w *workload) write(r *run) {
	file := func(name, content string) { w.Write(filepath.Join(r.name, name), content) }
	mark := "echo >>" + w.journal + " " + r.name
	nodes := strings.NewReplacer("@MARK", mark, "@CALL", w.receiver+"/"+r.name, "@STORAGE", w.storage).Replace(strings.Join(kinds[r.kind], ", "))
	file("infra/chaos/servers.yaml", "formulas: [{id: f, nodes: ["+nodes+"]}]\n")
	file("infra/chaos/dag.yaml", "composition: {formulas: [{formula_id: f}]}\n")
	switch r.kind {
	case "apply":
		file("cluster/cluster.yaml", "version: 1\ngraphs: {g: {schema: g.pg, queries: [g.gq]}}\n")
		file("cluster/g.pg", "node Host { name: String @key }\n")
		file("cluster/g.gq", "query "+r.name+"() { match { $h: Host } return { $h.name } }\n")
	case "rollout":
		release := w.site.Pack(harness.Release{Name: r.name, Activate: mark + `/$KEDGE_ACTION/${HOST_DIR##*/}; sleep 0.3`, Probe: mark + `/probe/${HOST_DIR##*/}`})
		signed := w.site.Manifest(fleet, release, time.Now())
		trust, err := os.ReadFile(w.site.TrustFile)
		require.NoError(w.t, err)
		file("fleet.json", string(signed.Data))
		file("fleet.json.sig", string(signed.Signature))
		file("trust.json", string(trust))
	}
}

// fired is what the effects have recorded of themselves, in order.
func (w *workload) fired() []string {
	lines, err := os.ReadFile(w.journal)
	assert.NoError(w.t, err)
	return strings.Fields(string(lines))
}
