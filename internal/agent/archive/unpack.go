package archive

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

type limits struct {
	bytes   int64
	entries int
}

var defaultLimits = limits{bytes: 16 << 30, entries: 1_000_000}

// unpack writes a tar.gz durably into an empty directory. It takes files,
// directories and links that stay inside, and no owner, setuid bit or
// permission for others to write.
func unpack(ctx context.Context, from io.Reader, dir string, limit limits) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	unzipped, err := gzip.NewReader(from)
	if err != nil {
		return err
	}
	entries := tar.NewReader(unzipped)
	for left := limit; ctx.Err() == nil; {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return errors.Join(checkLinks(root), syncDirs(root))
		}
		if err != nil {
			return err
		}
		left.entries--
		if left.bytes -= header.Size; left.bytes < 0 || left.entries < 0 {
			return fmt.Errorf("it holds more than %d bytes or %d entries", limit.bytes, limit.entries)
		}
		if err := place(root, header, entries); err != nil {
			return fmt.Errorf("entry %q: %w", header.Name, err)
		}
	}
	return ctx.Err()
}

var errOutside = errors.New("it leads out of the release")

func place(root *os.Root, header *tar.Header, content io.Reader) error {
	if header.Typeflag == tar.TypeXGlobalHeader { // git archive writes one
		return nil
	}
	name := filepath.Clean(header.Name)
	if !filepath.IsLocal(name) {
		return errOutside
	}
	if err := root.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	perm := header.FileInfo().Mode().Perm() &^ 0o022
	switch header.Typeflag {
	case tar.TypeDir:
		if err := root.MkdirAll(name, 0o700); err != nil {
			return err
		}
		return root.Chmod(name, perm|0o700)
	case tar.TypeReg, tar.TypeGNUSparse:
		return writeFile(root, name, perm|0o400, content)
	case tar.TypeSymlink:
		return root.Symlink(header.Linkname, name)
	case tar.TypeLink:
		return root.Link(header.Linkname, name)
	}
	return errors.New("it is not a file, a directory or a link")
}

func writeFile(root *os.Root, name string, perm fs.FileMode, content io.Reader) error {
	file, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	if err := errors.Join(err, file.Chmod(perm), file.Sync(), flock(file, syscall.LOCK_EX), file.Close()); err != nil || perm&0o111 == 0 {
		return err
	}
	// A child forked meanwhile holds the file open for writing until it execs,
	// and running the file would fail with ETXTBSY. It holds the lock as long.
	if file, err = root.Open(name); err != nil {
		return err
	}
	return errors.Join(flock(file, syscall.LOCK_SH), file.Close())
}

func flock(file *os.File, how int) error {
	for {
		if err := syscall.Flock(int(file.Fd()), how); !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}

// checkLinks refuses a symlink that leads out, alone or by way of others.
func checkLinks(root *os.Root) error {
	return fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type() != fs.ModeSymlink {
			return err
		}
		target, err := root.Readlink(name)
		if err != nil {
			return err
		}
		_, err = root.Stat(name)
		resolves := err == nil || errors.Is(err, fs.ErrNotExist)
		if !resolves || filepath.IsAbs(target) || !filepath.IsLocal(filepath.Join(filepath.Dir(name), target)) {
			return fmt.Errorf("link %q: %w", name, errOutside)
		}
		return nil
	})
}

func syncDirs(root *os.Root) error {
	return fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		dir, err := root.Open(name)
		if err != nil {
			return err
		}
		return errors.Join(dir.Sync(), dir.Close())
	})
}
