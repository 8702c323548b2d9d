package results_test

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func writeLargeTable(t *testing.T, path string, size int) (digest []byte) {
	file, err := os.Create(path)
	require.NoError(t, err)
	sum := sha256.New()
	out := bufio.NewWriter(io.MultiWriter(file, sum))
	for i := 0; size > 0; i++ {
		n, err := fmt.Fprintf(out, `{"id":%d,"host":"web-%d.example.net","load":%d.5,"tags":["eu","tier-%d"],"message":"request %x served from cache"}`+"\n", i, i%500, i%8, i%4, i*7919)
		require.NoError(t, err)
		size -= n
	}
	require.NoError(t, out.Flush())
	require.NoError(t, file.Close())
	return sum.Sum(nil)
}

// readLines returns the digest of a result as JSON Lines, and the peak memory of the command that read it.
func (r *rig) readLines(urn string) (digest []byte, peak int64) {
	sum, read := sha256.New(), r.Command("result", "get", urn, "--format", "jsonl")
	read.Stdout = sum
	reader := harness.StartProcess(r.t, read)
	testkit.Eventually(r.t, "it has been read", func() bool {
		peak = max(peak, reader.PeakMemory())
		return reader.Exited()
	})
	require.Empty(r.t, reader.Wait().Exits(0).Stderr)
	return sum.Sum(nil), peak
}

// `kedge dev` holds JetStream and Temporal too, so their memory counts.
func TestAHugeResultNeedsLittleMemoryAndHistory(t *testing.T) {
	if _, err := os.Stat("/proc/self/status"); err != nil {
		t.Skip("this test reads memory from /proc")
	}
	size := 16 << 20
	if testkit.Long() {
		size = 1 << 30
	}
	path := filepath.Join(t.TempDir(), "table.jsonl")
	digest := writeLargeTable(t, path, size)
	onEachBucket(t, func(t *testing.T, r *rig) {
		dev := r.Dev()
		warmUp, _ := r.produce(small)
		_, readerIdle := r.readLines(urnOf(warmUp, "small"))
		idle, began := dev.Memory(), time.Now()
		id := r.Formula("", harness.Node{ID: "huge", Run: "cat " + path, With: "output: jsonl"}).Start().Wait().Exits(0).Envelope().ID
		captured, s, urn := time.Now(), r.Attach(), schemas.NewURN(id, "f::huge")
		testkit.Eventually(t, "it is materialized", func() bool {
			return s.Temporal.GetWorkflow(t.Context(), schemas.MaterializeWorkflowID(urn), "").Get(t.Context(), nil) == nil
		})
		materialized := time.Now()
		require.Equal(t, schemas.ObjectFeather, r.locate(urn.String()).Format)

		got, readerPeak := r.readLines(urn.String())
		require.Equal(t, digest, got)
		readBack := time.Now()
		require.Equal(t, results.RepairReport{Present: 1}, r.repair(0, id.String()))

		var history int64
		for _, workflow := range []string{schemas.WorkflowID(schemas.WorkflowWorkspaceRun, id), schemas.MaterializeWorkflowID(urn)} {
			described, err := s.Temporal.DescribeWorkflowExecution(t.Context(), workflow, "")
			require.NoError(t, err)
			history += described.GetWorkflowExecutionInfo().GetHistorySizeBytes()
		}
		extra, readerExtra := dev.PeakMemory()-idle, readerPeak-readerIdle
		t.Logf("%d MiB: captured in %s, materialized in %s, read in %s; extra memory %d MiB, the reader's %d MiB, history %d bytes",
			size>>20, captured.Sub(began), materialized.Sub(captured), readBack.Sub(materialized), extra>>20, readerExtra>>20, history)
		require.Less(t, extra, int64(256<<20))
		require.Less(t, readerExtra, int64(256<<20))
		require.Positive(t, history)
		require.Less(t, history, int64(64<<10))
	})
}
