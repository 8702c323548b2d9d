package results_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/extract"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func awkwardRow(i int) string {
	gap := []string{`"gap":null,`, ``, `"gap":1.5,`}[i%3]
	return fmt.Sprintf(`{"id":%d,%s"tags":["é",null],"disk":{"used":18446744073709551615,"mounts":[{"at":"/"}]},"note":"=1+%d"}`, 9007199254740993+i, gap, i)
}

var (
	lines    = output{"lines", schemas.FormatJSONL, rows(1500, "\n", awkwardRow) + "\n" + `{"late":true}` + "\n"}
	envelope = output{"envelope", schemas.FormatJSON, `{"status":"ok","columns":["n","name"],"rows":[` +
		rows(9000, ",", func(i int) string { return fmt.Sprintf(`[%d,"name-%d"]`, -i, i) }) + `],"took_ms":12}`}
	numbers = output{"numbers", schemas.FormatJSON, "[" + rows(30000, ", ", func(i int) string { return fmt.Sprint(i) }) + "]"}
	prose   = output{"prose", schemas.FormatText, strings.Repeat("a \"line\" of téxt\n", 8000)}
	small   = output{"small", schemas.FormatJSONL, rows(40, "\n", awkwardRow) + "\n"}
)

func TestTier(t *testing.T) {
	onEachBucket(t, func(t *testing.T, r *rig) {
		dev := r.Dev()
		large := []output{lines, envelope, numbers, prose}
		id, _ := r.produce(append(large, small)...)
		places := map[string]results.Place{}
		for _, o := range large {
			places[o.name] = r.awaitObject(urnOf(id, o.name))
		}

		r.run("tables become Feather and the rest JSON, at their derived keys", func(t *testing.T, r *rig) {
			for name, format := range map[string]string{"lines": "feather", "envelope": "feather", "numbers": "json", "prose": "json"} {
				urn, place := schemas.NewURN(id, "f::"+name), places[name]
				require.Equal(t, urn.ObjectKey(schemas.Location{Env: "dev", Region: "local", Cell: "local-0", Shard: urn.Shard(256)}, format), place.Key)
				object := r.object(place.Key)
				require.Equal(t, place.SHA256, fmt.Sprintf("%x", sha256.Sum256(object)))
				require.Equal(t, format == "feather", bytes.HasPrefix(object, []byte("ARROW1")) && bytes.HasSuffix(object, []byte("ARROW1")))
			}
			require.Len(t, r.keys(), len(large))
		})

		r.run("events hold a reference and a summary", func(t *testing.T, r *rig) {
			for _, event := range r.Events(id) {
				require.Less(t, len(event.Data), 16<<10)
			}
			listed := harness.Decode[struct{ Results []results.Entry }](r.OK("result", "list", id.String(), "--json")).Results
			entry := listed[slices.IndexFunc(listed, func(e results.Entry) bool { return e.Step == "f::lines" })]
			require.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(lines.text))), entry.SHA256)
			summary, err := extract.Parse(entry.Extracted)
			require.NoError(t, err)
			count, _ := summary.Len()
			require.Equal(t, 1501, count)
		})

		r.run("every tier gives the same value, and repair the same bytes", func(t *testing.T, r *rig) {
			r.reads(id, small, results.FromInline)
			before := map[string][]byte{}
			for i, o := range large {
				r.reads(id, o, results.FromObject)
				key := places[o.name].Key
				before[key] = r.object(key)
				flipped := slices.Clone(before[key])
				flipped[len(flipped)/2] ^= 1
				if damage := [][]byte{flipped, nil, before[key][:100], append(slices.Clone(before[key]), ' ')}[i]; damage == nil {
					require.NoError(t, r.bucket.Delete(t.Context(), key))
				} else {
					require.NoError(t, r.bucket.Write(t.Context(), key, bytes.NewReader(damage)))
				}
				r.reads(id, o, results.FromSource)
			}
			require.Contains(t, r.OK("result", "get", urnOf(id, "lines")).Stderr, "kedge result repair")
			require.Equal(t, results.RepairReport{Rederived: 4}, r.repair(0, id.String()))
			require.Equal(t, results.RepairReport{Present: 4}, r.repair(0))
			for key, object := range before {
				require.True(t, bytes.Equal(object, r.object(key)), key)
			}
		})

		r.run("formats", func(t *testing.T, r *rig) {
			as := func(task, format string) string {
				return r.OK("result", "get", urnOf(id, task), "--format", format).Stdout
			}
			require.True(t, strings.HasPrefix(as("envelope", "csv"), "n,name\n0,name-0\n-1,name-1\n"))
			require.True(t, strings.HasPrefix(as("envelope", "jsonl"), `{"n":0,"name":"name-0"}`+"\n"))
			require.Equal(t, 1501, strings.Count(as("lines", "jsonl"), "\n"))
			require.Equal(t, 41, strings.Count(as("small", "table"), "\n"))
			require.Contains(t, as("small", "csv"), ",'=1+39\n")
			require.True(t, prose.text == r.OK("result", "get", urnOf(id, "prose")).Stdout)

			r.OK("result", "get", urnOf(id, "lines"), "-o", "lines.feather")
			file, err := os.ReadFile(filepath.Join(r.Dir, "lines.feather"))
			require.NoError(t, err)
			require.True(t, bytes.Equal(r.object(places["lines"].Key), file))

			refused := r.Run("result", "get", urnOf(id, "numbers"), "-o", "numbers.csv", "--json").Exits(1)
			require.Equal(t, []string{results.CodeNotTable}, refused.Envelope().Codes())
			require.NoFileExists(t, filepath.Join(r.Dir, "numbers.csv"))
			require.Equal(t, []string{results.CodeNotFound}, r.Run("result", "get", urnOf(id, "nothing"), "--json").Exits(1).Envelope().Codes())
			r.Run("result", "get", urnOf(id, "small"), "--format", "xml").Exits(2)
			r.reads(id, small, results.FromInline)
			r.OK("result", "get", fmt.Sprintf("noetl://execution/%s/result/f::small/1", id))
		})

		r.run("a command gets a whole result, and a fallback is counted", func(t *testing.T, r *rig) {
			formula := r.Formula("", r.node(hosts),
				harness.Node{ID: "hold", Run: harness.Hold},
				harness.Node{ID: "use", Run: `cp "$HOSTS" "$OUT/copy"`, With: "depends_on: [hosts, hold], inputs: {HOSTS: hosts}"})
			run := formula.Start()
			require.NoError(t, r.bucket.Delete(t.Context(), r.awaitObject("noetl://default/default/results/"+run.ID+"/f::hosts/0/0/1").Key))
			formula.Release()
			run.Wait().Exits(0)
			require.True(t, hosts.text == formula.Read("copy"))
			metrics := get(t, "http://"+dev.API+"/metrics")
			require.Contains(t, metrics, `kedge_result_fallbacks_total{reason="missing"} 1`)
			require.Contains(t, metrics, `kedge_result_writes_total{outcome="feather"} 3`)
			require.Equal(t, results.RepairReport{Rederived: 1}, r.repair(0, run.ID))
		})

		r.run("without its source, a lost object is reported", func(t *testing.T, r *rig) {
			require.Equal(t, 5, r.collect("--source-retention", "0s", "--grace", "0s", "--delete").Sources)
			r.reads(id, lines, results.FromObject)
			require.NoError(t, r.bucket.Delete(t.Context(), places["lines"].Key))
			require.Equal(t, results.RepairReport{Present: 3, SourceGone: 1}, r.repair(1, id.String()))
			require.Equal(t, []string{results.CodeLost}, r.Run("result", "get", urnOf(id, "lines"), "--json").Exits(1).Envelope().Codes())
		})

		r.run("collection", testCollection)
		r.run("a bucket in trouble", testTrouble)
	})
}

