package feather

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/jsonscan"
	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
)

func encodeText(text string) ([]byte, error) {
	var file bytes.Buffer
	err := Encode(&file, strings.NewReader(text))
	return file.Bytes(), err
}

func decodeText(t require.TestingT, file []byte) string {
	var text bytes.Buffer
	require.NoError(t, Decode(&text, bytes.NewReader(file)))
	return text.String()
}

func openFile(t require.TestingT, file []byte) *ipc.FileReader {
	reader, err := ipc.NewFileReader(bytes.NewReader(file))
	require.NoError(t, err)
	return reader
}

// describe lists a file's columns and their types.
func describe(t require.TestingT, file []byte) string {
	var columns []string
	for _, field := range openFile(t, file).Schema().Fields() {
		kind := fmt.Sprint(field.Type)
		if lookUp(field.Metadata, metaExtension) == jsonExtension {
			kind = "json"
		}
		columns = append(columns, field.Name+" "+strings.ReplaceAll(kind, ", nullable", ""))
	}
	return strings.Join(columns, "; ")
}

func TestTablesReadBackAsWritten(t *testing.T) {
	for text, schema := range map[string]string{
		`[{"n":9223372036854775807},{"n":-9223372036854775808}]`:      "n int64",
		`[{"n":18446744073709551615},{"n":0}]`:                        "n uint64",
		`[{"n":18446744073709551615},{"n":-1}]`:                       "n json",
		`[{"n":1},{"n":2.5},{"n":-0},{"n":0.30000000000000004}]`:      "n float64",
		`[{"n":1.0},{"n":2.5},{"n":1e+100}]`:                          "n float64",
		`[{"n":9007199254740993},{"n":0.5}]`:                          "n json",
		`[{"n":0.12345678901234567890},{"n":1e400}]`:                  "n json",
		`[{"v":1},{"v":"1"},{"v":null},{"v":[true]}]`:                 "v json",
		`[{"s":"a\"\n\u0000é"},{"s":""},{"s":null}]`:                  "s utf8",
		`[{"s":"\ud800"}]`:                                            "s json",
		`[{"a":true},{},{"a":false,"late":"x"}]`:                      "a bool; late utf8",
		`[{"a":1},{"a":null},{}]`:                                     "a int64; a:absent bool",
		`[{"a":null,"a:absent":1},{}]`:                                "a null; a:absent int64; a:absent_ bool",
		`[{"l":[1,null]},{"l":[]},{"l":null},{"e":[]}]`:               "l list<item: int64>; e list<item: null>; l:absent bool",
		`[{"o":{"x":[{"y":1},{}]}},{"o":null},{"o":{}}]`:              "o struct<x: list<item: struct<y: int64>>>",
		`[{"o":{}},{"o":{}}]`:                                         "o json",
		`[{"o":{"a":1,"a":2}}]`:                                       "o json",
		`{"status":"ok","rows":[{"a":1}],"more":{"n":1.50}}`:          "a int64",
		`{"columns":["id","name"],"rows":[[1,"a"],[2,null]],"n":2}`:   "id int64; name utf8",
		`{"rows":[[1,null],[2],[]],"columns":["id","name","unused"]}`: "id int64; name null; unused null; name:absent bool",
	} {
		t.Run(schema, func(t *testing.T) {
			file, err := encodeText(text)
			require.NoError(t, err)
			require.Equal(t, "ARROW1", string(file[:6]))
			require.Equal(t, schema, describe(t, file))
			require.Equal(t, text, decodeText(t, file))
		})
	}
}

