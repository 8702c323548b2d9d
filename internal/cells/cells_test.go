package cells

import (
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
)

func load(t *testing.T, text string) (*Registry, error) {
	path := filepath.Join(t.TempDir(), "cells.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path, "/default")
}

func TestEveryShardHasACell(t *testing.T) {
	registry, err := load(t, "\ufeffshard_count: 8\r\ndefault_cell: rest\r\ncells:\r\n- {cell: rest}\r\n- {cell: a, bucket: /a, shards: [1-2, 7]}\r\n")
	require.NoError(t, err)
	var buckets []string
	for shard := range registry.ShardCount {
		buckets = append(buckets, registry.cellOf(shard).Bucket)
	}
	require.Equal(t, []string{"/default", "/a", "/a", "/default", "/default", "/default", "/default", "/a"}, buckets)

	registry, err = load(t, "cells: [{cell: only}]")
	require.NoError(t, err)
	require.Equal(t, "only", registry.cellOf(255).Name)
}

func TestMistakesAreRefusedWithTheirLine(t *testing.T) {
	for _, c := range []struct {
		text, says string
		line       int
	}{
		{"cells: []", "no cell", 1},
		{"version: 2\ncells: [{cell: a}]", "version 2", 1},
		{"cells: [{cell: a}]\nshard_count: 0", "shard_count is 0", 2},
		{"cells:\n- {cell: a, buckt: x}", `"bucket"`, 2},
		{"cells:\n- {cell: ../a}", "`cell` is", 2},
		{"cells:\n- {cell: a}\n- {cell: a}", "a second cell", 3},
		{"cells:\n- {cell: a, bucket: 'ftp://x'}", "unknown scheme", 2},
		{"cells:\n- {cell: a, shards: 0-256}", "within 0-255", 2},
		{"cells:\n- {cell: a, shards: 9-1}", "not a shard", 2},
		{"cells:\n- {cell: a, shards: 0-200}\n- {cell: b, shards: 200-255}", "shard 200 is given", 3},
		{"cells: [{cell: a, shards: 0-99}, {cell: b, shards: 200-255}]", "shards 100-199", 1},
		{"cells: [{cell: a, shards: 0-254}]", "shards 255", 1},
		{"cells: [{cell: east}]\ndefault_cell: eats", `"east"`, 2},
	} {
		_, err := load(t, c.text)
		require.ErrorContains(t, err, c.says, c.text)
		require.Equal(t, c.line, diag.From(err)[0].Line, c.text)
	}
}

func TestTheRouteShowsNoParameterButTheEndpoint(t *testing.T) {
	answer := httptest.NewRecorder()
	Single("s3://results/kedge?profile=private&endpoint=http://user:secret@127.0.0.1:9000").ServeHTTP(answer, nil)
	require.JSONEq(t, `{"shard_count":256,"default_cell":"local-0","cells":[{"cell":"local-0","env":"dev","region":"local",
		"provider":"s3","bucket":"s3://results/kedge","endpoint":"http://127.0.0.1:9000","shards":["0-255"]}]}`, answer.Body.String())
}