func TestLocateNeedsNoStoredResult(t *testing.T) {
	r := newRig(t, "file")
	place := r.locate("noetl://default/default/results/327598630502400000/load/2/4/1")
	require.Equal(t, schemas.Location{Env: "dev", Region: "local", Cell: "local-0", Shard: 195}, place.Location)
	require.Equal(t, "noetl/env=dev/region=local/cell=local-0/shard=s0195/tenant=default/project=default/date=2026-06-23/execution=327598630502400000/results/load/2/4/1.feather", place.Key)
	require.False(t, place.Stored)
	require.NotContains(t, r.locate("noetl://t/p/results/9/../../x/0/0/1").Key, "/../")
	r.Run("result", "locate", "noetl://t/p/datasets/9/s/0/0/1").Exits(2)
}

func TestAChangedRegistryStrandsNothing(t *testing.T) {
	r := newRig(t, "file")
	first, _ := r.produce(hosts) // with no `kedge dev`
	old := r.awaitObject(urnOf(first, "hosts"))

	r.Kedge = r.With("KEDGE_CELLS=" + r.Write("cells.yaml", `shard_count: 16
cells:
  - {cell: east, env: prod, region: use1, bucket: east, shards: 0-7}
  - {cell: west, env: prod, region: usw2, bucket: west, shards: [8, 9-15]}
`))
	dev := r.Dev()
	require.JSONEq(t, fmt.Sprintf(`{"shard_count":16,"default_cell":"","cells":[
		{"cell":"east","env":"prod","region":"use1","provider":"file","bucket":"%[1]s/east","shards":["0-7"]},
		{"cell":"west","env":"prod","region":"usw2","provider":"file","bucket":"%[1]s/west","shards":["8","9-15"]}]}`, r.Dir),
		get(t, "http://"+dev.API+"/api/internal/cells"))
	second, _ := r.produce(hosts)
	place := r.awaitObject(urnOf(second, "hosts"))
	require.Equal(t, []string{"east", "west"}[place.Shard/8], place.Cell)
	require.FileExists(t, filepath.Join(r.Dir, place.Cell, place.Key))
	require.Equal(t, old.SHA256, place.SHA256, "the same input gives the same bytes")

	require.Equal(t, old, r.locate(urnOf(first, "hosts")))
	r.reads(first, hosts, results.FromObject)
	require.Equal(t, results.RepairReport{Present: 2}, r.repair(0))
	require.Equal(t, 2, r.collect(everything...).Objects)
	require.Empty(t, r.keys())
	require.NoFileExists(t, filepath.Join(r.Dir, place.Cell, place.Key))
}