func objectOf(n int) string {
	members := make([]string, n)
	for i := range members {
		members[i] = fmt.Sprintf(`"k%d":1`, i)
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestOtherValuesAreLeftAsJSON(t *testing.T) {
	for name, text := range map[string]string{
		"scalar":           `7`,
		"no rows":          `[]`,
		"no columns":       `[{},{}]`,
		"not all objects":  `[{"a":1},2]`,
		"repeated name":    `[{"a":1,"a":2}]`,
		"not UTF-8":        "[{\"a\":\"\xff\"}]",
		"plain object":     `{"status":"ok"}`,
		"rows twice":       `{"rows":[{"a":1}],"rows":[{"a":2}]}`,
		"unnamed cells":    `{"columns":["a"],"rows":[[1,2]]}`,
		"bare arrays":      `[[1,2]]`,
		"repeated column":  `{"columns":["a","a"],"rows":[[1,2]]}`,
		"large envelope":   `{"rows":[{"a":1}],"log":"` + strings.Repeat("x", maxEnvelope) + `"}`,
		"huge row":         `[{"a":"` + strings.Repeat("x", jsonscan.MaxToken) + `"}]`,
		"too many columns": "[" + objectOf(maxColumns+1) + "]",
		"nearly all gaps":  "[" + objectOf(2000) + strings.Repeat(",{}", 3000) + "]",
		"row of gaps":      `[{"a":[` + objectOf(200) + strings.Repeat(",null", 30_000) + "]}]",
	} {
		_, err := encodeText(text)
		require.ErrorIs(t, err, ErrNotTable, name)
	}
}

func TestMapsAndDeepValuesBecomeJSONColumns(t *testing.T) {
	text := `[{"map":` + objectOf(maxNestedFields+1) + `,"deep":` + strings.Repeat("[", 500) + strings.Repeat("]", 500) + `}]`
	file, err := encodeText(text)
	require.NoError(t, err)
	require.Contains(t, describe(t, file), "map json; deep list<")
	require.Equal(t, text, decodeText(t, file))
}

func TestBrokenInputIsNotMistakenForJSON(t *testing.T) {
	for _, text := range []string{`[{"a":1},`, `[{"a":1}] x`, `{"rows":[{"a":}]}`, ``} {
		_, err := encodeText(text)
		var syntax *jsonscan.SyntaxError
		require.ErrorAs(t, err, &syntax, text)
	}
}

// typed draws a type, and returns a generator of values that mostly have it.
func typed(t *rapid.T, depth int) *rapid.Generator[string] {
	var values *rapid.Generator[string]
	switch rapid.IntRange(0, 4+2*min(depth, 1)).Draw(t, "type") {
	case 0:
		values = rapid.SampledFrom([]string{"true", "false"})
	case 1:
		values = rapid.SampledFrom(rapid.SliceOfN(jsontest.Number(), 1, 3).Draw(t, "numbers"))
	case 2:
		values = rapid.SampledFrom(rapid.SliceOfN(jsontest.Text(), 1, 3).Draw(t, "texts"))
	case 3:
		values = jsontest.Value(2)
	case 4:
		values = rapid.Just("null")
	case 5:
		values = jsontest.Array(typed(t, depth-1))
	default:
		values = typedObject(t, depth-1)
	}
	return rapid.OneOf(values, values, values, rapid.Just("null"))
}

// typedObject gives objects with some of a fixed set of members, in any order.
func typedObject(t *rapid.T, depth int) *rapid.Generator[string] {
	var members []*rapid.Generator[string]
	decoded := func(key string) any { return jsontest.Decode([]byte(key)) }
	for _, key := range rapid.SliceOfNDistinct(jsontest.Key(), 1, 4, decoded).Draw(t, "keys") {
		members = append(members, rapid.Map(typed(t, depth), func(value string) string { return key + ":" + value }))
	}
	return rapid.Custom(func(t *rapid.T) string {
		var drawn []string
		for _, member := range rapid.Permutation(members).Draw(t, "order") {
			if rapid.IntRange(0, 4).Draw(t, "keep") < 4 {
				drawn = append(drawn, member.Draw(t, "member"))
			}
		}
		return "{" + strings.Join(drawn, ",") + "}"
	})
}

func TestEveryTableRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.SliceOfN(typedObject(t, 3), 1, 20).Draw(t, "rows")
		rows = append(rows, `{"last":1}`)
		array := "[" + strings.Join(rows, ",") + "]"
		text := array
		if rapid.Bool().Draw(t, "envelope") {
			text = `{"a":` + jsontest.Value(2).Draw(t, "before") + `,"rows":` + array + `,"b":` + jsontest.Value(2).Draw(t, "after") + "}"
		}
		file, err := encodeText(text)
		if !utf8.ValidString(text) {
			require.ErrorIs(t, err, ErrNotTable)
			return
		}
		require.NoError(t, err)
		require.Equal(t, jsontest.Decode([]byte(text)), jsontest.Decode([]byte(decodeText(t, file))))

		var again bytes.Buffer
		if text == array {
			require.NoError(t, EncodeLines(&again, strings.NewReader(strings.Join(rows, "\r\n"))))
			require.Equal(t, file, again.Bytes())
		}
	})
}

func FuzzNothingIsLost(f *testing.F) {
	f.Add(`[{"a":1,"b":[{"c":null},{}]},{"a":2.5e3,"d":"\u00e9"}]`)
	f.Add(`{"columns":["a","b"],"rows":[[1,{"x":-0}],[]],"z":0}`)
	f.Fuzz(func(t *testing.T, text string) {
		file, err := encodeText(text)
		var syntax *jsonscan.SyntaxError
		if errors.Is(err, ErrNotTable) || errors.As(err, &syntax) {
			return
		}
		require.NoError(t, err)
		want := jsontest.Decode([]byte(strings.TrimPrefix(text, "\ufeff")))
		require.Equal(t, want, jsontest.Decode([]byte(decodeText(t, file))))
	})
}

// manyBatches is a table whose nulls, gaps and nesting cross batch boundaries.
func manyBatches() string {
	rows := make([]string, 60_000)
	for i := range rows {
		optional := []string{``, `,"o":null`, `,"o":{"ok":true,"l":[[1],[]]}`}[i%3]
		rows[i] = fmt.Sprintf(`{"id":%d,"text":"%s","f":%d.5%s}`, i, strings.Repeat("é", i%50), i, optional)
	}
	return "[" + strings.Join(rows, ",") + `,{"last":"row"}]`
}

func TestBytesAreStable(t *testing.T) {
	text := manyBatches()
	file, err := encodeText(text)
	require.NoError(t, err)
	require.Greater(t, openFile(t, file).NumRecords(), 2)
	require.True(t, text == decodeText(t, file))
	require.Equal(t, "9f58da8c70354b9548c77dad3a460009e0880ca9ca53eb1fb3dfb89cbf14a862", fmt.Sprintf("%x", sha256.Sum256(file)),
		"repair reproduces stored objects byte for byte: a change of bytes needs a new Version")
}

func TestDecodeRefusesOtherFiles(t *testing.T) {
	file, err := encodeText(`[{"a":1}]`)
	require.NoError(t, err)
	for _, damaged := range [][]byte{nil, file[:len(file)/2], bytes.ReplaceAll(file, []byte(metaVersion), []byte("other:version"))} {
		require.Error(t, Decode(io.Discard, bytes.NewReader(damaged)))
	}
}
