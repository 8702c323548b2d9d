// Package workspace reads a workspace directory into a checked graph of tasks.
//
//	DIR/infra/<infra>/servers.yaml   servers and formulas
//	DIR/infra/<infra>/dag.yaml       the order of the formulas
//	DIR/taskservs/<name>/install     what a taskserv node runs
//
// Either file may be JSON or Nickel instead.
package workspace

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// Workspace is one infra of a workspace directory.
type Workspace struct {
	// Dir is absolute, with links resolved.
	Dir      string
	Infra    string
	Graph    *dag.Graph
	Warnings diag.List
}

// Load reads and checks an infra; the name may be empty where there is only
// one. The error is a diag.List of every problem found.
func Load(ctx context.Context, dir, infra string) (*Workspace, error) {
	absolute, infra, err := Locate(dir, infra)
	if err != nil {
		return nil, err
	}
	l := &loader{dir: dir, absolute: absolute}
	var servers serversFile
	var order dagFile
	_, serversRead := l.read(ctx, filepath.Join(dir, "infra", infra, "servers"), &servers)
	orderAt, orderRead := l.read(ctx, filepath.Join(dir, "infra", infra, "dag"), &order)
	if !serversRead || !orderRead {
		return nil, l.problems
	}
	graph, problems := dag.Merge(dag.Spec{
		Servers:     convert(servers.Servers, l.server),
		Formulas:    convert(servers.Formulas, l.formula),
		Composition: l.composition(order.Composition, orderAt),
	})
	problems = append(l.problems, problems...)
	slices.SortStableFunc(problems, func(a, b schemas.Diagnostic) int {
		return cmp.Or(strings.Compare(b.Path, a.Path), a.Line-b.Line)
	})
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return &Workspace{Dir: absolute, Infra: infra, Graph: graph, Warnings: problems}, nil
}

// Locate returns the workspace's real path and the name of the infra that is
// meant, without reading its files.
func Locate(dir, infra string) (absolute, name string, err error) {
	infras, err := listInfras(dir)
	if err != nil {
		return "", "", err
	}
	at := diag.Pos{Path: filepath.Join(dir, "infra")}
	switch {
	case infra == "" && len(infras) > 1:
		return "", "", at.Errorf("ambiguous_infra", "the workspace has several infras: %s", strings.Join(infras, ", ")).WithRemedy("choose one with --infra NAME")
	case infra == "":
		infra = infras[0]
	case !slices.Contains(infras, infra):
		return "", "", at.Errorf("unknown_infra", "unknown infra %q", infra).WithRemedy("%s", diag.Suggest(infra, infras))
	}
	if absolute, err = filepath.Abs(dir); err == nil {
		absolute, err = filepath.EvalSymlinks(absolute)
	}
	return absolute, infra, err
}

// listInfras lists a workspace's infras, of which there is at least one.
func listInfras(dir string) ([]string, error) {
	root := filepath.Join(dir, "infra")
	entries, err := os.ReadDir(root)
	if os.IsPermission(err) {
		return nil, diag.Pos{Path: root}.Errorf("file_unreadable", "%v", err).WithRemedy("check that you may read it")
	}
	var infras []string
	for _, entry := range entries {
		if len(spellings(filepath.Join(root, entry.Name(), "servers")))+len(spellings(filepath.Join(root, entry.Name(), "dag"))) > 0 {
			infras = append(infras, entry.Name())
		}
	}
	if len(infras) == 0 {
		return nil, diag.Pos{Path: dir}.Errorf("not_a_workspace", "this is not a workspace: it has no infra/<name>/servers.yaml and dag.yaml").
			WithRemedy("name the directory that holds infra/, or make one with: kedge dag new DIR")
	}
	return infras, nil
}

// loader turns the files' shapes into a spec, and gathers what is wrong.
type loader struct {
	dir      string // as the user wrote it, for messages
	absolute string
	problems diag.List
}

// spellings returns the files that exist for a path without its extension.
func spellings(stem string) []string {
	var paths []string
	entries, _ := os.ReadDir(filepath.Dir(stem)) // what cannot be listed holds none
	for _, entry := range entries {
		extension := filepath.Ext(entry.Name())
		if entry.Name() == filepath.Base(stem)+extension && slices.Contains([]string{".yaml", ".yml", ".json", ".ncl"}, strings.ToLower(extension)) {
			paths = append(paths, stem+extension)
		}
	}
	return paths
}

// read decodes a file, and reports whether enough of it was read to go on.
func (l *loader) read(ctx context.Context, stem string, into any) (diag.Pos, bool) {
	root, err := l.parse(ctx, stem)
	l.problems.Add(err)
	if root == nil {
		return diag.Pos{}, false
	}
	if root.Kind == userfile.Null {
		l.problems.Add(root.Pos.Errorf("empty_file", "the file is empty").WithRemedy("see what kedge dag new writes for an example"))
	}
	l.problems.Add(root.Decode(into))
	l.refuseBlanks(root)
	return root.Pos, root.Kind == userfile.Map
}

func (l *loader) parse(ctx context.Context, stem string) (*userfile.Node, error) {
	paths := spellings(stem)
	switch {
	case len(paths) == 0:
		return nil, diag.Pos{Path: stem + ".yaml"}.Errorf("file_not_found", "no such file, nor a .json or .ncl one").WithRemedy("create it")
	case len(paths) > 1:
		return nil, diag.Pos{Path: paths[0]}.Errorf("ambiguous_file", "%s is here too", filepath.Base(paths[1])).WithRemedy("keep one of them")
	case strings.EqualFold(filepath.Ext(paths[0]), ".ncl"):
		return exportNickel(ctx, paths[0], l.absolute)
	}
	text, err := userfile.Read(paths[0])
	if err != nil {
		return nil, err
	}
	return userfile.Parse(paths[0], text)
}

func convert[From, To any](items []From, each func(From) To) []To {
	var converted []To
	for _, item := range items {
		converted = append(converted, each(item))
	}
	return converted
}
