package secret_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/schemas"
)

func TestResolve(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(file, []byte("from-file\r\n"), 0o600))
	t.Setenv("SAME_NAME", "same")
	t.Setenv("OTHER_NAME", "other")

	values, err := secret.Resolve([]schemas.Secret{{Name: "SAME_NAME"}, {Name: "B", Env: "OTHER_NAME"}, {Name: "C", File: file}})
	require.NoError(t, err)
	require.Equal(t, []string{"same", "other", "from-file"}, []string{values.Get("SAME_NAME"), values.Get("B"), values.Get("C")})
	require.Equal(t, "3 secrets 3 secrets", fmt.Sprintf("%v %#v", values, values))
	require.Equal(t, "*** and ***", values.Masker().String("same and from-file"))
}

func TestASecretFileReadsTheSameInEachEncoding(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	for _, content := range []string{"\ufeffkey\r\n", "\xff\xfek\x00e\x00y\x00\r\x00\n\x00"} {
		require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
		values, err := secret.Resolve([]schemas.Secret{{Name: "A", File: file}})
		require.NoError(t, err)
		require.Equal(t, "key", values.Get("A"))
	}
}

func TestResolveReportsEveryMissingSecret(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "empty"), []byte("\n"), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "huge"), make([]byte, secret.MaxBytes+1), 0o600))

	_, err := secret.Resolve([]schemas.Secret{
		{Name: "KEDGE_TEST_UNSET"}, {Name: "B", File: dir + "/absent"}, {Name: "C", File: dir + "/empty"}, {Name: "D", File: dir + "/huge"},
	})
	problems := diag.From(err)
	require.Len(t, problems, 4)
	for i, want := range []string{"KEDGE_TEST_UNSET is unset", "no such file", "is empty", "larger than 64 KiB"} {
		require.Contains(t, problems[i].Message, want)
	}
}

func TestMaskerKnowsCommonSpellings(t *testing.T) {
	masker := secret.NewMasker(`p"ss&w rd`, "first line of key\nsecond line of key\n}", "abc", "abcdef")
	for text, want := range map[string]string{
		`is p"ss&w rd.`:           "is ***.",
		`{"a":"p\"ss&w rd"}`:      `{"a":"***"}`,
		`{"a":"p\"ss\u0026w rd"}`: `{"a":"***"}`,
		"?p=p%22ss%26w+rd":        "?p=***",
		"cCJzcyZ3IHJkCg==":        "***Cg==",
		"> second line of key }":  "> *** }",
		"abcdef abcde":            "*** ***de",
		"nothing here":            "nothing here",
	} {
		require.Equal(t, want, masker.String(text))
	}
}

func TestOnlyAPossibleSecretIsHeldBack(t *testing.T) {
	masked, used := secret.NewMasker("hunter2").Append(nil, []byte("hunter2 then hun"), false)
	require.Equal(t, "*** then ", string(masked))
	require.Equal(t, len("hunter2 then "), used)
}

func TestChunkBordersChangeNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.StringMatching(`[ab]{1,5}`), 1, 3).Draw(t, "secrets")
		chunks := rapid.SliceOf(rapid.StringMatching(`[abc]{0,6}`)).Draw(t, "chunks")
		masker, text := secret.NewMasker(values...), strings.Join(chunks, "")
		want := masker.String(text)
		for _, value := range values {
			require.NotContains(t, want, value)
		}

		var got, held []byte
		for _, chunk := range chunks {
			var used int
			held = append(held, chunk...)
			got, used = masker.Append(got, held, false)
			held = held[used:]
			require.Less(t, len(held), masker.Longest())
		}
		got, _ = masker.Append(got, held, true)
		require.Equal(t, want, string(got))

		read, err := io.ReadAll(masker.Reader(iotest.OneByteReader(strings.NewReader(text))))
		require.NoError(t, err)
		require.Equal(t, want, string(read))
	})
}
