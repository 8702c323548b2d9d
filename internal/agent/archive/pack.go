package archive

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/kedgeworks/kedge/internal/agent/probe"
	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
)

// Packed is a release that is ready to serve.
type Packed struct {
	Release string `json:"release"`
	Path    string `json:"path"`
	Probes  int    `json:"probes"`
}

// Pack checks a directory as an agent would, and writes it into the directory
// out as a release. Equal content gives an equal name, whatever its times and
// owners. It leaves out .git and out itself.
func Pack(dir, out string) (Packed, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return Packed{}, diag.Errorf("release_invalid", "%v", err).WithRemedy("name the directory that holds the release")
	}
	defer func() { _ = root.Close() }()
	probes, err := check(root)
	if err != nil {
		return Packed{}, err
	}
	if err := atomicfile.MkdirAll(out, 0o755); err != nil {
		return Packed{}, err
	}
	temp, err := os.CreateTemp(out, atomicfile.TempPrefix)
	if err != nil {
		return Packed{}, err
	}
	defer func() { _ = os.Remove(temp.Name()) }()
	hash := sha256.New()
	if err := errors.Join(write(io.MultiWriter(temp, hash), root, out), temp.Chmod(0o644), temp.Sync(), temp.Close()); err != nil {
		return Packed{}, err
	}
	release := namePrefix + hex.EncodeToString(hash.Sum(nil))
	packed := Packed{Release: release, Path: filepath.Join(out, release+extension), Probes: probes}
	return packed, os.Rename(temp.Name(), packed.Path)
}

// check returns the number of probes.
func check(root *os.Root) (int, error) {
	var problems diag.List
	at := diag.Pos{Path: root.Name()}
	if err := checkHook(root.Name()); err != nil {
		problems.Add(at.Errorf("release_invalid", "%v", err).WithRemedy("add a script that puts the release into service, and chmod +x it"))
	}
	if savedForWindows(root, Hook) {
		problems.Add(diag.Pos{Path: filepath.Join(root.Name(), Hook), Line: 1}.Errorf("release_invalid", "no host could start this script").
			WithRemedy("save it as UTF-8 with LF line ends and no byte-order mark"))
	}
	if err := checkLinks(root); err != nil {
		problems.Add(at.Errorf("release_invalid", "%v", err).WithRemedy("have the %s hook make the link", Hook))
	}
	probes, err := probe.Load(filepath.Join(root.Name(), probe.FileName))
	problems.Add(err)
	for _, p := range probes {
		problems.Add(p.Check())
	}
	return len(probes), problems.Err()
}

// savedForWindows reports a script whose first line the kernel would misread.
func savedForWindows(root *os.Root, name string) bool {
	file, err := root.Open(name)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	line, _ := bufio.NewReader(io.LimitReader(file, 256)).ReadString('\n')
	return strings.HasPrefix(line, "#!") && strings.HasSuffix(line, "\r\n") ||
		strings.HasPrefix(line, "\ufeff") || strings.HasPrefix(line, "\xff\xfe")
}

func write(to io.Writer, root *os.Root, out string) error {
	outInfo, err := os.Stat(out)
	if err != nil {
		return err
	}
	zipped := gzip.NewWriter(to)
	entries := tar.NewWriter(zipped)
	err = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		switch {
		case err != nil:
			return err
		case name == "." && os.SameFile(info, outInfo):
			return diag.Errorf("release_invalid", "%s cannot hold its own archive", root.Name()).WithRemedy("choose another --out")
		case name == ".":
			return nil
		case entry.IsDir() && (entry.Name() == ".git" || os.SameFile(info, outInfo)):
			return fs.SkipDir
		}
		return writeEntry(entries, root, name, info)
	})
	if err != nil {
		return err
	}
	return errors.Join(entries.Close(), zipped.Close())
}

func writeEntry(to *tar.Writer, root *os.Root, name string, info fs.FileInfo) error {
	header := &tar.Header{Name: name, Mode: 0o755}
	switch mode := info.Mode(); {
	case mode.IsDir():
		header.Typeflag, header.Name = tar.TypeDir, name+"/"
		return to.WriteHeader(header)
	case mode&fs.ModeSymlink != 0:
		target, err := root.Readlink(name)
		if err != nil {
			return err
		}
		header.Typeflag, header.Linkname = tar.TypeSymlink, target
		return to.WriteHeader(header)
	case !mode.IsRegular():
		return fmt.Errorf("%s is not a file, a directory or a link", filepath.Join(root.Name(), name))
	case mode&0o100 == 0:
		header.Mode = 0o644
	}
	header.Typeflag, header.Size = tar.TypeReg, info.Size()
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if err := to.WriteHeader(header); err != nil {
		return err
	}
	_, err = io.Copy(to, file)
	return err
}
