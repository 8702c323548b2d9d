package jsonscan_test

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/kedgeworks/kedge/internal/jsonscan"
	"github.com/kedgeworks/kedge/internal/jsonscan/jsontest"
)

func TestQuoteLosesNoByteHoweverItsInputIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		piece := rapid.OneOf(rapid.String(), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) }))
		text := strings.Join(rapid.SliceOfN(piece, 0, 3).Draw(t, "pieces"), "")
		var whole, cut, back bytes.Buffer
		require.NoError(t, jsonscan.Quote(&whole, strings.NewReader(text)))
		require.NoError(t, jsonscan.Quote(&cut, iotest.OneByteReader(strings.NewReader(text))))
		require.Equal(t, whole.String(), cut.String())
		require.True(t, utf8.Valid(whole.Bytes()))

		var decoded string
		require.NoError(t, json.Unmarshal(whole.Bytes(), &decoded))
		if utf8.ValidString(text) {
			require.Equal(t, text, decoded)
		}
		require.NoError(t, jsonscan.Unquote(&back, &whole))
		require.Equal(t, text, back.String())
	})
}

func TestItemLinesUndoesCompactLines(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var lines []byte
		for _, item := range rapid.SliceOfN(jsontest.Value(2), 0, 4).Draw(t, "items") {
			lines = append(jsonscan.AppendCompact(lines, []byte(item)), '\n')
		}
		var back bytes.Buffer
		require.NoError(t, jsonscan.CompactLines(jsonscan.ItemLines(&back), iotest.OneByteReader(bytes.NewReader(lines))))
		require.Equal(t, string(lines), back.String())
	})
}
