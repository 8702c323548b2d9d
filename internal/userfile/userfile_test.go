package userfile_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

type server struct {
	Pos     diag.Pos
	Name    string        `yaml:"name"`
	Port    uint16        `json:"port,omitempty"`
	Timeout time.Duration `yaml:"timeout"`
}

type document struct {
	Servers []server `yaml:"servers"`
}

func TestEncodingsReadAsTheCleanFile(t *testing.T) {
	const clean = "servers:\n\n  - name: café\n    port: 80\n    timeout: 90\n"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(clean)
		require.NoError(t, err)
		return text
	}
	want := document{[]server{{diag.Pos{Path: "f.yaml", Line: 3, Column: 5}, "café", 80, 90 * time.Second}}}
	for _, text := range []string{
		clean, "\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), clean + "---\n",
		utf16(unicode.LittleEndian, unicode.UseBOM), utf16(unicode.BigEndian, unicode.UseBOM), utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	} {
		var got document
		require.NoError(t, userfile.Decode("f.yaml", []byte(text), &got))
		require.Equal(t, want, got)
	}
}

func TestEveryProblemIsReportedWithItsLine(t *testing.T) {
	for path, text := range map[string]string{
		"f.yaml": "servers:\n- nmae: a\n  port: 70000\n  port: 1\n",
		"f.json": "{\"servers\": [\n{\"nmae\": \"a\",\n\t\"port\": 70000,\n\"port\": 1}]}",
	} {
		var got []string
		for _, d := range diag.From(userfile.Decode(path, []byte(text), new(document))) {
			got = append(got, fmt.Sprint(d.Line, " ", d.Code, ": ", d.Remedy))
		}
		require.Equal(t, []string{
			"4 duplicate_key: keep one of them",
			`2 unknown_key: did you mean "name"?`,
			"3 wrong_type: write a whole number from 0 to 65535",
		}, got, path)
	}
}

func TestMergeKeysYieldToWrittenOnes(t *testing.T) {
	var got document
	require.NoError(t, userfile.Decode("f.yaml", []byte("servers:\n- &a {name: 1.10, port: 1}\n- {<<: *a, port: 2}\n"), &got))
	require.Equal(t, "1.10", got.Servers[1].Name)
	require.EqualValues(t, 2, got.Servers[1].Port)
}

func TestRefusals(t *testing.T) {
	aliases := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		aliases += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 8))
	}
	for _, tc := range []struct{ path, text, code string }{
		{"f.yaml", "name: caf\xe9\n", "file_encoding"},
		{"f.yaml", "a: 1\n---\nb: 2\n", "syntax_error"},
		{"f.yaml", "a: [1\n", "syntax_error"},
		{"f.yaml", "a: &a [*a]\n", "file_too_deep"},
		{"f.yaml", aliases, "file_too_large"},
		{"f.json", strings.Repeat("[", 500), "file_too_deep"},
		{"f.json", `{"a": 1,}`, "syntax_error"},
		{"f.json", `{"a": 1} {}`, "syntax_error"},
		{"f.json", ``, "syntax_error"},
	} {
		_, err := userfile.Parse(tc.path, []byte(tc.text))
		require.True(t, diag.HasCode(err, tc.code), "%.40q: %v", tc.text, err)
	}
}

func TestYAMLSyntaxErrorsNameTheirLine(t *testing.T) {
	for _, third := range []string{"c: {d: 1]", "c: [1}", "c: ]", "- c", "c: !x!y 1", "c: @", `c: "\q"`} {
		_, err := userfile.Parse("f.yaml", []byte("a: 1\nb: 2\n"+third+"\nz: 3\n"))
		require.Error(t, err, third)
		require.Equal(t, 3, diag.From(err)[0].Line, "%s: %v", third, err)
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, "90": 90 * time.Second, "1.5": 1500 * time.Millisecond, "1h30m": 90 * time.Minute, "30d": 720 * time.Hour} {
		got, err := userfile.ParseDuration(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "soon", "-1s", "-1", "-1d", "1.5d", "200000d", "1e30", "NaN"} {
		_, err := userfile.ParseDuration(text)
		require.Error(t, err, text)
	}
}
