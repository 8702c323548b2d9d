package results_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/results/resultstest"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

func fetch(t require.TestingT, tier *results.Tier, urn schemas.URN, write func(*results.Content, io.Writer) error) (string, results.Origin) {
	content, err := tier.Fetch(context.Background(), urn)
	require.NoError(t, err)
	defer content.Close()
	var out bytes.Buffer
	require.NoError(t, write(content, &out))
	return out.String(), content.Origin
}

func linesValue(text string) any {
	return jsontest.Decode([]byte("[" + strings.ReplaceAll(strings.TrimSuffix(text, "\n"), "\n", ",") + "]"))
}

func TestAnyResultReadsBackTheSameFromEveryTier(t *testing.T) {
	small, large := resultstest.New(t, ""), resultstest.New(t, "")
	small.SetInlineLimit(100 << 10)
	id, steps := small.Open(schemas.Start{}), 0
	large.Open(schemas.Start{ID: id})
	row := jsontest.Object(jsontest.Value(2))
	joinLines := func(lines []string) string { return strings.Join(lines, "\n") + "\n" }
	outputs := map[schemas.Format]*rapid.Generator[string]{
		schemas.FormatText:  rapid.Map(rapid.SliceOfN(rapid.Byte(), 1, 50), func(b []byte) string { return string(b) }),
		schemas.FormatJSON:  rapid.OneOf(jsontest.Value(3), jsontest.Array(row)),
		schemas.FormatJSONL: rapid.Map(rapid.SliceOfN(rapid.OneOf(row, row, row, jsontest.Value(1)), 1, 4), joinLines),
	}
	valueOf := map[schemas.Format]func(string) any{
		schemas.FormatText:  func(text string) any { return text },
		schemas.FormatJSON:  func(text string) any { return jsontest.Decode([]byte(text)) },
		schemas.FormatJSONL: linesValue,
	}
	rapid.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]schemas.Format{schemas.FormatText, schemas.FormatJSON, schemas.FormatJSONL}).Draw(t, "format")
		text := outputs[format].Draw(t, "output")
		steps++
		urn := small.Emit(id, fmt.Sprint(steps), format, text)
		large.Emit(id, urn.Step, format, text)
		first, _ := fetch(t, small.Tier, urn, (*results.Content).WriteJSON)
		check := func(tier *results.Tier) results.Origin {
			original, _ := fetch(t, tier, urn, (*results.Content).WriteOriginal)
			require.Equal(t, valueOf[format](text), valueOf[format](original))
			value, origin := fetch(t, tier, urn, (*results.Content).WriteJSON)
			require.Equal(t, jsontest.Decode([]byte(first)), jsontest.Decode([]byte(value)))
			return origin
		}
		check(small.Tier)
		require.Equal(t, results.FromSource, check(large.Tier))
		_, err := large.Tier.Materialize(context.Background(), urn)
		require.NoError(t, err)
		require.Equal(t, results.FromObject, check(large.Tier))
	})
}

func TestTablesAsCSVAndLines(t *testing.T) {
	r := resultstest.New(t, "")
	id := r.Open(schemas.Start{})
	for i, c := range []struct{ json, csv, lines string }{
		{`[]`, "", ""},
		{`[{"a":1,"b":null},{"c":[1,"x"]},{"b":"say \"hi\",\nbye"}]`, "a,b,c\n1,,\n,,\"[1,\"\"x\"\"]\"\n,\"say \"\"hi\"\",\nbye\",\n", ""},
		{`{"columns":["=a","b"],"rows":[[-1,"-1"],[2,"@x"]],"n":2}`, "'=a,b\n-1,'-1\n2,'@x\n", `{"=a":-1,"b":"-1"}` + "\n" + `{"=a":2,"b":"@x"}` + "\n"},
		{`[{"a":" =1"},{"a":"\t1"},{"a":"\u200b+1"},{"a":"＝1"},{"a":"a=1"},{"a":""},{"a":7}]`, "a\n' =1\n'\t1\n'\u200b+1\n'＝1\na=1\n\"\"\n7\n", ""},
	} {
		urn := r.Emit(id, fmt.Sprint(i), schemas.FormatJSON, c.json)
		for range 2 { // from the source, and then from the object
			csv, _ := fetch(t, r.Tier, urn, (*results.Content).WriteCSV)
			require.Equal(t, c.csv, csv)
			if lines, _ := fetch(t, r.Tier, urn, (*results.Content).WriteLines); c.lines != "" {
				require.Equal(t, c.lines, lines)
			} else {
				require.Equal(t, jsontest.Decode([]byte(c.json)), linesValue(lines))
			}
			_, err := r.Tier.Materialize(t.Context(), urn)
			require.NoError(t, err)
		}
	}
}

