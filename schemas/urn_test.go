package schemas

import (
	"encoding/json"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestShardVectors(t *testing.T) {
	for _, tc := range []struct {
		scope              []string
		of256, of16, of1e3 uint32
		date               string
	}{
		{[]string{"t_acme", "p_gen", "325"}, 235, 11, 939, "2024-01-01"},
		{[]string{"t_acme", "p_gen"}, 244, 4, 884, ""},
		{[]string{"t_acme", "p_gen", ""}, 81, 1, 737, ""},
		{[]string{"a", "bc"}, 54, 6, 630, ""},
		{[]string{"ab", "c"}, 68, 4, 500, ""},
		{[]string{"default", "default", "7"}, 66, 2, 738, "2024-01-01"},
		{[]string{"default", "default", "327598630502399999"}, 251, 11, 267, "2026-06-22"},
		{[]string{"default", "default", "327598630502400000"}, 195, 3, 827, "2026-06-23"},
		{[]string{"t", "p", "9223372036854775807"}, 135, 7, 623, "2093-09-06"},
		{[]string{"té", "p", "1"}, 80, 0, 0, "2024-01-01"},
	} {
		got := []uint32{shardOf(256, tc.scope...), shardOf(16, tc.scope...), shardOf(1000, tc.scope...), shardOf(0, tc.scope...)}
		require.Equal(t, []uint32{tc.of256, tc.of16, tc.of1e3, 0}, got, tc.scope)
		if tc.date != "" {
			id, err := ParseID(tc.scope[2])
			require.NoError(t, err)
			require.Equal(t, tc.date, id.Time().Format(time.DateOnly))
		}
	}
}

func TestObjectKeyVectors(t *testing.T) {
	derived := NewURN(327598630502400000, "load")
	derived.Frame, derived.Row = 2, 4
	require.Equal(t,
		"noetl/env=dev/region=local/cell=local-0/shard=s0195/tenant=default/project=default/date=2026-06-23/execution=327598630502400000/results/load/2/4/1.json",
		derived.ObjectKey(Location{Env: "dev", Region: "local", Cell: "local-0", Shard: derived.Shard(256)}, "json"))

	pinned := URN{Tenant: "t_acme", Project: "p_gen", Execution: 325, Step: "align_reads", Frame: 3, Row: 7, Attempt: 2}
	require.Equal(t,
		"noetl/env=prod/region=usw2/cell=usw2-a/shard=s0042/tenant=t_acme/project=p_gen/date=2024-01-01/execution=325/results/align_reads/3/7/2.feather",
		pinned.ObjectKey(Location{Env: "prod", Region: "usw2", Cell: "usw2-a", Shard: 42}, "feather"))
}

func TestParseURN(t *testing.T) {
	for text, want := range map[string]URN{
		"noetl://t/p/results/9/a/b/c/3/5/2":          {Tenant: "t", Project: "p", Execution: 9, Step: "a/b/c", Frame: 3, Row: 5, Attempt: 2},
		"noetl://t/p/results/9/a%2Fb/0/0/1@v1":       {Tenant: "t", Project: "p", Execution: 9, Step: "a/b", Attempt: 1},
		"noetl://t/p/results/9/me@host/0/0/1":        {Tenant: "t", Project: "p", Execution: 9, Step: "me@host", Attempt: 1},
		"noetl://execution/p/results/9/s/0/0/1":      {Tenant: "execution", Project: "p", Execution: 9, Step: "s", Attempt: 1},
		"noetl://execution/12/result/fetch/rows/345": NewURN(12, "fetch/rows"),
	} {
		got, err := ParseURN(text)
		require.NoError(t, err)
		require.Equal(t, want, got, text)
	}
}

func TestParseURNRefuses(t *testing.T) {
	for text, want := range map[string]error{
		"NOETL://t/p/results/9/s/0/0/1":          errURNScheme,
		"noetl://t/p/results":                    errURNTooShort,
		"noetl://t/p/results/9/s/0":              errURNTooShort,
		"noetl://t//results/x":                   errURNEmptySegment,
		"noetl://t/p/results/9/s/0/0/x":          errURNEmptySegment,
		"noetl://t/p/results/9//0/0/1":           errURNEmptySegment,
		"noetl://t/p/results/+7/s/0/0/1":         errURNEmptySegment,
		"noetl://t/p/results/-7/s/0/0/1":         errURNEmptySegment,
		"noetl://t/p/results/7/s/007/0/1":        errURNEmptySegment,
		"noetl://t/p/results/7/s/0/0/0":          errURNEmptySegment,
		"noetl://t/p/results/7/s/0/0/4294967296": errURNEmptySegment,
		"noetl://t/p/datasets/9/s/0/0/1":         errURNNotResult,
		"noetl://" + strings.Repeat("a/", 3000):  errURNTooLong,
	} {
		_, err := ParseURN(text)
		require.ErrorIs(t, err, want, text)
	}
}

func TestAnyStepNameRoundTripsAndStaysUnderItsPrefix(t *testing.T) {
	names := rapid.OneOf(rapid.StringN(1, 40, -1), rapid.StringMatching(`[./@%= a]{1,8}`))
	rapid.Check(t, func(t *rapid.T) {
		urn := NewURN(7, names.Draw(t, "step"))
		back, err := ParseURN(urn.String())
		require.NoError(t, err)
		require.Equal(t, urn, back)

		at := Location{Env: "e", Region: "r", Cell: "c"}
		key := urn.ObjectKey(at, "json")
		require.Equal(t, key, path.Clean(key))
		require.Equal(t, 4, strings.Count(strings.TrimPrefix(key, urn.ObjectPrefix(at)), "/"))
	})
}

func FuzzParseURN(f *testing.F) {
	f.Add("noetl://t/p/results/9/a/b/3/5/2@v")
	f.Add("noetl://execution/1/result/a%20b/2")
	f.Fuzz(func(t *testing.T, text string) {
		urn, err := ParseURN(text)
		if err != nil || len(urn.String()) > 4096 {
			return
		}
		back, err := ParseURN(urn.String())
		require.NoError(t, err)
		require.Equal(t, urn, back)
	})
}

func TestIDIsAStringInJSONAndReadsAsANumberToo(t *testing.T) {
	const id = ID(9223372036854775807)
	encoded, err := json.Marshal([]ID{id, 0})
	require.NoError(t, err)
	require.Equal(t, `["9223372036854775807",null]`, string(encoded))

	var ids []ID
	require.NoError(t, json.Unmarshal([]byte(`["9223372036854775807", 9223372036854775807, null]`), &ids))
	require.Equal(t, []ID{id, id, 0}, ids)
}
