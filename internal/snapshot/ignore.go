package snapshot

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// ignoreFile, at the root of a workspace, lists what to leave out. It has the
// syntax of .gitignore, without "!" and "**".
const ignoreFile = ".kedgeignore"

type pattern struct {
	glob     string
	anchored bool // matches the whole path, not the last name
	dirOnly  bool
}

type patterns []pattern

func loadIgnoreFile(file string) (patterns, error) {
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	text, err := userfile.Read(file)
	if err != nil {
		return nil, err
	}
	var all patterns
	var problems diag.List
	for i, line := range strings.Split(string(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if _, err := path.Match(line, ""); err != nil || line[0] == '!' || strings.Contains(line, "**") {
			problems.Add(diag.Pos{Path: file, Line: i + 1}.Errorf(CodeInvalid, "%q is not a supported pattern", line).
				WithRemedy(`use names with *, ? and [a-z]; a name with no "/" matches at any depth`))
		}
		glob, dirOnly := strings.CutSuffix(line, "/")
		all = append(all, pattern{
			glob:     path.Clean("/" + strings.ReplaceAll(glob, "[!", "[^"))[1:],
			anchored: strings.Contains(glob, "/"), dirOnly: dirOnly,
		})
	}
	return all, problems.Err()
}

func (all patterns) match(name string, isDir bool) bool {
	return slices.ContainsFunc(all, func(p pattern) bool {
		subject := name
		if !p.anchored {
			subject = path.Base(name)
		}
		matched, _ := path.Match(p.glob, subject) // checked on loading
		return matched && (isDir || !p.dirOnly)
	})
}
