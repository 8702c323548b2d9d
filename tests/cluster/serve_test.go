package cluster_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/reconcile/clustertest"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestServeReadsOneSourceAndOnlyWhatIsApplied(t *testing.T) {
	t.Parallel()
	k, d := harness.New(t), clustertest.New(t)
	require.Contains(t, k.Run("serve", "--cluster", d.Path, "--unauthenticated").Exits(1).Stderr, "cluster_state_missing")
	d.Seeded()
	for _, other := range [][]string{{"books.omni"}, {"--target", "books"}, {"--config", "omnigraph.yaml"}} {
		k.Run(append([]string{"serve", "--cluster", d.Path, "--unauthenticated"}, other...)...).Exits(2)
	}

	ledger := d.Read("__cluster/state.json")
	d.Write("books.gq", "not applied").Replace(cluster.FileName, "books.pg", "absent.pg")
	server := k.Serve(d.Path, "--unauthenticated")
	status, answer := server.Ask("", "POST /graphs/books/queries/titles", "")
	require.Equal(t, 200, status, answer)
	server.Stop().Exits(0)
	require.Equal(t, ledger, d.Read("__cluster/state.json"))
	state, err := os.ReadDir(k.DataDir)
	require.NoError(t, err)
	require.Empty(t, state, "it starts no Temporal or NATS")

	d.Append(cluster.FileName, "storage: [\n")
	require.Contains(t, k.Run("serve", "--cluster", d.Path, "--unauthenticated").Exits(1).Stderr, "invalid_cluster_yaml")
}

func TestTwentyReloadsUnderLoadFailNoRequest(t *testing.T) {
	t.Parallel()
	d := clustertest.New(t).Bind("staff", "books").Write("tokens.json", `{"writer": "w"}`)
	d.Append("books.gq", "query extra() { match { $b: Book } return { count($b.pages) as n } }\n").Seeded()
	server := harness.New(t).With("KEDGE_TOKENS_FILE="+d.File("tokens.json")).Serve(d.Path, "--watch", "--watch-interval", "20ms")

	var clients sync.WaitGroup
	var stop atomic.Bool
	var answered, added atomic.Int64
	defer clients.Wait()
	defer stop.Store(true)
	for _, name := range []string{"book", "extra", "extra", "add"} {
		clients.Go(func() {
			for !stop.Load() {
				isbn := "1"
				if name == "add" {
					isbn = fmt.Sprint("new-", added.Add(1))
				}
				status, answer := server.Ask("w", "POST /graphs/books/queries/"+name, `{"params": {"isbn": "`+isbn+`", "title": "T"}}`)
				if answered.Add(1); !assert.Equal(t, 200, status, "%s: %s", name, answer) {
					return
				}
			}
		})
	}
	// Each revision drops the property that the old one's query reads.
	for i, property := 0, "pages"; i < 20; i++ {
		next := fmt.Sprint("extra", i)
		d.Replace("books.pg", property+":", next+":").Replace("books.gq", "$b."+property+")", "$b."+next+")")
		d.Write("tokens.json", `{"writer": "w", "reader": "`+next+`"}`)
		revision, before := d.ApproveAll().Apply().Revision, answered.Load()
		server.Await("it serves the revision and the token", func() bool {
			_, health := server.Ask("", "GET /healthz", "")
			status, _ := server.Ask(next, "GET /graphs/books/queries", "")
			return strings.Contains(health, fmt.Sprintf(`"revision":%d,`, revision)) && status == 200 && (answered.Load() > before+8 || t.Failed())
		})
		property = next
	}
	stop.Store(true)
	clients.Wait()
	require.EqualValues(t, 3+added.Load(), strings.Count(d.Rows("books"), `"Book"`))
}

var sampleValues = map[string]string{
	"string": `"x"`, "bool": "true", "int": "1", "bigint": "1", "float": "1.5", "date": `"2020-01-01"`, "datetime": `"2020-01-01T00:00:00Z"`, "list": "[]",
}

// The rows themselves are compared with a naive evaluator's in internal/graph/store.
func TestRealDirectoriesApplyLoadAndServe(t *testing.T) {
	t.Parallel()
	samples, kedge := testkit.SharedData(t, "clusters"), harness.New(t)
	kedge.Dev()
	for name, graph := range map[string]string{"industry-intel": "spike", "pharma-intel": "pharma", "second-brain": "brain"} {
		t.Run(name, func(t *testing.T) {
			k, dir := kedge.For(t), filepath.Join(samples, name)
			k.OK("cluster", "validate", "--config", dir)
			k.OK("cluster", "apply", "--config", dir)
			k.OK("cluster", "load", "--config", dir, "--graph", graph, filepath.Join(dir, "seed.jsonl"))
			k.OK("cluster", "plan", "--config", dir, "--detailed-exitcode")
			if name == "industry-intel" {
				k = k.With(`KEDGE_TOKENS_JSON={"act-reader": "r"}`)
			}
			server := k.Serve(dir, "--unauthenticated")

			var list struct {
				Queries []struct {
					Name     string
					Mutation bool
					Params   []query.ParamInfo
				}
			}
			_, answer := server.Ask("r", "GET /graphs/"+graph+"/queries", "")
			require.NoError(t, json.Unmarshal([]byte(answer), &list))
			withRows := 0
			for _, q := range list.Queries {
				if q.Mutation {
					continue
				}
				var params []string
				for _, param := range q.Params {
					params = append(params, fmt.Sprintf("%q: %s", param.Name, sampleValues[param.Kind]))
				}
				status, answer := server.Ask("r", "POST /graphs/"+graph+"/queries/"+q.Name, `{"params": {`+strings.Join(params, ",")+`}}`)
				if !strings.Contains(answer, "providers.embedding") { // it embeds text, and none of them has a provider
					assert.Equal(t, 200, status, "%s: %s", q.Name, answer)
				}
				if strings.Contains(answer, `"rows":[{`) {
					withRows++
				}
			}
			require.GreaterOrEqual(t, withRows, 4)
		})
	}
}
