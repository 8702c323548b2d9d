package reconcile

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/ledger"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// ReadDirectory loads the cluster directory at dir.
func ReadDirectory(dir string) (*cluster.Directory, error) { return Disk.ReadDirectory(dir) }

// Locate returns the storage root that a cluster directory names. A URL is a
// root itself, and so is a directory that holds a ledger and no cluster.yaml.
func Locate(dirOrURL string) (string, error) {
	if isURL(dirOrURL) || isBareRoot(dirOrURL) {
		return Canonical(dirOrURL)
	}
	directory, err := Disk.ReadHeader(dirOrURL)
	if err != nil {
		return "", err
	}
	return directory.Storage, nil
}

// Tree is where cluster directories are read from.
type Tree struct{ files cluster.Files }

// Disk is the local file system.
var Disk = Tree{disk{}}

// Copy reads what was under the path original from its copy at another. Messages
// and the storage root still name the original.
func Copy(original, at string) Tree { return Tree{copied{original, at}} }

// ReadDirectory loads the cluster directory at dir.
func (t Tree) ReadDirectory(dir string) (*cluster.Directory, error) {
	return withCanonicalStorage(cluster.Load(t.files, dir))
}

// ReadHeader loads only where the cluster at dir is stored.
func (t Tree) ReadHeader(dir string) (*cluster.Directory, error) {
	return withCanonicalStorage(cluster.LoadHeader(t.files, dir))
}

func isBareRoot(dir string) bool {
	_, manifestErr := os.Lstat(filepath.Join(dir, cluster.FileName))
	_, ledgerErr := os.Stat(filepath.Join(dir, ledger.Dir))
	return os.IsNotExist(manifestErr) && ledgerErr == nil
}

func withCanonicalStorage(directory *cluster.Directory, err error) (*cluster.Directory, error) {
	if err != nil {
		return nil, err
	}
	if directory.Storage, err = Canonical(directory.Storage); err != nil {
		problem, at := diag.From(err)[0], directory.StorageAt
		problem.Path, problem.Line, problem.Column = at.Path, at.Line, at.Column
		return nil, problem
	}
	return directory, nil
}

// disk is cluster.Files on the local file system.
type disk struct{}

func (disk) ReadFile(path string) ([]byte, error) {
	// Opening a pipe would block, and a device may never end.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, userfile.MaxBytes+1))
}

func (disk) ReadDir(path string) (names []string, err error) {
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return nil, cluster.ErrNotDir
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if !entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// copied is cluster.Files on a copy of a directory.
type copied struct{ original, at string }

func (c copied) find(path string) (string, error) {
	relative, err := filepath.Rel(c.original, path)
	if err != nil || !filepath.IsLocal(relative) {
		return "", fmt.Errorf("%s is outside the workspace", path)
	}
	return filepath.Join(c.at, relative), nil
}

func (c copied) ReadFile(path string) ([]byte, error) {
	path, err := c.find(path)
	if err != nil {
		return nil, err
	}
	return disk{}.ReadFile(path)
}

func (c copied) ReadDir(path string) ([]string, error) {
	path, err := c.find(path)
	if err != nil {
		return nil, err
	}
	return disk{}.ReadDir(path)
}
