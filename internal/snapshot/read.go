package snapshot

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Walk checks each entry of a snapshot and calls visit with it and its content.
// A directory comes before what it holds.
func Walk(r io.Reader, visit func(Entry, io.Reader) error) error {
	zipped, err := gzip.NewReader(r)
	if err != nil {
		return unreadable(err)
	}
	if zipped.Comment != format {
		return diag.Errorf(CodeInvalid, "the bundle is not in the format %s", format).
			WithRemedy("run the same version of Kedge on the client and the workers")
	}
	archive, rules := tar.NewReader(zipped), newChecker("")
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return finish(zipped)
		} else if err != nil {
			return unreadable(err)
		}
		e, err := entryOf(header)
		if err == nil {
			err = rules.check(e)
		}
		if err == nil {
			err = visit(e, archive)
		}
		if err != nil {
			return err
		}
	}
}

// finish reads to the very end, which is where checksums are compared.
func finish(zipped io.Reader) error {
	extra, err := io.Copy(io.Discard, io.LimitReader(zipped, 1))
	if err != nil {
		return unreadable(err)
	}
	if extra > 0 {
		return diag.Errorf(CodeInvalid, "the snapshot goes on after its last entry")
	}
	return nil
}

func unreadable(err error) error { return fmt.Errorf("reading the snapshot: %w", err) }

func entryOf(header *tar.Header) (Entry, error) {
	e := Entry{Path: header.Name, Mode: header.FileInfo().Mode().Perm()}
	switch header.Typeflag {
	case tar.TypeReg:
		e.Size = header.Size
	case tar.TypeDir:
		e.Mode |= os.ModeDir
	case tar.TypeSymlink:
		e.Mode, e.Link = e.Mode|os.ModeSymlink, header.Linkname
	default:
		return e, diag.Pos{Path: e.Path}.Errorf(CodeInvalid, "a snapshot holds only files, directories and symbolic links")
	}
	e.Mode = plainMode(e.Mode)
	return e, nil
}

// Unpack writes a snapshot's files into dir, which must be empty or absent.
func Unpack(r io.Reader, dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	return Walk(r, func(e Entry, content io.Reader) error {
		switch {
		case e.Mode.IsDir():
			return root.Mkdir(e.Path, e.Mode.Perm())
		case !e.Mode.IsRegular():
			return root.Symlink(e.Link, e.Path)
		}
		file, err := root.OpenFile(e.Path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, e.Mode)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, content)
		return errors.Join(err, file.Close())
	})
}

// WriteTar rewrites a snapshot as a plain tar file of checked entries, which is
// safe to hand to a tar that checks nothing.
func WriteTar(w io.Writer, r io.Reader) error {
	archive := tar.NewWriter(w)
	err := Walk(r, func(e Entry, content io.Reader) error {
		if err := archive.WriteHeader(e.header()); err != nil {
			return err
		}
		_, err := io.Copy(archive, content)
		return err
	})
	if err != nil {
		return err
	}
	return archive.Close()
}
