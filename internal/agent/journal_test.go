package agent

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func saveUpTo(t *testing.T, dir string, serial int) *journal {
	t.Helper()
	j, state, err := openJournal(dir)
	require.NoError(t, err)
	for state.Serial < serial {
		state.Serial++
		require.NoError(t, j.save(state))
	}
	return j
}

func savedSerial(t *testing.T, dir string) int {
	t.Helper()
	state, err := ReadState(dir)
	require.NoError(t, err)
	return state.Serial
}

func TestASaveThatWasCutShortLeavesTheOneBefore(t *testing.T) {
	dir := t.TempDir()
	path := saveUpTo(t, dir, 3).path
	whole, err := os.ReadFile(path)
	require.NoError(t, err)
	third := bytes.LastIndexByte(whole[:len(whole)-1], '\n') + 1
	for at := third; at < len(whole); at++ {
		holed := slices.Clone(whole)
		clear(holed[third : at+1])
		for _, torn := range [][]byte{whole[:at], holed} {
			require.NoError(t, os.WriteFile(path, torn, 0o600))
			require.Equal(t, 2, savedSerial(t, dir), "%q", torn)
			saveUpTo(t, dir, 4)
			require.Equal(t, 4, savedSerial(t, dir), "%q", torn)
		}
	}
}

func TestTheJournalStaysSmallAndOutlivesItsRemoval(t *testing.T) {
	dir := t.TempDir()
	j := saveUpTo(t, dir, 1)
	large := State{Version: stateVersion, Proven: string(bytes.Repeat([]byte("x"), maxJournalBytes/5))}
	for large.Serial = 2; large.Serial < 20; large.Serial++ {
		if large.Serial == 10 {
			require.NoError(t, os.Remove(j.path))
		}
		require.NoError(t, j.save(large))
		require.Equal(t, large.Serial, savedSerial(t, dir))
		info, err := os.Stat(j.path)
		require.NoError(t, err)
		require.LessOrEqual(t, info.Size(), int64(maxJournalBytes))
	}
}

func TestAStateThatCannotBeTrustedIsRefused(t *testing.T) {
	for content, want := range map[string]string{
		"":                                    "is damaged",
		"\x00\x00\n":                          "is damaged",
		"{\"version\":1}\n{\"version\":1,}\n": "is damaged",
		"{\"version\":1}\n{\"version\":2}\n":  "format version 2",
		"{\"version\":1}\n\x00\n{\"version\"": "is damaged",
	} {
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(saveUpTo(t, dir, 1).path, []byte(content), 0o600))
		_, err := ReadState(dir)
		require.ErrorContains(t, err, want, "%q", content)
	}
}
