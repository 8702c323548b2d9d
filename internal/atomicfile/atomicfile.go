// Package atomicfile writes files so that a crash or a power cut leaves either
// the old content or the new, never a mixture.
package atomicfile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces path with data, making its directory if need be.
func Write(path string, data []byte, perm fs.FileMode) error {
	return WriteFrom(path, perm, writing(data))
}

// WriteFrom replaces path with what fill writes. If fill fails, path is untouched.
func WriteFrom(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	return publish(path, perm, fill, os.Rename)
}

// Create is Write for a path that must not exist. Of several processes that
// race, one wins and the others get an error that is fs.ErrExist.
func Create(path string, data []byte, perm fs.FileMode) error {
	return CreateFrom(path, perm, writing(data))
}

// CreateFrom is Create with what fill writes.
func CreateFrom(path string, perm fs.FileMode, fill func(io.Writer) error) error {
	return publish(path, perm, fill, os.Link)
}

// TempPrefix starts the name of a file that is still being written, or whose writer was killed.
const TempPrefix = ".kedge-tmp-"

func publish(path string, perm fs.FileMode, fill func(io.Writer) error, place func(from, to string) error) error {
	dir := filepath.Dir(path)
	if err := MkdirAll(dir, 0o755); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, TempPrefix)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(temp.Name()) }()
	if err := errors.Join(fill(temp), temp.Chmod(perm), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if err := place(temp.Name(), path); err != nil {
		return err
	}
	return SyncDir(dir)
}

func writing(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// MkdirAll is os.MkdirAll, with each new directory's entry synced.
func MkdirAll(dir string, perm fs.FileMode) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := MkdirAll(parent, perm); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, perm); err != nil {
		return err
	}
	return SyncDir(parent)
}

// SyncDir makes the creations, renames and removals in dir durable.
func SyncDir(dir string) error {
	handle, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(handle.Sync(), handle.Close())
}
