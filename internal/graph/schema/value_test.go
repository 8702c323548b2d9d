package schema_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

func decode(t *testing.T, typ, raw string) (schema.Value, error) {
	return mustParse(t, "node A { p: "+typ+" }").Node("A").Property("p").Type.Decode([]byte(raw))
}

func TestValuesHaveOneForm(t *testing.T) {
	for _, c := range []struct {
		typ, raw string
		want     schema.Value
	}{
		{"String", `"a\u00e9\n"`, "aé\n"},
		{"String?", `null`, nil},
		{"Bool", `false`, false},
		{"I32", `"-12"`, int64(-12)},
		{"I32", `3.0`, int64(3)},
		{"I32", `1e3`, int64(1000)},
		{"I64", `9007199254740993`, int64(9007199254740993)},
		{"U64", `18446744073709551615`, uint64(math.MaxUint64)},
		{"F32", `0.9`, 0.9},
		{"F32", `0.123456789`, 0.12345679},
		{"Date", `"2026-02-28"`, "2026-02-28"},
		{"Date", `"2026-02-28T00:00:00Z"`, "2026-02-28"},
		{"Date", `-1`, "1969-12-31"},
		{"DateTime", `"2026-01-01T01:30:00.1239+02:00"`, "2025-12-31T23:30:00.123Z"},
		{"DateTime", `"2026-01-01 09:30:00"`, "2026-01-01T09:30:00.000Z"},
		{"DateTime", `"2026-01-01"`, "2026-01-01T00:00:00.000Z"},
		{"DateTime", `1500`, "1970-01-01T00:00:01.500Z"},
		{"[Date]", `[0, "2026-01-01"]`, []schema.Value{"1970-01-01", "2026-01-01"}},
		{"Vector(2)", `[1, 0.5]`, []float32{1, 0.5}},
	} {
		got, err := decode(t, c.typ, c.raw)
		require.NoError(t, err, c.raw)
		require.Equal(t, c.want, got, c.raw)
	}
}

func TestRefusedValues(t *testing.T) {
	for _, c := range [][3]string{
		{"String", `1`, "expected String, found 1"},
		{"String", `"a\u0000"`, "NUL"},
		{"enum(open, done)", `"opem"`, `did you mean "open"?`},
		{"Bool", `"true"`, "expected Bool"},
		{"I32", `2147483648`, "out of range"},
		{"I32", `1.5`, "expected I32"},
		{"U32", `-1`, "expected U32"},
		{"F32", `1e39`, "expected F32"},
		{"F64", `"NaN"`, "expected F64"},
		{"Date", `"01/02/2026"`, "such as 2026-01-31"},
		{"Date", `"2026-02-30"`, "such as 2026-01-31"},
		{"Date", `"2026-02-03T10:00:00Z"`, "such as 2026-01-31"},
		{"Date", `1767225600000`, "days since 1970"},
		{"[I32]", `[1, null]`, "item 2"},
		{"[I32]", `1`, "expected [I32]"},
		{"Vector(2)", `[1]`, "expected 2 dimensions"},
		{"Vector(2)", `[1, null]`, "expected Vector(2)"},
		{"Blob", `"base64:!"`, "not valid base64"},
	} {
		_, err := decode(t, c[0], c[1])
		require.ErrorContains(t, err, c[2], c[1])
	}
}

func TestCompositeKeysCannotCollide(t *testing.T) {
	require.Equal(t, `["a,b","7"]`, schema.KeyID([]schema.Value{"a,b", int64(7)}))
	require.Equal(t, `["a\",\"b","c"]`, schema.KeyID([]schema.Value{`a","b`, "c"}))
	require.Equal(t, "7", schema.KeyID([]schema.Value{int64(7)}))
}
