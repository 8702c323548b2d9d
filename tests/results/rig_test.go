// Package results_test tests the result tier through the built binary, on a directory and on an S3 server.
package results_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

// rig is a Kedge and its bucket.
type rig struct {
	*harness.Kedge
	t      *testing.T
	bucket *blobstore.Bucket
	s3     *s3test.Server // nil for a directory
}

func newRig(t *testing.T, kind string) *rig {
	r := &rig{t: t, Kedge: harness.New(t)}
	location := filepath.Join(r.DataDir, "bucket")
	if kind == "s3" {
		r.s3 = s3test.Start(t)
		location = r.s3.URL()
		r.Kedge = r.With(append(s3test.Env(), "AWS_MAX_ATTEMPTS=1", "KEDGE_BUCKET="+location)...)
	}
	var err error
	r.bucket, err = blobstore.Open(t.Context(), location)
	require.NoError(t, err)
	return r
}

func onEachBucket(t *testing.T, test func(*testing.T, *rig)) {
	for _, kind := range []string{"file", "s3"} {
		t.Run(kind, func(t *testing.T) { test(t, newRig(t, kind)) })
	}
}

func (r *rig) run(name string, test func(*testing.T, *rig)) {
	r.t.Run(name, func(t *testing.T) { test(t, &rig{r.For(t), t, r.bucket, r.s3}) })
}

// output is what a task prints.
type output struct {
	name   string
	format schemas.Format
	text   string
}

// value is the JSON that the output must read back as.
func (o output) value() any {
	switch o.format {
	case schemas.FormatText:
		return o.text
	case schemas.FormatJSONL:
		return jsontest.Decode([]byte("[" + strings.ReplaceAll(strings.TrimSpace(o.text), "\n", ",") + "]"))
	}
	return jsontest.Decode([]byte(o.text))
}

// node prints the output, and notes each time that it fires in $OUT/fired.
func (r *rig) node(o output) harness.Node {
	path := filepath.Join(harness.TempDir(r.t), o.name)
	require.NoError(r.t, os.WriteFile(path, []byte(o.text), 0o600))
	return harness.Node{ID: o.name, Run: "echo " + o.name + ` >> "$OUT/fired"; cat ` + path, With: "output: " + string(o.format)}
}

func rows(count int, separator string, row func(int) string) string {
	all := make([]string, count)
	for i := range all {
		all[i] = row(i)
	}
	return strings.Join(all, separator)
}

// hosts is a table that is too large for an event.
var hosts = output{"hosts", schemas.FormatJSONL, rows(3000, "\n", func(i int) string {
	return fmt.Sprintf(`{"id":%d,"host":"web-%d.example.net","up":%t}`, i, i, i%3 > 0)
}) + "\n"}

// produce runs a task for each output, and returns the execution.
func (r *rig) produce(outputs ...output) (schemas.ID, *harness.Formula) {
	var nodes []harness.Node
	for _, o := range outputs {
		nodes = append(nodes, r.node(o))
	}
	formula := r.Formula("", nodes...)
	return r.OK("dag", "run", formula.Dir, "--json").Envelope().ID, formula
}

func urnOf(id schemas.ID, task string) string { return schemas.NewURN(id, "f::"+task).String() }

func (r *rig) locate(urn string) results.Place {
	return harness.Decode[results.Place](r.OK("result", "locate", urn, "--json"))
}

func (r *rig) awaitObject(urn string) (place results.Place) {
	testkit.Eventually(r.t, urn+" is in its bucket", func() bool {
		place = r.locate(urn)
		return place.Stored
	})
	return place
}

// reads requires that a result reads back as an output, and from which tier.
func (r *rig) reads(id schemas.ID, o output, tier results.Origin) {
	r.t.Helper()
	got := harness.Decode[struct {
		Tier  results.Origin
		Value json.RawMessage
	}](r.OK("result", "get", urnOf(id, o.name), "--json"))
	require.Equal(r.t, tier, got.Tier, o.name)
	require.True(r.t, reflect.DeepEqual(o.value(), jsontest.Decode(got.Value)), "%s from its %s is %.300s", o.name, tier, got.Value)
}

func (r *rig) repair(code int, args ...string) results.RepairReport {
	r.t.Helper()
	return harness.Decode[results.RepairReport](r.Run(append([]string{"result", "repair", "--json"}, args...)...).Exits(code))
}

func (r *rig) collect(args ...string) schemas.CollectReport {
	r.t.Helper()
	return harness.Decode[schemas.CollectReport](r.OK(append([]string{"result", "gc", "--json"}, args...)...))
}

func (r *rig) keys() (keys []string) {
	for object, err := range r.bucket.List(r.t.Context(), "") {
		require.NoError(r.t, err)
		keys = append(keys, object.Key)
	}
	return keys
}

func (r *rig) object(key string) []byte {
	data, err := r.bucket.Read(r.t.Context(), key)
	require.NoError(r.t, err)
	return data
}

func get(t *testing.T, url string) string {
	response, err := http.Get(url)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s", body)
	return string(body)
}
