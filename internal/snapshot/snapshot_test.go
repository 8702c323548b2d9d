package snapshot_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/snapshot"
)

func workspace(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
	return dir
}

func pack(t *testing.T, dir string, exclude ...string) []byte {
	var packed bytes.Buffer
	require.NoError(t, snapshot.Pack(&packed, dir, snapshot.Options{Exclude: exclude}))
	return packed.Bytes()
}

func TestUnpackingAndPackingAgainGivesTheSameBytes(t *testing.T) {
	dir := workspace(t, map[string]string{"run.sh": "echo", "key": "private", "a b/é\n.txt": "text"})
	require.NoError(t, os.Chmod(dir+"/run.sh", 0o775))
	require.NoError(t, os.Chmod(dir+"/key", 0o600))
	require.NoError(t, os.Symlink("../run.sh", dir+"/a b/link"))
	require.NoError(t, os.Chtimes(dir+"/key", time.Time{}, time.Unix(1e9, 0)))
	packed := pack(t, dir)

	copied := filepath.Join(t.TempDir(), "copy")
	require.NoError(t, snapshot.Unpack(bytes.NewReader(packed), copied))
	require.Equal(t, packed, pack(t, copied))
	content, err := os.ReadFile(copied + "/a b/link")
	require.NoError(t, err)
	require.Equal(t, "echo", string(content))
	for name, mode := range map[string]os.FileMode{"run.sh": 0o700, "key": 0o600} {
		info, err := os.Stat(filepath.Join(copied, name))
		require.NoError(t, err)
		require.Equal(t, mode, info.Mode()&0o722)
	}

	require.NoError(t, os.Symlink(dir, copied+".link"))
	require.Equal(t, packed, pack(t, copied+".link"))
}

func TestWhatIsLeftOut(t *testing.T) {
	dir := workspace(t, map[string]string{
		".kedgeignore": "\ufeff# notes\r\n*.log\r\n\r\nbuild/\r\n/top\r\n",
		".git/HEAD":    "", "state/wal": "", "a.log": "", "top": "", "build/x": "", "sub/b.log": "", "sub/top": "", "sub/build": "",
	})
	require.NoError(t, syscall.Mkfifo(dir+"/pipe", 0o600))

	var paths []string
	require.NoError(t, snapshot.Walk(bytes.NewReader(pack(t, dir, dir+"/state", dir+"/absent")), func(e snapshot.Entry, _ io.Reader) error {
		paths = append(paths, e.Path)
		return nil
	}))
	require.Equal(t, []string{".kedgeignore", "sub", "sub/build", "sub/top"}, paths)
}

func TestPackRefuses(t *testing.T) {
	refusal := func(dir string) error { return snapshot.Pack(io.Discard, dir, snapshot.Options{}) }
	for _, target := range []string{"../outside", "/absolute", "here/.."} {
		dir := t.TempDir()
		require.NoError(t, os.Symlink(target, dir+"/link"))
		require.ErrorContains(t, refusal(dir), dir+"/link: the link to")
	}
	require.ErrorContains(t, refusal(workspace(t, map[string]string{".kedgeignore": "ok\n!keep\n"})), ".kedgeignore:2:")

	dir := workspace(t, map[string]string{"sparse": ""})
	require.NoError(t, os.Truncate(dir+"/sparse", snapshot.MaxBytes+1))
	require.True(t, diag.HasCode(refusal(dir), snapshot.CodeTooLarge))
}

func TestReadersRefuseWhatPackWouldNotWrite(t *testing.T) {
	file := func(name string) tar.Header { return tar.Header{Typeflag: tar.TypeReg, Name: name} }
	for name, headers := range map[string][]tar.Header{
		"parent":         {file("../x")},
		"absolute":       {file(t.TempDir() + "/x")},
		"repeated":       {file("x"), file("x")},
		"beneath a link": {{Typeflag: tar.TypeSymlink, Name: "l", Linkname: "."}, file("l/x")},
		"link out":       {{Typeflag: tar.TypeSymlink, Name: "l", Linkname: ".."}},
		"hard link":      {file("x"), {Typeflag: tar.TypeLink, Name: "y", Linkname: "x"}},
		"FIFO":           {{Typeflag: tar.TypeFifo, Name: "p"}},
	} {
		var packed bytes.Buffer
		zipped := gzip.NewWriter(&packed)
		zipped.Comment = "kedge-snapshot/1"
		archive := tar.NewWriter(zipped)
		for _, header := range headers {
			require.NoError(t, archive.WriteHeader(&header))
		}
		require.NoError(t, archive.Close())
		require.NoError(t, zipped.Close())

		require.True(t, diag.HasCode(snapshot.WriteTar(io.Discard, bytes.NewReader(packed.Bytes())), snapshot.CodeInvalid), name)
		require.True(t, diag.HasCode(snapshot.Unpack(&packed, t.TempDir()), snapshot.CodeInvalid), name)
	}
}

func TestEveryTruncationIsNoticed(t *testing.T) {
	packed := pack(t, workspace(t, map[string]string{"a": "one", "b": "two"}))
	for length := range len(packed) {
		require.Error(t, snapshot.WriteTar(io.Discard, bytes.NewReader(packed[:length])), length)
	}
}
