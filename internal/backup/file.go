package backup

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/internal/wal"
)

const maxManifest = 1 << 30

// File is a backup whose every byte has been checked.
type File struct {
	Manifest
	archive *zip.ReadCloser
}

// Open reads a backup through once, so that a damaged one is refused before anything is changed.
func Open(path string) (*File, error) {
	at := diag.Pos{Path: path}
	archive, err := zip.OpenReader(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return nil, userfile.Unreadable(path, err)
	}
	file := &File{archive: archive}
	if err == nil {
		if err = file.check(); err == nil {
			return file, nil
		}
		file.Close()
	}
	if file.Format > formatVersion {
		return nil, at.Errorf("backup_too_new", "it has format %d, written by Kedge %s", file.Format, file.Kedge).WithRemedy("restore it with that release or a later one")
	}
	return nil, at.Errorf("backup_damaged", "this is not a whole backup: %v", err).WithRemedy("copy it again from where it is kept, or use another")
}

// Close releases the file.
func (f *File) Close() { _ = f.archive.Close() } // it was only read

func (f *File) check() error {
	err := f.read(manifestEntry, func(r io.Reader) error {
		content, err := io.ReadAll(io.LimitReader(r, maxManifest))
		if err != nil {
			return err
		}
		return json.Unmarshal(content, &f.Manifest)
	})
	switch {
	case err != nil:
		return err
	case f.Format != formatVersion:
		return fmt.Errorf("it has format %d", f.Format)
	case !slices.ContainsFunc(f.Streams, func(s Stream) bool { return s.Config.Name == wal.StreamName }):
		return errors.New("it holds no log")
	}
	for _, stream := range f.Streams {
		if !streams.IsKedges(stream.Config.Name) {
			return fmt.Errorf("%q is not one of Kedge's streams", stream.Config.Name)
		}
		err := f.read(entryOf(stream.Config.Name), func(r io.Reader) error {
			_, err := io.Copy(io.Discard, r) // the end checks the entry's checksum
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *File) read(name string, use func(io.Reader) error) error {
	entry, err := f.archive.Open(name)
	if err != nil {
		return err
	}
	if err := errors.Join(use(entry), entry.Close()); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
