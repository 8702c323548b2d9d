package tasklog_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

func TestPrinter(t *testing.T) {
	long := strings.Repeat("x", 64<<10)
	for name, c := range map[string]struct {
		chunks [][2]string
		want   string
	}{
		"lines stay whole":        {[][2]string{{"a", "one\ntw"}, {"b", "other\n"}, {"a", "o\n\n"}}, "a | one\nb | other\na | two\na | \n"},
		"unended lines come last": {[][2]string{{"b", "first"}, {"a", "second"}}, "b | first\na | second\n"},
		"a split character":       {[][2]string{{"a", "caf\xc3"}, {"a", "\xa9\r\n"}}, "a | café\n"},
		"controls are disarmed":   {[][2]string{{"a\n", "\x1b[31mred\x1b[0m\t\x1b]0;title\a\n"}}, `a\n | red` + "\t" + `\x1b]0;title\a` + "\n"},
		"an endless line":         {[][2]string{{"a", long}, {"a", "y"}}, "a | " + long + "\na | y\n"},
	} {
		var out strings.Builder
		printer := tasklog.NewPrinter(&out, func(urn schemas.URN) string { return urn.Step })
		for i, chunk := range c.chunks {
			require.NoError(t, printer.Print(tasklog.Chunk{URN: schemas.NewURN(1, chunk[0]), Data: []byte(chunk[1]), Seq: uint64(i)}))
		}
		require.NoError(t, printer.Close())
		require.Equal(t, c.want, out.String(), name)
	}
}
