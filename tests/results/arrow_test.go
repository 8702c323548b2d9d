package results_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

type arrowTable struct {
	Batches int
	Types   map[string]string
	Rows    []json.RawMessage
}

func TestObjectsOpenInAnIndependentReader(t *testing.T) {
	if os.Getenv("KEDGE_TEST_ARROW") == "" {
		t.Skip("`make test-arrow` runs this test")
	}
	long := output{"long", schemas.FormatJSONL, rows(60_000, "\n", func(i int) string {
		return fmt.Sprintf(`{"n":%d,"half":%d.5,"even":%t,"mixed":%s,"name":"host-%d"}`, i, i, i%2 == 0, []string{`1`, `"1"`}[i%2], i)
	})}
	onEachBucket(t, func(t *testing.T, r *rig) {
		r.Dev()
		id, _ := r.produce(lines, envelope, long)
		open := func(task string) arrowTable {
			path := filepath.Join(t.TempDir(), task+".feather")
			require.NoError(t, os.WriteFile(path, r.object(r.awaitObject(urnOf(id, task)).Key), 0o600))
			return harness.Decode[arrowTable](harness.StartProcess(t, exec.Command("node", "arrowjs/describe.js", path)).Wait().Exits(0))
		}

		table := open("lines")
		require.Equal(t, map[string]string{
			"id": "Int64", "gap": "Float64", "tags": "List<Utf8>", "note": "Utf8", "late": "Bool",
			"disk": "Struct<{used:Uint64, mounts:List<Struct<{at:Utf8}>>}>", "gap:absent": "Bool",
		}, table.Types)
		require.Len(t, table.Rows, 1501)
		require.JSONEq(t, `{"id":"9007199254740995n","gap":1.5,"tags":["é",null],"disk":{"used":"18446744073709551615n","mounts":[{"at":"/"}]},
			"note":"=1+2","late":null,"gap:absent":false}`, string(table.Rows[2]))
		require.JSONEq(t, `{"id":null,"gap":null,"tags":null,"disk":null,"note":null,"late":true,"gap:absent":true}`, string(table.Rows[1500]))

		table = open("envelope")
		require.Equal(t, map[string]string{"n": "Int64", "name": "Utf8"}, table.Types)
		require.JSONEq(t, `{"n":"-8999n","name":"name-8999"}`, string(table.Rows[8999]))

		table = open("long")
		require.Greater(t, table.Batches, 1)
		require.Len(t, table.Rows, 60_000)
		for i, row := range table.Rows {
			require.Equal(t, fmt.Sprintf(`{"n":"%dn","half":%d.5,"even":%t,"mixed":%s,"name":"host-%d"}`, i, i, i%2 == 0, []string{`"1"`, `"\"1\""`}[i%2], i), string(row))
		}
	})
}
