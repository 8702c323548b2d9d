package settings

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// The flag and the variable that name the config file.
const (
	FileFlag = "config-file"
	FileEnv  = "KEDGE_CONFIG_FILE"
)

// CodeInvalid is the diagnostic for a setting with a value that does not fit.
const CodeInvalid = "invalid_setting"

// maxInlineLimit leaves room in an event for JSON's escapes, which can make text six times as long.
const maxInlineLimit = 160 << 10

// Load reads the settings. flags holds the values of the flags that were given.
func Load(flags map[string][]string, getenv func(string) string) (Settings, error) {
	var s Settings
	var problems diag.List
	set := func(field Field, source string, values []string) {
		if err := field.set(&s, values); err != nil {
			problems.Add(diag.Errorf(CodeInvalid, "%s is %q", source, values[0]).WithRemedy("%v", err))
		}
	}
	fields := Fields()
	for _, field := range fields {
		if field.Default != "" {
			set(field, "the default of --"+field.Flag, field.split(field.Default))
		}
	}
	path := getenv(FileEnv)
	if given := flags[FileFlag]; len(given) > 0 {
		path = given[0]
	}
	if path != "" {
		problems.Add(s.readFile(path, fields))
	}
	for _, field := range fields {
		if values := flags[field.Flag]; len(values) > 0 {
			set(field, "--"+field.Flag, values)
		} else if text := getenv(field.Env); text != "" {
			set(field, field.Env, field.split(text))
		}
	}
	problems.Add(s.complete(getenv))
	return s, problems.Err()
}

func (s *Settings) readFile(path string, fields []Field) error {
	text, err := userfile.Read(path)
	if err != nil {
		return err
	}
	root, err := userfile.Parse(path, text)
	if err != nil {
		return err
	}
	if root.Kind != userfile.Map && root.Kind != userfile.Null {
		return root.Pos.Errorf("wrong_type", "the config file holds %s", root.Kind).WithRemedy("write one `key: value` to a line")
	}
	known := map[string]Field{}
	for _, field := range fields {
		known[field.key()] = field
	}
	var problems diag.List
	for _, entry := range root.Entries {
		if field, ok := known[entry.Key]; ok {
			problems.Add(entry.Value.Decode(field.in(s)))
			continue
		}
		problems.Add(entry.Pos.Errorf("unknown_key", "unknown key %q", entry.Key).
			WithRemedy("%s", diag.Suggest(entry.Key, slices.Collect(maps.Keys(known)))))
	}
	return problems.Err()
}

// complete checks the settings, and fills in the defaults that depend on the machine.
func (s *Settings) complete(getenv func(string) string) (err error) {
	switch {
	case s.LogFormat != "text" && s.LogFormat != "json":
		return diag.Errorf(CodeInvalid, "the log format is %q", s.LogFormat).WithRemedy("use text or json")
	case s.InlineLimit < 0 || s.InlineLimit > maxInlineLimit:
		return diag.Errorf(CodeInvalid, "the inline limit is %d", s.InlineLimit).WithRemedy("use 0 to %d bytes", maxInlineLimit)
	case (s.NATSCert == "") != (s.NATSKey == ""):
		return diag.Errorf(CodeInvalid, "only one of NATS_CERT and NATS_KEY is set").WithRemedy("set both, or neither")
	case s.DataDir == "" && getenv("XDG_STATE_HOME") == "" && getenv("HOME") == "":
		return diag.Errorf(CodeInvalid, "there is no home directory to keep state in").WithRemedy("set --data-dir or KEDGE_DATA_DIR")
	}
	stateHome := cmp.Or(getenv("XDG_STATE_HOME"), filepath.Join(getenv("HOME"), ".local", "state"))
	if s.DataDir, err = filepath.Abs(cmp.Or(s.DataDir, filepath.Join(stateHome, "kedge"))); err != nil {
		return err
	}
	s.Bucket, s.PKIDir = cmp.Or(s.Bucket, s.Path("bucket")), cmp.Or(s.PKIDir, s.Path("pki"))
	if len(s.AllowRoots) == 0 {
		s.AllowRoots = []string{"."}
	}
	for i, root := range s.AllowRoots {
		if s.AllowRoots[i], err = filepath.Abs(root); err != nil {
			return err
		}
	}
	return nil
}

// Path is a path inside the data dir.
func (s *Settings) Path(elements ...string) string {
	return filepath.Join(append([]string{s.DataDir}, elements...)...)
}

// AllowedDir resolves a directory that a workflow's input names, which must be
// under one of the allowed roots. A relative one starts from the first root.
func (s *Settings) AllowedDir(dir string) (string, error) {
	at := diag.Pos{Path: dir}
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(s.AllowRoots[0], dir)
	}
	resolved, err := filepath.EvalSymlinks(dir)
	for _, root := range s.AllowRoots {
		realRoot, _ := filepath.EvalSymlinks(root) // a missing root holds nothing
		switch {
		case err != nil && isUnder(root, dir):
			return "", at.Errorf("config_dir_not_found", "the worker cannot open this directory: %v", err).
				WithRemedy("give a path on the worker's machine, or start the work with the kedge command")
		case err == nil && realRoot != "" && isUnder(realRoot, resolved):
			return resolved, nil
		}
	}
	host, _ := os.Hostname()
	return "", at.Errorf("config_dir_not_allowed", "the worker on %s may read only under %q", host, s.AllowRoots).
		WithRemedy("start the worker with --allow-root, or start the work with the kedge command, which sends the files")
}

func isUnder(root, path string) bool {
	relative, err := filepath.Rel(root, path)
	return err == nil && filepath.IsLocal(relative)
}
