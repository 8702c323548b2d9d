package agent

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/atomicfile"
)

const (
	stateFile    = "state.jsonl"
	stateVersion = 1
	// maxJournalBytes is where a save replaces the file instead of adding to it.
	maxJournalBytes = 256 << 10
)

// journal saves the state as a further line of one file. That takes one sync,
// where replacing a file takes two and an inode.
type journal struct {
	path string
	room int // for further lines; none until this process has written the file
}

// openJournal returns the saved state, and what saves it again.
func openJournal(dir string) (*journal, State, error) {
	state, err := ReadState(dir)
	return &journal{path: filepath.Join(dir, stateFile)}, state, err
}

func (j *journal) save(state State) error {
	line, err := json.Marshal(state)
	if err != nil {
		return err
	}
	line = append(line, '\n')
	if j.room -= len(line); j.room >= 0 && j.add(line) == nil {
		return nil
	}
	j.room = 0
	if err = atomicfile.Write(j.path, line, 0o600); err == nil {
		j.room = maxJournalBytes - len(line)
	}
	return err
}

func (j *journal) add(line []byte) error {
	file, err := os.OpenFile(j.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(line)
	return errors.Join(err, file.Sync(), file.Close())
}

// ReadState reads an agent's state directory. It is safe beside a running agent.
func ReadState(dir string) (State, error) {
	path := filepath.Join(dir, stateFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return State{Version: stateVersion}, nil
	}
	if err != nil {
		return State{}, err
	}
	var state State
	err = json.Unmarshal(lastSave(data), &state)
	if state.Version > stateVersion {
		return State{}, fmt.Errorf("%s has format version %d, and this agent reads %d: run the newer kedge-agent", path, state.Version, stateVersion)
	}
	if err != nil || state.Version != stateVersion {
		return State{}, fmt.Errorf("%s is damaged: restore it, or move it away to start afresh", path)
	}
	return state, nil
}

// lastSave passes over a last line that a crash left unfinished, or with a hole
// of zeros. The agent had not acted on it.
func lastSave(data []byte) []byte {
	lines := bytes.SplitAfter(data, []byte("\n"))
	last := len(lines) - 1 // what follows the last newline
	if last > 0 && len(lines[last]) == 0 && bytes.IndexByte(lines[last-1], 0) >= 0 {
		last--
	}
	return lines[max(last-1, 0)]
}
