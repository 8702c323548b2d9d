package cluster

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// addQueries registers a graph's queries. The schema is nil if it was faulty.
func (l *loader) addQueries(graph word, parsed *schema.Schema, entry queriesEntry) {
	first := map[string]*query.Decl{}
	for _, decl := range l.declarations(entry) {
		where := diag.Pos{Path: decl.File, Line: decl.Line, Column: decl.Column}
		if other, repeated := first[decl.Name]; repeated {
			l.problems.Add(where.Errorf(query.CodeDuplicate, "query %q is also declared at %s:%d", decl.Name, other.File, other.Line).
				WithRemedy("rename one"))
			continue
		}
		first[decl.Name] = decl
		l.checkID(word{where, decl.Name})
		if parsed != nil {
			_, err := query.Check(parsed, decl)
			l.problems.Add(err)
		}
		l.addText(queryAddress(graph.text, decl.Name), decl.File, decl.Text())
	}
	if parsed == nil && len(first) > 0 {
		l.problems.Add(graph.Warnf("query_typecheck_skipped", "the queries of %q were not type-checked", graph.text).WithRemedy("mend its schema first"))
	}
}

// declarations returns the queries that an entry registers.
func (l *loader) declarations(entry queriesEntry) (decls []*query.Decl) {
	type queryFile struct {
		decls []*query.Decl
		whole bool
	}
	files := map[string]queryFile{}
	parse := func(path string, text []byte) queryFile {
		if _, seen := files[path]; !seen {
			found, err := query.Parse(path, text)
			l.problems.Add(err)
			files[path] = queryFile{found, err == nil}
		}
		return files[path]
	}
	for _, written := range entry.paths {
		for _, path := range l.queryFiles(written) {
			if _, seen := files[path]; seen {
				continue // named both alone and through its directory
			}
			if text, ok := l.read(path, written.Pos, "query_file_missing"); ok {
				decls = append(decls, parse(path, text).decls...)
			}
		}
	}
	for _, named := range entry.byName {
		if path, text, ok := l.readRequired(named.name, named.value.File, "file", "query_file_missing"); ok {
			file := parse(path, text)
			if decl, err := pick(file.decls, named.name, path); err == nil {
				decls = append(decls, decl)
			} else if file.whole {
				l.problems.Add(err)
			}
		}
	}
	return decls
}

func pick(decls []*query.Decl, name word, path string) (*query.Decl, error) {
	var names []string
	for _, decl := range decls {
		if decl.Name == name.text {
			return decl, nil
		}
		names = append(names, decl.Name)
	}
	return nil, name.Errorf("query_key_mismatch", "%s declares no query %q", path, name.text).WithRemedy("%s", diag.Suggest(name.text, names))
}

// queryFiles expands a path: a file is itself, and a directory its own *.gq.
func (l *loader) queryFiles(written word) (paths []string) {
	path := l.resolve(written.text)
	names, err := l.files.ReadDir(path)
	if errors.Is(err, ErrNotDir) || errors.Is(err, fs.ErrNotExist) {
		return []string{path}
	}
	if err != nil {
		l.problems.Add(written.Errorf("query_dir_unreadable", "%v", err).WithRemedy("check that you may list it"))
		return nil
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		// Editors and macOS leave hidden files with the same suffix.
		if strings.HasSuffix(name, ".gq") && !strings.HasPrefix(name, ".") {
			paths = append(paths, filepath.Join(path, name))
		}
	}
	if len(paths) == 0 {
		l.problems.Add(written.Warnf("query_dir_empty", "%s holds no .gq file", path).WithRemedy("add one; subdirectories are not searched"))
	}
	return paths
}
