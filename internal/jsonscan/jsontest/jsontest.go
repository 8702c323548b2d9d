// Package jsontest generates awkward JSON for property tests, and compares JSON
// values without rounding their numbers.
package jsontest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"strconv"
	"strings"

	"pgregory.net/rapid"
)

var (
	numbers = []string{
		"0", "-0", "1", "-1", "1.0", "1.5", "0.1", "2.50", "1e3", "1E-7", "-0.0", "1e400", "1e-400",
		"9007199254740993", "9223372036854775807", "-9223372036854775808", "9223372036854775808",
		"18446744073709551615", "18446744073709551616", "0.12345678901234567890123", "1e21", "5e-324",
	}
	texts = []string{
		`""`, `"ok"`, `"1"`, `"null"`, `"<&>"`, `"a\nb\t\"\\\/"`, `"\u0000\u001f"`, `"é😀"`, `"\ud83d\ude00"`,
		`"\u2028"`, `"=1+1"`, `"\ud800"`, "\"\xff\"", `"` + strings.Repeat("<", 600) + `"`,
	}
	keys = []string{
		`"a"`, `"b"`, `"\u0061"`, `"status"`, `"rows"`, `"columns"`, `""`, `"_count"`, `"__count"`, `"_truncated"`,
		`"_summary"`, `"é"`, `"a\"b"`, `"kedge:absent"`,
	}
	spaces = []string{"", "", "", " ", "\t "}
)

// Number generates numbers, many at the edge of what a machine type holds.
func Number() *rapid.Generator[string] {
	return rapid.OneOf(
		rapid.SampledFrom(numbers),
		rapid.Map(rapid.Int64(), func(n int64) string { return strconv.FormatInt(n, 10) }),
		rapid.Map(rapid.Float64(), func(f float64) string { return strconv.FormatFloat(f, 'g', -1, 64) }),
	)
}

// Text generates strings, a few of which are not Unicode text.
func Text() *rapid.Generator[string] {
	return rapid.OneOf(rapid.SampledFrom(texts), rapid.Map(rapid.String(), func(s string) string {
		quoted, _ := json.Marshal(s)
		return string(quoted)
	}))
}

// Key generates member names that repeat and that clash with Kedge's own.
func Key() *rapid.Generator[string] { return rapid.SampledFrom(keys) }

// Value generates a value on one line, nested at most depth deep.
func Value(depth int) *rapid.Generator[string] {
	scalar := rapid.OneOf(rapid.SampledFrom([]string{"null", "true", "false"}), Number(), Text())
	if depth == 0 {
		return scalar
	}
	inner := Value(depth - 1)
	return rapid.OneOf(scalar, Array(inner), Object(inner))
}

// Array generates a short array of items.
func Array(item *rapid.Generator[string]) *rapid.Generator[string] { return list("[", item, "]") }

// Object generates a small object of values, whose names may repeat.
func Object(value *rapid.Generator[string]) *rapid.Generator[string] {
	return list("{", rapid.Custom(func(t *rapid.T) string {
		space := rapid.SampledFrom(spaces).Draw(t, "space")
		return Key().Draw(t, "key") + space + ":" + space + value.Draw(t, "value")
	}), "}")
}

func list(open string, item *rapid.Generator[string], end string) *rapid.Generator[string] {
	return rapid.Custom(func(t *rapid.T) string {
		space := rapid.SampledFrom(spaces).Draw(t, "space")
		return open + space + strings.Join(rapid.SliceOfN(item, 0, 5).Draw(t, "items"), ","+space) + end
	})
}

// Exact is a number as a fraction in lowest terms, so 1.0 equals 1.
type Exact string

// Decode parses JSON as encoding/json does, but with Exact numbers. It panics
// on invalid input.
func Decode(text []byte) any {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil || !json.Valid(text) {
		panic(fmt.Sprintf("not JSON: %.200q", text))
	}
	return exact(value)
}

func exact(value any) any {
	switch v := value.(type) {
	case json.Number:
		if r, ok := new(big.Rat).SetString(string(v)); ok {
			return Exact(r.RatString())
		}
	case []any:
		for i := range v {
			v[i] = exact(v[i])
		}
	case map[string]any:
		for key := range v {
			v[key] = exact(v[key])
		}
	}
	return value
}
