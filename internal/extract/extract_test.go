package extract

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
)

// summarize also checks the bound, on the block as an event would hold it.
func summarize(t require.TestingT, text string) Part {
	block, err := JSON(strings.NewReader(text))
	require.NoError(t, err)
	encoded, err := json.Marshal(block)
	require.NoError(t, err)
	require.LessOrEqual(t, len(encoded), MaxSize)
	root, err := Parse(encoded)
	require.NoError(t, err)
	return root
}

func members(n int, value string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, `"k%d":%s,`, i, value)
	}
	return b.String()
}

func TestBlockFormat(t *testing.T) {
	for text, want := range map[string]string{
		`7`:                                  `{"_summary":1,"_value":7}`,
		`{}`:                                 `{"_summary":1}`,
		`[1,2,3,4]`:                          `{"_summary":1,"_count":4,"_head":[1,2,3]}`,
		`{"status":"ok","none":[]}`:          `{"_summary":1,"status":"ok","none":{"_count":0}}`,
		`{"_count":9223372036854775807}`:     `{"_summary":1,"__count":9223372036854775807}`,
		`{"a":1,"\u0061":2}`:                 `{"_summary":1,"a":2}`,
		`"` + strings.Repeat("x", 600) + `"`: `{"_summary":1,"_omitted":"string","_bytes":602}`,
	} {
		block, err := JSON(strings.NewReader(text))
		require.NoError(t, err)
		require.Equal(t, want, string(block))
	}
}

func TestLinesAreAnArray(t *testing.T) {
	block, err := Lines(strings.NewReader("{\"a\":1}\r\n\n2\n3\n4"))
	require.NoError(t, err)
	require.Equal(t, `{"_summary":1,"_count":4,"_head":[{"a":1},2,3]}`, string(block))

	block, err = Lines(strings.NewReader(""))
	require.NoError(t, err)
	require.Equal(t, `{"_summary":1,"_count":0}`, string(block))
}

func TestInputIsValidatedToItsEnd(t *testing.T) {
	_, err := Lines(strings.NewReader(strings.Repeat("{}\n", 5000) + "oops\n"))
	require.ErrorContains(t, err, "line 5001")
	for _, text := range []string{``, `{} {}`, `{"a":[1,2,3,4,]}`, `{"a"`, `[`} {
		_, err = JSON(strings.NewReader(text))
		require.ErrorContains(t, err, "line 1", text)
	}
}

func TestStatusAndLengthsOutlastAnyCrowd(t *testing.T) {
	for name, crowd := range map[string]string{
		"many strings":       members(5000, `"`+strings.Repeat("x", 500)+`"`),
		"control characters": members(10, `"`+strings.Repeat(`\u0001`, 512)+`"`),
		"one huge name":      `"` + strings.Repeat("k", 200_000) + `":1,`,
		"wide object":        `"wide":{` + members(5000, "1") + `"z":0},`,
		"many objects":       members(5000, `{"a":1}`),
		"deep":               `"deep":` + strings.Repeat(`{"a":`, 900) + "1" + strings.Repeat("}", 900) + ",",
	} {
		t.Run(name, func(t *testing.T) {
			root := summarize(t, `{"data":{"items":[1,2]},`+crowd+`"rows":[1,2,3,4,5],"status":"ok"}`)
			status, _ := root.Key("status").Value()
			require.Equal(t, `"ok"`, string(status))
			rows, _ := root.Key("rows").Len()
			require.Equal(t, 5, rows)
			items, _ := root.Key("data").Key("items").Len()
			require.Equal(t, 2, items)
		})
	}
}

func TestBlockIsBoundedAndNeverWrong(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := jsontest.Value(4)
		text := value.Draw(t, "value")
		if crowd := rapid.IntRange(0, 400).Draw(t, "crowd"); crowd > 0 {
			text = "{" + members(crowd, jsontest.Value(2).Draw(t, "filler")) + `"k1":` + text + "}"
		}
		requireTruthful(t, summarize(t, text), jsontest.Decode([]byte(text)))
	})
}

// requireTruthful checks every answer of p against the value that it describes.
func requireTruthful(t *rapid.T, p Part, value any) {
	if p.Kind() == Unknown {
		return
	}
	require.NotEqual(t, Absent, p.Kind())
	if text, ok := p.Value(); ok {
		require.Equal(t, value, jsontest.Decode(text))
	}
	if n, ok := p.Len(); ok {
		require.Len(t, value, n)
	}
	switch v := value.(type) {
	case []any:
		require.Equal(t, Array, p.Kind())
		require.Equal(t, Absent, p.Index(len(v)).Kind())
		for i, item := range v {
			requireTruthful(t, p.Index(i), item)
			require.Equal(t, p.Index(i), p.Index(i-len(v)))
		}
	case map[string]any:
		require.Equal(t, Object, p.Kind())
		for name, member := range v {
			requireTruthful(t, p.Key(name), member)
		}
		for name := range p.members {
			require.Contains(t, v, name)
		}
	}
}

func TestAbsentOnlyWhereCertain(t *testing.T) {
	require.Equal(t, Absent, summarize(t, `{"a":1}`).Key("b").Kind())
	wide := summarize(t, `{`+members(5000, "1")+`"z":1}`)
	require.Equal(t, Unknown, wide.Key("b").Kind())
	require.Equal(t, Unknown, wide.Key("b").Index(0).Key("c").Kind())

	_, err := Parse(json.RawMessage(`{"status":"ok"}`))
	require.ErrorContains(t, err, "unknown version")
}

func BenchmarkLines(b *testing.B) {
	text := strings.Repeat(`{"id":123456,"host":"web-17.example.net","load":0.75,"up":true,"tags":["a","b"]}`+"\n", 50_000)
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		_, err := Lines(strings.NewReader(text))
		require.NoError(b, err)
	}
}
