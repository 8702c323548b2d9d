package workspace

import (
	"embed"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

//go:embed scaffold
var scaffold embed.FS

// New writes a small workspace that runs as it is, and returns the files'
// paths. It writes nothing if one of them exists.
func New(dir, infra string) ([]string, error) {
	if !filepath.IsLocal(infra) || filepath.Base(infra) != infra || infra == "." {
		return nil, diag.Errorf("invalid_value", "%q cannot name an infra", infra).WithRemedy("use a plain directory name")
	}
	sources := []string{"infra/dev/servers.yaml", "infra/dev/dag.yaml", "taskservs/greeter/install"}
	paths := convert(sources, func(source string) string {
		return filepath.Join(dir, strings.Replace(source, "/dev/", "/"+infra+"/", 1))
	})
	for _, path := range paths {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) || len(spellings(strings.TrimSuffix(path, ".yaml"))) > 0 {
			return nil, diag.Pos{Path: path}.Errorf("file_exists", "something is in the way of this file").WithRemedy("choose another directory")
		}
	}
	for i, path := range paths {
		if err := copyScaffold(sources[i], path); err != nil {
			return nil, diag.Pos{Path: path}.Errorf("file_unwritable", "%v", err).WithRemedy("choose a directory that you may write to")
		}
	}
	return paths, nil
}

func copyScaffold(source, path string) error {
	content, err := scaffold.ReadFile("scaffold/" + source)
	if err != nil {
		return err
	}
	mode := fs.FileMode(0o644)
	if filepath.Ext(source) == "" {
		mode = 0o755
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, mode)
}
