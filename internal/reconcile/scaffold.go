package reconcile

import (
	"embed"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
)

//go:embed scaffold
var scaffold embed.FS

// Scaffold writes a small cluster directory that applies as it is, and returns
// the files' paths. It writes nothing if one of them exists.
func Scaffold(dir string) (paths []string, err error) {
	names := []string{cluster.FileName, "schema.pg", "queries/services.gq", "seed.jsonl"}
	for _, name := range names {
		path := filepath.Join(dir, name)
		if _, err := os.Lstat(path); err == nil {
			return nil, diag.Pos{Path: path}.Errorf("file_exists", "the file exists already").WithRemedy("choose another directory")
		}
		paths = append(paths, path)
	}
	for i, name := range names {
		content, err := scaffold.ReadFile("scaffold/" + name)
		if err == nil {
			err = atomicfile.Create(paths[i], content, 0o644)
		}
		if err != nil {
			return nil, diag.Pos{Path: paths[i]}.Errorf("file_unwritable", "%v", err).WithRemedy("choose a directory that you may write to")
		}
	}
	return paths, nil
}