func TestAStepOfAnyNameGetsAnObjectInItsPrefix(t *testing.T) {
	r := resultstest.New(t, "")
	id := r.Open(schemas.Start{})
	long, taken := strings.Repeat("é", 128), map[string]bool{}
	for _, step := range []string{"../../up", "a b/c", "é*>", ".", strings.Repeat("n", 255), long + "1", long + "2"} {
		urn := r.Emit(id, step, schemas.FormatJSON, "1")
		stored, err := r.Tier.Materialize(t.Context(), urn)
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(filepath.Clean(stored.Key), urn.ObjectPrefix(stored.Location)+"results/"), stored.Key)
		require.False(t, taken[stored.Key])
		taken[stored.Key] = true
	}
}

func TestACopiedDataDirLeavesTheOriginalsBucketAlone(t *testing.T) {
	r := resultstest.New(t, "")
	urn := r.Emit(r.Open(schemas.Start{}), "load", schemas.FormatJSON, "1")
	stored, err := r.Tier.Materialize(t.Context(), urn)
	require.NoError(t, err)

	config := r.Settings
	config.DataDir = filepath.Join(t.TempDir(), "copy")
	config.Bucket = config.Path("bucket")
	require.NoError(t, os.CopyFS(config.DataDir, os.DirFS(r.Settings.DataDir)))
	footprint, err := r.NewTier(config).Footprint(t.Context(), urn.Execution)
	require.NoError(t, err)
	require.NoError(t, footprint.Remove(t.Context()))
	require.NoFileExists(t, filepath.Join(config.Bucket, stored.Key))
	require.FileExists(t, filepath.Join(r.Settings.Bucket, stored.Key))
}

func TestAWriteThatCollectionOvertookIsTakenBack(t *testing.T) {
	server := s3test.Start(t)
	r := resultstest.New(t, server.URL())
	urn := r.Emit(r.Open(schemas.Start{}), "load", schemas.FormatJSON, "1")
	r.End(urn.Execution)
	server.SetFault(s3test.Hanging)
	written := make(chan error, 1)
	go func() {
		_, err := r.Tier.Materialize(t.Context(), urn)
		written <- err
	}()
	testkit.Eventually(t, "the write has begun", func() bool { return server.Faulted() > 0 })
	require.NoError(t, r.Executions.Remove(t.Context(), urn.Execution))
	server.SetFault(s3test.Healthy)
	require.ErrorContains(t, <-written, "collected while it was written")

	footprint, err := r.Tier.Footprint(t.Context(), urn.Execution)
	require.NoError(t, err)
	objects, _, err := footprint.Measure(t.Context())
	require.NoError(t, err)
	require.Zero(t, objects)
	state, err := r.Log.State(t.Context())
	require.NoError(t, err)
	require.Zero(t, state.Events)
}

func TestRepairFillsABucketThatWasDeleted(t *testing.T) {
	r := resultstest.New(t, "")
	id := r.Open(schemas.Start{})
	written := r.Emit(id, "written", schemas.FormatJSONL, `{"a":1}`)
	r.Emit(id, "never written", schemas.FormatText, "x")
	before, err := r.Tier.Materialize(t.Context(), written)
	require.NoError(t, err)
	require.NoError(t, os.RemoveAll(r.Settings.Bucket))

	report, err := r.Tier.Repair(t.Context(), []schemas.ID{id})
	require.NoError(t, err)
	require.Equal(t, results.RepairReport{Rederived: 2}, report)
	after, err := r.Tier.Stored(t.Context(), written)
	require.NoError(t, err)
	require.Equal(t, before, *after)
}

func TestAResultOfAnotherLogComesFromRemoteWithinTheLimit(t *testing.T) {
	r := resultstest.New(t, "")
	r.Tier.Remote = func(_ context.Context, urn schemas.URN) (schemas.Format, io.ReadCloser, error) {
		if urn.Step != "known" {
			return "", nil, diag.Errorf(results.CodeNotFound, "no peer has it")
		}
		return schemas.FormatJSONL, io.NopCloser(strings.NewReader("1\n2\n")), nil
	}
	value, err := r.Tier.Value(t.Context(), schemas.NewURN(7, "known"), 4)
	require.NoError(t, err)
	require.Equal(t, "[1,2]", string(value))
	_, err = r.Tier.Value(t.Context(), schemas.NewURN(7, "known"), 3)
	require.True(t, diag.HasCode(err, results.CodeTooLarge))
	_, err = r.Tier.Value(t.Context(), schemas.NewURN(7, "other"), 4)
	require.True(t, diag.HasCode(err, results.CodeNotFound))
}
