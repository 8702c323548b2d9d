// Package snapshot turns a directory into one archive, so that a run is not
// changed by later edits and its workers need no shared disk.
//
// The archive is a gzipped tar file. The same files give the same bytes,
// whatever their times and owners. Every reader checks it anew, so that
// unpacking it writes nothing outside the target.
package snapshot

import (
	"io/fs"
	"path"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Limits of a snapshot, before compression.
const (
	MaxBytes   = 1 << 30
	maxEntries = 100_000
	maxPath    = 1024
)

// format is the comment in the gzip header.
const format = "kedge-snapshot/1"

// Codes of this package's diagnostics.
const (
	CodeTooLarge = "snapshot_too_large"
	CodeInvalid  = "snapshot_invalid"
)

// Entry is a file, a directory or a symbolic link.
type Entry struct {
	// Path is relative to the root, with slashes.
	Path string
	Mode fs.FileMode
	Size int64
	// Link is the target of a symbolic link.
	Link string
}

// checker holds the rules that both writing and reading enforce.
type checker struct {
	root  string // for messages
	isDir map[string]bool
	bytes int64
}

func newChecker(root string) *checker {
	return &checker{root: root, isDir: map[string]bool{".": true}}
}

func (c *checker) check(e Entry) error {
	pos := diag.Pos{Path: path.Join(c.root, e.Path)}
	const leaveOut = "leave it out with a line in " + ignoreFile
	_, repeated := c.isDir[e.Path]
	switch {
	case !fs.ValidPath(e.Path) || len(e.Path) > maxPath:
		return pos.Errorf(CodeInvalid, "a snapshot's paths are relative, in UTF-8, and at most %d bytes long", maxPath).WithRemedy(leaveOut)
	case repeated || !c.isDir[path.Dir(e.Path)]:
		return pos.Errorf(CodeInvalid, "the entry is repeated, or is not in a directory of the snapshot")
	case e.Mode&fs.ModeSymlink != 0 && !staysInside(e):
		return pos.Errorf(CodeInvalid, "the link to %q leads out of the workspace", e.Link).
			WithRemedy("make it a relative link to something inside, or " + leaveOut)
	case len(c.isDir) > maxEntries:
		return pos.Errorf(CodeTooLarge, "the workspace has more than %d files", maxEntries).
			WithRemedy("list what commands don't need in " + ignoreFile)
	case e.Size > MaxBytes-c.bytes:
		return pos.Errorf(CodeTooLarge, "this file takes the workspace over %d MiB", MaxBytes>>20).
			WithRemedy("list what commands don't need in " + ignoreFile)
	}
	c.bytes += e.Size
	c.isDir[e.Path] = e.Mode.IsDir()
	return nil
}

// staysInside allows ".." only at the start of a target: after a name, which
// may itself be a link, it could lead anywhere.
func staysInside(link Entry) bool {
	named := false
	for part := range strings.SplitSeq(link.Link, "/") {
		if part == ".." && named {
			return false
		}
		named = named || (part != ".." && part != "." && part != "")
	}
	return link.Link != "" && !path.IsAbs(link.Link) && fs.ValidPath(path.Join(path.Dir(link.Path), link.Link))
}
