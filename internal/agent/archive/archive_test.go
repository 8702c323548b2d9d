package archive

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func tarball(t *testing.T, headers ...tar.Header) *bytes.Buffer {
	var data bytes.Buffer
	zipped := gzip.NewWriter(&data)
	entries := tar.NewWriter(zipped)
	for _, header := range headers {
		require.NoError(t, entries.WriteHeader(&header))
		_, err := entries.Write(make([]byte, header.Size))
		require.NoError(t, err)
	}
	require.NoError(t, entries.Close())
	require.NoError(t, zipped.Close())
	return &data
}

func TestUnpackKeepsToItsDirectory(t *testing.T) {
	around := t.TempDir()
	neighbour := filepath.Join(around, "neighbour")
	require.NoError(t, os.WriteFile(neighbour, []byte("intact"), 0o644))
	file := func(name string) tar.Header { return tar.Header{Typeflag: tar.TypeReg, Name: name, Size: 1} }
	link := func(name, to string) tar.Header {
		return tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: to}
	}
	for name, headers := range map[string][]tar.Header{
		"parent":           {file("../neighbour")},
		"absolute":         {file(neighbour)},
		"link out":         {link("a", "../neighbour")},
		"absolute link":    {link("a", neighbour)},
		"through a link":   {link("up", ".."), file("up/neighbour")},
		"over a link":      {link("a", "../neighbour"), file("a")},
		"two links":        {link("d/up", ".."), link("a", "d/up/..")},
		"hard link out":    {{Typeflag: tar.TypeLink, Name: "a", Linkname: "../neighbour"}},
		"pipe":             {{Typeflag: tar.TypeFifo, Name: "a"}},
		"too many bytes":   {{Typeflag: tar.TypeReg, Name: "a", Size: 101}},
		"too many entries": {file("a"), file("b"), file("c"), file("d")},
	} {
		dir, err := os.MkdirTemp(around, "")
		require.NoError(t, err)
		require.Error(t, unpack(t.Context(), tarball(t, headers...), dir, limits{bytes: 100, entries: 3}), name)
		content, err := os.ReadFile(neighbour)
		require.NoError(t, err)
		require.Equal(t, "intact", string(content), name)
	}
}

func TestUnpackDropsSpecialPermissions(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, unpack(t.Context(), tarball(t,
		tar.Header{Typeflag: tar.TypeDir, Name: "./", Mode: 0o777},
		tar.Header{Typeflag: tar.TypeReg, Name: "./bin/tool", Mode: 0o6777},
		tar.Header{Typeflag: tar.TypeSymlink, Name: "./tool", Linkname: "bin/tool"},
	), dir, defaultLimits))
	info, err := os.Stat(filepath.Join(dir, "tool"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o755), info.Mode())
}

func releaseDir(t *testing.T, hook string) string {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, Hook), []byte(hook), 0o755))
	return dir
}

func TestPackNamesAReleaseByItsContent(t *testing.T) {
	name := func(dir string) string {
		packed, err := Pack(dir, filepath.Join(dir, "out"))
		require.NoError(t, err)
		return packed.Release
	}
	dir := releaseDir(t, "one")
	first := name(dir)
	require.NoError(t, os.Chtimes(filepath.Join(dir, Hook), time.Unix(1, 0), time.Unix(1, 0)))
	require.Equal(t, first, name(dir))
	require.NotEqual(t, first, name(releaseDir(t, "two")))

	dir = t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "health-checks.json"), []byte(`{"a": {"kind": "htp"}}`), 0o644))
	_, err := Pack(dir, t.TempDir())
	require.ErrorContains(t, err, `no executable file named "activate"`)
	require.ErrorContains(t, err, `did you mean "http"?`)
}

func TestPackRefusesAHookThatCannotStart(t *testing.T) {
	for _, hook := range []string{"#!/bin/sh\r\ntrue\r\n", "\ufeff#!/bin/sh\ntrue\n"} {
		_, err := Pack(releaseDir(t, hook), t.TempDir())
		require.ErrorContains(t, err, "LF line ends")
	}
}

func TestFetchOverHTTPSelectAndPrune(t *testing.T) {
	out := t.TempDir()
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		http.FileServer(http.Dir(out)).ServeHTTP(w, r)
	}))
	defer server.Close()
	driver := Driver{Root: t.TempDir(), Source: server.URL}
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()

	var releases []string
	for _, hook := range []string{"one", "two"} {
		packed, err := Pack(releaseDir(t, hook), out)
		require.NoError(t, err)
		require.NoError(t, driver.Fetch(ctx, packed.Release))
		_, _, err = driver.Select(ctx, packed.Release, false)
		require.NoError(t, err)
		running, err := driver.Running()
		require.NoError(t, err)
		require.Equal(t, packed.Release, running)
		releases = append(releases, packed.Release)
		require.NoError(t, os.Remove(packed.Path))
	}
	require.NoError(t, driver.Prune(releases[1]))
	require.NoError(t, driver.Fetch(ctx, releases[1]), "a release that is kept needs no source")
	require.ErrorContains(t, driver.Fetch(ctx, releases[0]), "404")
	require.ErrorContains(t, driver.Fetch(ctx, "v1"), "not an archive release")
}

func TestADownloadKeepsNothingOfAnEarlierTry(t *testing.T) {
	source := t.TempDir()
	packed, err := Pack(releaseDir(t, "one"), source)
	require.NoError(t, err)
	want, err := os.ReadFile(packed.Path)
	require.NoError(t, err)
	file, err := os.Create(filepath.Join(t.TempDir(), "download"))
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	_, err = file.Write(make([]byte, 2*len(want)))
	require.NoError(t, err)

	require.NoError(t, Driver{Source: source}.copyVerified(t.Context(), packed.Release, file))
	got, err := os.ReadFile(file.Name())
	require.NoError(t, err)
	require.Equal(t, want, got)
}
