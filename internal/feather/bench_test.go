package feather

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

var benchRows = []struct {
	name string
	row  func(r *rand.Rand, i int) string
}{
	{"flat", func(r *rand.Rand, i int) string {
		return fmt.Sprintf(`{"id":%d,"host":"web-%d.example.net","load":%.2f,"up":%t,"message":"request %x served from cache"}`,
			i, r.IntN(500), r.Float64()*8, i%7 > 0, r.Uint64())
	}},
	{"nested", func(r *rand.Rand, i int) string {
		return fmt.Sprintf(`{"id":%d,"tags":["eu","tier-%d"],"disk":{"used":%d,"path":"/srv/é\t%d"},"note":null}`,
			i, r.IntN(4), r.Int64N(1<<40), r.IntN(100))
	}},
	{"float", func(r *rand.Rand, i int) string {
		return fmt.Sprintf(`{"id":%d,"x":%v,"y":%v,"z":%v}`, i, r.Float64(), r.Float64(), r.Float64())
	}},
}

func benchLines(row func(*rand.Rand, int) string, count int) []byte {
	var lines bytes.Buffer
	r := rand.New(rand.NewPCG(1, 2))
	for i := range count {
		lines.WriteString(row(r, i) + "\n")
	}
	return lines.Bytes()
}

const benchCount = 100_000

// megabytesPerSecond returns what measures one encoding of lines.
func megabytesPerSecond(lines []byte, encode func()) func() float64 {
	return func() float64 { return float64(len(lines)) / 1e6 / testkit.Seconds(encode) }
}

func measureOurs(b *testing.B, lines []byte) func() float64 {
	return megabytesPerSecond(lines, func() { require.NoError(b, EncodeLines(io.Discard, bytes.NewReader(lines))) })
}

// BenchmarkLinesToFeather runs EncodeLines, which infers its schema, in turns
// with Arrow's JSON reader and file writer, which are handed it.
func BenchmarkLinesToFeather(b *testing.B) {
	for _, rows := range benchRows {
		b.Run(rows.name, func(b *testing.B) {
			lines := benchLines(rows.row, benchCount)
			var file bytes.Buffer
			require.NoError(b, EncodeLines(&file, bytes.NewReader(lines)))
			schema := openFile(b, file.Bytes()).Schema()
			testkit.Compare(b, testkit.Comparison{
				Work: "JSON Lines to Feather, 100,000 " + rows.name + " rows", Beside: "Arrow's JSON reader and file writer", Unit: "MB/s", AtLeast: 3,
				Ours: measureOurs(b, lines), Peer: megabytesPerSecond(lines, func() { encodeWithArrow(b, schema, lines) }),
			})
		})
	}
	b.Run("ten times the rows", func(b *testing.B) {
		large, small := benchLines(benchRows[0].row, 10*benchCount), benchLines(benchRows[0].row, benchCount)
		compare := func(work, unit string, limit float64, measure func(lines []byte) float64) {
			testkit.Compare(b, testkit.Comparison{
				Work: work, Beside: "100,000 rows", Unit: unit, AtMost: limit,
				Ours: func() float64 { return measure(large) }, Peer: func() float64 { return measure(small) },
			})
		}
		compare("JSON Lines to Feather, 1,000,000 flat rows", "ms", 12, func(lines []byte) float64 {
			return 1000 * testkit.Seconds(func() { require.NoError(b, EncodeLines(io.Discard, bytes.NewReader(lines))) })
		})
		compare("the heap that encoding them holds", "KiB", 10, func(lines []byte) float64 {
			var heap heapWatcher
			before := testkit.LiveKiB()
			require.NoError(b, EncodeLines(&heap, bytes.NewReader(lines)))
			return heap.peakKiB - before
		})
	})
}

// heapWatcher looks at the heap whenever output is written, which is when a batch is fullest.
type heapWatcher struct{ peakKiB float64 }

func (w *heapWatcher) Write(p []byte) (int, error) {
	w.peakKiB = max(w.peakKiB, testkit.LiveKiB())
	return len(p), nil
}

func encodeWithArrow(b *testing.B, schema *arrow.Schema, lines []byte) {
	reader := array.NewJSONReader(bytes.NewReader(lines), schema, array.WithChunk(16_384))
	defer reader.Release()
	writer, err := ipc.NewFileWriter(&positionWriter{Writer: bufio.NewWriter(io.Discard)}, ipc.WithSchema(schema))
	require.NoError(b, err)
	for reader.Next() {
		require.NoError(b, writer.Write(reader.Record()))
	}
	require.NoError(b, reader.Err())
	require.NoError(b, writer.Close())
}

func BenchmarkDecode(b *testing.B) {
	lines := benchLines(benchRows[0].row, benchCount)
	var file bytes.Buffer
	require.NoError(b, EncodeLines(&file, bytes.NewReader(lines)))
	b.SetBytes(int64(len(lines)))
	for b.Loop() {
		require.NoError(b, Decode(io.Discard, bytes.NewReader(file.Bytes())))
	}
}
