package snapshot

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Options adjusts Pack.
type Options struct {
	// Exclude lists files and directories to leave out, such as a data directory
	// inside the workspace. They need not exist.
	Exclude []string
}

// Pack writes the snapshot of dir. It leaves out .git, sockets, FIFOs, devices
// and what ignoreFile lists.
func Pack(w io.Writer, dir string, options Options) error {
	entries, err := list(dir, options)
	if err != nil {
		return err
	}
	zipped := gzip.NewWriter(w)
	zipped.Comment = format
	archive := tar.NewWriter(zipped)
	for _, e := range entries {
		if err := archive.WriteHeader(e.header()); err != nil {
			return err
		}
		if e.Mode.IsRegular() {
			if err := copyFile(archive, filepath.Join(dir, e.Path), e.Size); err != nil {
				return err
			}
		}
	}
	return errors.Join(archive.Close(), zipped.Close())
}

// list reads no file's content, so a workspace over the limits is refused quickly.
func list(dir string, options Options) ([]Entry, error) {
	ignored, err := loadIgnoreFile(filepath.Join(dir, ignoreFile))
	if err != nil {
		return nil, err
	}
	excluded, rules := existing(options.Exclude), newChecker(dir)
	var entries []Entry
	// The trailing separator follows a root that is itself a link.
	err = filepath.WalkDir(dir+string(filepath.Separator), func(file string, d fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name, err := filepath.Rel(dir, file)
		if err != nil || name == "." {
			return err
		}
		if d.Name() == ".git" || ignored.match(name, d.IsDir()) {
			return skip(d)
		}
		info, err := d.Info()
		if err != nil {
			return err
		}
		if info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0 ||
			slices.ContainsFunc(excluded, func(x fs.FileInfo) bool { return os.SameFile(x, info) }) {
			return skip(d)
		}
		e, err := describe(file, name, info)
		if err != nil {
			return err
		}
		entries = append(entries, e)
		return rules.check(e)
	})
	return entries, err
}

func skip(d fs.DirEntry) error {
	if d.IsDir() {
		return fs.SkipDir
	}
	return nil
}

func existing(paths []string) []fs.FileInfo {
	var found []fs.FileInfo
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			found = append(found, info)
		}
	}
	return found
}

func describe(file, name string, info fs.FileInfo) (e Entry, err error) {
	e = Entry{Path: name, Mode: plainMode(info.Mode())}
	switch {
	case e.Mode.IsRegular():
		e.Size = info.Size()
	case !e.Mode.IsDir():
		e.Link, err = os.Readlink(file)
	}
	return e, err
}

// plainMode keeps only whether a file is executable and whether it is private.
func plainMode(mode fs.FileMode) fs.FileMode {
	if !mode.IsRegular() {
		return mode.Type() | 0o755
	}
	plain := fs.FileMode(0o644)
	if mode&0o100 != 0 {
		plain = 0o755
	}
	if mode&0o077 == 0 {
		plain &= 0o700
	}
	return plain
}

func (e Entry) header() *tar.Header {
	header := &tar.Header{Typeflag: tar.TypeReg, Name: e.Path, Mode: int64(e.Mode.Perm()), Size: e.Size}
	switch {
	case e.Mode.IsDir():
		header.Typeflag = tar.TypeDir
	case !e.Mode.IsRegular():
		header.Typeflag, header.Linkname = tar.TypeSymlink, e.Link
	}
	return header
}

func copyFile(w io.Writer, path string, size int64) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	// A file that has grown, such as a log, is taken as it was when listed.
	if _, err = io.CopyN(w, file, size); errors.Is(err, io.EOF) {
		return diag.Pos{Path: path}.Errorf(CodeInvalid, "the file shrank while the snapshot was taken").
			WithRemedy("run the command again, or list the file in " + ignoreFile)
	}
	return err
}
