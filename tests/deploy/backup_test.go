package deploy_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	dev := k.Dev()
	f := k.Formula("",
		harness.Node{ID: "a", Run: `echo a >>"$OUT/ran"; seq 100000`},
		harness.Node{ID: "b", Run: `echo >"$OUT/held"; ` + harness.Hold, With: "depends_on: [a], idempotent: true"},
		harness.Node{ID: "c", Run: `wc -l <"$ROWS" >>"$OUT/ran"`, With: "depends_on: [b], inputs: {ROWS: a}"})
	run := f.Start()
	f.Await("held")
	file := filepath.Join(k.Dir, "backup.zip")
	k.OK("backup", file)
	require.Equal(t, os.FileMode(0o600), must(os.Stat(file)).Mode())
	require.Equal(t, []string{"file_exists"}, k.Run("backup", file, "--json").Exits(1).Envelope().Codes())
	require.Equal(t, []string{"log_not_empty"}, k.Run("restore", file, "--json").Exits(1).Envelope().Codes())
	logs := k.OK("logs", run.ID).Stdout
	run.Kill()
	dev.Kill()
	f.Release()

	t.Run("a damaged file changes nothing", func(t *testing.T) {
		whole := must(os.ReadFile(file))
		flipped := []byte(string(whole))
		flipped[len(whole)/2] ^= 1
		fresh := harness.New(t)
		for _, content := range [][]byte{nil, whole[:len(whole)-100], flipped} {
			require.Equal(t, []string{"backup_damaged"}, fresh.Run("restore", fresh.Write("bad.zip", string(content)), "--json").Exits(1).Envelope().Codes())
		}
		fresh.OK("restore", file, "--dry-run")
		require.Empty(t, must(os.ReadDir(fresh.DataDir)))
	})

	t.Run("into a cluster, after a restore that was cut short", func(t *testing.T) {
		nats := harness.StartNATS(t, 3, harness.SyncedNATS, "")
		moved := harness.New(t).With("NATS_URL=" + nats.URL())
		conn := must(streams.New(testkit.ConnectNATS(t, nats.URL())))
		must(conn.EnsureStream(t.Context(), jetstream.StreamConfig{Name: "KEDGE_RESTORING"}))
		require.Equal(t, []string{"restore_unfinished"}, moved.Run("list", "--json").Exits(1).Envelope().Codes())

		restored := harness.Decode[struct {
			Open []schemas.ID `json:"open_executions"`
		}](moved.OK("restore", file, "--json"))
		require.Equal(t, []schemas.ID{must(schemas.ParseID(run.ID))}, restored.Open)
		for _, info := range must(conn.List(t.Context())) {
			require.Equal(t, 3, info.Config.Replicas, info.Config.Name)
		}
		require.True(t, logs == moved.OK("logs", run.ID).Stdout, "the output is the same")

		// The finished step is adopted, and its large result feeds the last one.
		moved.OK("recover")
		require.Equal(t, []string{"a", "100000"}, strings.Fields(f.Read("ran")))
		moved.OK("wal", "verify")
		moved.OK("backup", file, "--force")
		harness.New(t).OK("restore", file)
	})
}

func TestACommandThatRanAfterTheBackupIsInDoubtOnItsMachine(t *testing.T) {
	t.Parallel()
	k := harness.New(t)
	f := k.Formula("",
		harness.Node{ID: "a", Run: `echo a >>"$OUT/ran"; ` + harness.Hold},
		harness.Node{ID: "b", Run: `echo b >>"$OUT/ran"`, With: "depends_on: [a]"})
	run := f.Start()
	f.Await("ran")
	k.OK("backup", "backup.zip")
	f.Release()
	run.Wait().Exits(0)

	require.NoError(t, os.RemoveAll(filepath.Join(k.DataDir, "nats")))
	k.LoseTemporal()
	k.OK("restore", "backup.zip")
	for _, step := range []string{"f::a", "f::b"} {
		doubt := k.Run("wait", run.ID, "--json").Exits(3).Envelope().Waits[0]
		require.Equal(t, step, doubt.URN.Step)
		k.OK("resolve", doubt.URN.String(), "--as", "done")
	}
	k.OK("wait", run.ID)
	require.Equal(t, "a\nb\n", f.Read("ran"))
}
