package feather

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"
	"github.com/stretchr/testify/require"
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
	{"floats", func(r *rand.Rand, i int) string {
		return fmt.Sprintf(`{"id":%d,"x":%v,"y":%v,"z":%v}`, i, r.Float64(), r.Float64(), r.Float64())
	}},
}

func benchLines(row func(*rand.Rand, int) string) []byte {
	var lines bytes.Buffer
	r := rand.New(rand.NewPCG(1, 2))
	for i := range 100_000 {
		lines.WriteString(row(r, i) + "\n")
	}
	return lines.Bytes()
}

// BenchmarkLinesToFeather runs EncodeLines, which infers its schema, in turns
// with Arrow's JSON reader and file writer, which are handed it. The ratio is
// how many times as fast EncodeLines is.
func BenchmarkLinesToFeather(b *testing.B) {
	for _, rows := range benchRows {
		b.Run(rows.name, func(b *testing.B) {
			lines := benchLines(rows.row)
			var file bytes.Buffer
			require.NoError(b, EncodeLines(&file, bytes.NewReader(lines)))
			schema := openFile(b, file.Bytes()).Schema()

			var ours, theirs time.Duration
			for b.Loop() {
				start := time.Now()
				require.NoError(b, EncodeLines(io.Discard, bytes.NewReader(lines)))
				ours += time.Since(start)
				start = time.Now()
				encodeWithArrow(b, schema, lines)
				theirs += time.Since(start)
			}
			megabytes := float64(b.N*len(lines)) / 1e6
			b.ReportMetric(megabytes/ours.Seconds(), "kedge-MB/s")
			b.ReportMetric(megabytes/theirs.Seconds(), "arrow-MB/s")
			b.ReportMetric(theirs.Seconds()/ours.Seconds(), "ratio")
			b.ReportMetric(0, "ns/op")
		})
	}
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
	lines := benchLines(benchRows[0].row)
	var file bytes.Buffer
	require.NoError(b, EncodeLines(&file, bytes.NewReader(lines)))
	b.SetBytes(int64(len(lines)))
	for b.Loop() {
		require.NoError(b, Decode(io.Discard, bytes.NewReader(file.Bytes())))
	}
}
