package workspace

import (
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
)

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)

// accountVariables mean something to every shell, so a param that is called
// "path" or "user" is not also passed in capitals.
var accountVariables = []string{"ENV", "HOME", "IFS", "LANG", "LOGNAME", "PATH", "PWD", "SHELL", "TERM", "TMPDIR", "TZ", "USER"}

func (l *loader) setTaskserv(action *dag.Action, in orText[taskservYAML]) {
	name := in.or(in.long.Name)
	if !l.require(in.at, "name", name) {
		return
	}
	if !filepath.IsLocal(name.value) {
		l.invalid(name.at, "name a directory under taskservs/", "%q cannot name a taskserv", name.value)
		return
	}
	dir := path.Join("taskservs", name.value)
	action.Command.Argv, action.Files = []string{"./" + dir + "/install"}, []string{dir}
	l.checkInstall(name, filepath.Join(l.dir, dir, "install"))

	own := maps.Clone(action.Command.Env)
	for _, param := range slices.Sorted(maps.Keys(in.long.Params)) {
		variable, value := strings.ReplaceAll(param, "-", "_"), scalarOrJSON(in.long.Params[param])
		l.checkVariable(in.at, variable)
		l.checkText(in.at, value)
		setVariable(action.Command, variable, value)
		if upper := strings.ToUpper(variable); in.long.Params[upper] == nil && !slices.Contains(accountVariables, upper) {
			setVariable(action.Command, upper, value)
		}
	}
	maps.Copy(action.Command.Env, own)
}

func (l *loader) checkInstall(name text, install string) {
	info, err := os.Stat(install)
	if err == nil {
		if info.IsDir() || info.Mode()&0o111 == 0 {
			l.problems.Add(name.at.Errorf("taskserv_not_executable", "%s is not an executable file", install).WithRemedy("run: chmod +x %s", install))
		}
		return
	}
	entries, err := os.ReadDir(filepath.Join(l.dir, "taskservs"))
	if err != nil {
		l.problems.Add(name.at.Warnf("unknown_taskserv", "the workspace has no taskservs directory, so taskserv %q fails unless an earlier task fetches it", name.value).
			WithRemedy("add %s", install))
		return
	}
	known := slices.DeleteFunc(convert(entries, os.DirEntry.Name), func(other string) bool { return other == name.value })
	remedy := "add it"
	if len(known) > 0 {
		remedy += ", or " + diag.Suggest(name.value, known)
	}
	l.problems.Add(name.at.Errorf("unknown_taskserv", "unknown taskserv %q: there is no %s", name.value, install).WithRemedy("%s", remedy))
}

// filesAmong returns those of a command's words that name a file of the workspace.
func (l *loader) filesAmong(words []string) []string {
	var files []string
	for _, word := range words {
		if !filepath.IsLocal(word) {
			continue
		}
		if info, err := os.Stat(filepath.Join(l.absolute, word)); err == nil && info.Mode().IsRegular() {
			files = append(files, path.Clean(word))
		}
	}
	slices.Sort(files)
	return slices.Compact(files)
}

func (l *loader) checkVariable(at diag.Pos, name string) {
	switch {
	case !variableName.MatchString(name):
		l.invalid(at, "use letters, digits and underscores, and start with no digit", "%.60q cannot name an environment variable", name)
	case slices.Contains([]string{"KEDGE_IDEMPOTENCY_KEY", "KEDGE_RESULT_URN", dag.ItemVariable, dag.IndexVariable}, name):
		l.invalid(at, "choose another name", "Kedge sets %s itself", name)
	}
}

func (l *loader) checkText(at diag.Pos, value string) {
	if strings.ContainsRune(value, 0) {
		l.invalid(at, "remove it", "a command cannot be given the character NUL")
	}
}
