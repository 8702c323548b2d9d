package jsonscan

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
)

func validate(s *Scanner) error {
	for s.Next() {
		s.Skip()
	}
	return s.Err()
}

// rewrite reads a value through every accessor and writes it out again.
func rewrite(dst []byte, s *Scanner) []byte {
	switch s.Peek() {
	case Array:
		dst = append(dst, '[')
		for s.Enter(); s.MoreItems(); {
			dst = append(rewrite(dst, s), ',')
		}
		return append(bytes.TrimSuffix(dst, []byte(",")), ']')
	case Object:
		dst = append(dst, '{')
		for s.Enter(); s.MoreKeys(); {
			key, _ := s.Key()
			dst = append(rewrite(append(AppendQuoted(dst, key), ':'), s), ',')
		}
		return append(bytes.TrimSuffix(dst, []byte(",")), '}')
	case Number:
		return append(dst, s.Number()...)
	default:
		return append(dst, s.Raw()...)
	}
}

func FuzzAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		``, ` `, `1`, `01`, `-`, `1.`, `1e`, `1e+5`, `.5`, `tru`, `nulll`, `"a`, `"\x"`, `"\u12g4"`, "\"\t\"", "\x00", "1\x00",
		`[]`, `[,]`, `[1,]`, `[1 2]`, `[}`, `{]`, `{,}`, `{"a"}`, `{"a":}`, `{"a":1,}`, `{a:1}`, `{"a" : [1,{"b":null}]}`, `1 2`,
		`"12345678é\"12345678\\"`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		want := json.Valid(bytes.TrimPrefix(text, byteOrderMark))
		if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > MaxDepth {
			t.Skip()
		}
		require.Equal(t, want, validate(New(bytes.NewReader(text))) == nil)
		s := New(iotest.OneByteReader(bytes.NewReader(text)))
		for s.Next() {
			rewrite(nil, s)
		}
		require.Equal(t, want, s.Err() == nil)
	})
}

func TestValuesSurviveAnySplitOfTheInput(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := jsontest.Value(3).Draw(t, "value")
		s := New(iotest.OneByteReader(strings.NewReader(text)))
		require.True(t, s.Next())
		got := rewrite(nil, s)
		require.False(t, s.Next())
		require.NoError(t, s.Err())
		require.Equal(t, jsontest.Decode([]byte(text)), jsontest.Decode(got))

		var want, compact bytes.Buffer
		require.NoError(t, json.Compact(&want, []byte("["+text+","+text+"]")))
		lines := "\ufeff\n" + text + "\r\n\r\n" + text + "\n"
		require.NoError(t, CompactLines(&compact, iotest.OneByteReader(strings.NewReader(lines))))
		require.Equal(t, want.String(), compact.String())
	})
}

func TestTextDecodesOnlyUnicode(t *testing.T) {
	for quoted, want := range map[string]string{
		`"plain and longer than a word"`: "plain and longer than a word",
		`"\u00E9\ud83d\ude00\/\n"`:       "é😀/\n",
		`"12345678é"`:                    "12345678é",
		`"\ud800"`:                       "",
		`"\ud800\u0041"`:                 "",
		"\"12\xff45678901\"":             "",
	} {
		s := New(strings.NewReader(quoted))
		got, ok := s.Text()
		require.NoError(t, s.Err())
		require.Equal(t, want != "", ok, quoted)
		if ok {
			require.Equal(t, want, string(got))
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for text, want := range map[string]string{
		"{}\n\n{\"a\":}\n":              `line 3, column 6: expected a value, found '}'`,
		"{} {}\n":                       `line 1, column 4: expected nothing more after the value, found '{'`,
		"{\n}\n":                        `line 1, column 2: expected a string, found the end of the line`,
		"1\r\n\"abc":                    `line 2, column 5: expected the closing '"' of a string, found the end of the input`,
		"1\n\x1b[31m":                   `line 2, column 1: expected a value, found byte 0x1b`,
		strings.Repeat("[", MaxDepth+1): `line 1, column 1001: nested more than 1000 deep`,
	} {
		require.EqualError(t, validate(NewLines(strings.NewReader(text))), want)
	}
}

func TestReadErrorIsNotASyntaxError(t *testing.T) {
	broken := errors.New("broken")
	for _, text := range []string{``, `[1`, `"a`, `{}`} {
		r := io.MultiReader(strings.NewReader(text), iotest.ErrReader(broken))
		require.ErrorIs(t, validate(New(r)), broken)
	}
}

func TestHugeStringIsPassedOverInBoundedMemory(t *testing.T) {
	s := New(strings.NewReader(`["` + strings.Repeat("x", 5*MaxToken) + `",7]`))
	s.Enter()
	require.True(t, s.MoreItems())
	_, ok := s.Text()
	require.False(t, ok)
	require.True(t, s.MoreItems())
	require.Equal(t, "7", string(s.Number()))
	require.LessOrEqual(t, cap(s.buf), 2*MaxToken)
}
