package cluster

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/policy"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// Files is where Load reads from. What is absent is fs.ErrNotExist.
type Files interface {
	ReadFile(path string) ([]byte, error)
	// ReadDir returns the names of a directory's files, or ErrNotDir.
	ReadDir(path string) ([]string, error)
}

// ErrNotDir is what Files.ReadDir says of a file.
var ErrNotDir = errors.New("not a directory")

// Directory is a cluster directory that has been read.
type Directory struct {
	// Storage is the root of the ledger: a URL, or a path joined to the directory's.
	Storage   string
	StorageAt diag.Pos
	Config    Config
	Paths     map[Address]string // the file that each resource came from
	Warnings  diag.List
}

// LoadHeader reads only where the cluster is stored. A cluster.yaml that cannot
// be read is an error, since a guess could name another cluster. Faults in what
// it declares are not: unapplied edits must never stop a server.
func LoadHeader(files Files, dir string) (*Directory, error) {
	l := newLoader(files, dir)
	m := l.readManifest()
	if m == nil {
		return nil, l.problems
	}
	l.problems = slices.DeleteFunc(l.problems, func(d schemas.Diagnostic) bool { return slices.Contains(m.resourceProblems, d) })
	return l.Directory, l.problems.Err()
}

// Load reads and checks a cluster directory, and reports every problem in one
// pass. It reads each file once, so the bytes checked are the bytes published.
func Load(files Files, dir string) (*Directory, error) {
	l := newLoader(files, dir)
	m := l.readManifest()
	if m == nil {
		return nil, l.problems
	}
	for _, entry := range m.Providers.Embedding {
		l.addProvider(entry.name, entry.value)
	}
	for _, entry := range m.Graphs {
		l.addGraph(entry.name, entry.value, m)
	}
	for _, entry := range m.Policies {
		l.addPolicy(entry.name, entry.value, m)
	}
	if err := l.problems.Err(); err != nil {
		return nil, err
	}
	l.Config.Resources.seal()
	l.Warnings = l.problems
	_, err := l.Config.Compile()
	return l.Directory, err
}

type loader struct {
	*Directory
	files    Files
	dir      string
	texts    map[string][]byte
	boundBy  map[Address]string
	problems diag.List
}

func newLoader(files Files, dir string) *loader {
	return &loader{
		files: files, dir: dir, texts: map[string][]byte{}, boundBy: map[Address]string{},
		Directory: &Directory{
			Storage: dir, Paths: map[Address]string{},
			Config: Config{Resources: Resources{}, Texts: map[Address]string{}},
		},
	}
}

func (l *loader) readManifest() *manifest {
	path := filepath.Join(l.dir, FileName)
	raw, err := l.files.ReadFile(path)
	if err != nil {
		l.problems.Add(l.unreadableManifest(path, err))
		return nil
	}
	m, problems := parseManifest(path, raw)
	l.problems = problems
	if m == nil {
		return nil
	}
	l.problems = append(l.problems, m.checkHeader()...)
	if m.Metadata.Name != nil {
		l.Config.Name = m.Metadata.Name.text
	}
	if m.Storage != nil {
		l.Storage, l.StorageAt = strings.TrimSpace(m.Storage.text), m.Storage.Pos
		if !strings.Contains(l.Storage, "://") {
			l.Storage = l.resolve(l.Storage)
		}
	}
	return m
}

func (l *loader) unreadableManifest(path string, err error) error {
	const remedy = "name the directory that holds " + FileName + ", or start one with `kedge cluster new`"
	switch _, dirErr := l.files.ReadDir(l.dir); {
	case errors.Is(dirErr, fs.ErrNotExist), errors.Is(dirErr, ErrNotDir):
		return diag.Pos{Path: l.dir}.Errorf("config_dir_not_found", "no such directory").WithRemedy(remedy)
	case errors.Is(err, fs.ErrNotExist):
		return diag.Pos{Path: path}.Errorf("cluster_config_read_error", "no such file").WithRemedy(remedy)
	}
	return diag.Pos{Path: path}.Errorf("cluster_config_read_error", "%v", err).WithRemedy("check that it is a file that you may read")
}

func (l *loader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(l.dir, path)
}

// read returns a file's clean text, or reports why not under the code.
func (l *loader) read(path string, namedAt diag.Pos, code string) ([]byte, bool) {
	if text, ok := l.texts[path]; ok {
		return text, true
	}
	raw, err := l.files.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = namedAt.Errorf(code, "there is no file %s", path).WithRemedy("create it, or correct the path, which is relative to %s", FileName)
	case err != nil:
		err = namedAt.Errorf(code, "%v", err).WithRemedy("check that it is a file that you may read")
	default:
		raw, err = userfile.Clean(path, raw)
	}
	if err != nil {
		l.problems.Add(err)
		return nil, false
	}
	l.texts[path] = raw
	return raw, true
}

// readRequired reads the file that a required key of the owner names.
func (l *loader) readRequired(owner, file word, key, code string) (string, []byte, bool) {
	if strings.TrimSpace(file.text) == "" {
		l.problems.Add(file.or(owner.Pos).Errorf(code, "%q names no file under `%s`", owner.text, key).WithRemedy("write `%s: PATH`", key))
		return "", nil, false
	}
	path := l.resolve(file.text)
	text, ok := l.read(path, file.Pos, code)
	return path, text, ok
}

func (l *loader) checkID(id word) {
	if !validID.MatchString(id.text) {
		l.problems.Add(id.Errorf("invalid_resource_id", "%.140q is not a valid id", id.text).
			WithRemedy("use up to 128 letters, digits, _ and -, starting with a letter or _"))
	}
}

func (l *loader) addText(address Address, path, text string) {
	l.Config.Resources[address] = Resource{Digest: Digest([]byte(text))}
	l.Config.Texts[address] = text
	l.Paths[address] = path
}

func (l *loader) addGraph(id word, entry graphEntry, m *manifest) {
	l.checkID(id)
	for _, other := range l.Config.Resources.Graphs() {
		if strings.EqualFold(other, id.text) {
			l.problems.Add(id.Errorf("invalid_resource_id", "graphs %q and %q would share a directory on some file systems", other, id.text).
				WithRemedy("make them differ by more than case"))
		}
	}
	l.Config.Resources[GraphAddress(id.text)] = Resource{
		Provider:      l.providerOf(entry.Provider, m),
		ExternalBlobs: l.externalBases(entry.ExternalBlobs.Allow),
	}
	var parsed *schema.Schema
	if path, text, ok := l.readRequired(id, entry.Schema, "schema", "schema_file_missing"); ok {
		var err error
		if parsed, err = schema.Parse(path, text); err != nil {
			l.problems.Add(err)
			parsed = nil
		} else {
			l.addText(schemaAddress(id.text), path, parsed.Source)
		}
	}
	l.addQueries(id, parsed, entry.Queries)
}

func (l *loader) addPolicy(name word, entry policyEntry, m *manifest) {
	l.checkID(name)
	if len(entry.AppliesTo) == 0 {
		l.problems.Add(name.Errorf("policy_missing_applies_to", "policy %q applies to nothing", name.text).
			WithRemedy("write `applies_to: [GRAPH]` or `applies_to: [cluster]`"))
	}
	var scopes []Address
	for _, written := range entry.AppliesTo {
		if scope := l.scopeOf(written, m); scope != "" && !slices.Contains(scopes, scope) {
			l.bind(scope, name, written.Pos)
			scopes = append(scopes, scope)
		}
	}
	slices.Sort(scopes)
	mixed := len(scopes) > 1 && policyKind(scopes) == policy.Server
	if mixed {
		l.problems.Add(name.Errorf("policy_mixed_binding_kinds", "policy %q applies to both the cluster and a graph", name.text).
			WithRemedy("split it in two"))
	}
	path, text, ok := l.readRequired(name, entry.File, "file", "policy_file_missing")
	if !ok || mixed || len(scopes) == 0 {
		return
	}
	_, err := policy.Parse(path, text, policyKind(scopes))
	l.problems.Add(err)
	address := policyAddress(name.text)
	l.addText(address, path, string(text))
	l.Config.Resources[address] = Resource{Digest: Digest(text), AppliesTo: scopes}
}

// scopeOf normalises an entry of applies_to, or reports it and returns "".
func (l *loader) scopeOf(written word, m *manifest) Address {
	graph := strings.TrimPrefix(written.text, "graph.")
	switch {
	case Address(written.text) == clusterScope:
		return clusterScope
	case strings.Contains(graph, "."):
		l.problems.Add(written.Errorf("wrong_kind_reference", "a policy cannot apply to %q", written.text).WithRemedy("name a graph, or `cluster`"))
	case !slices.Contains(m.Graphs.names(), graph):
		l.problems.Add(written.Errorf("dangling_graph_reference", "no graph is named %q", graph).
			WithRemedy("%s", diag.Suggest(graph, append(m.Graphs.names(), string(clusterScope)))))
	default:
		return GraphAddress(graph)
	}
	return ""
}

func (l *loader) bind(scope Address, name word, where diag.Pos) {
	if other, taken := l.boundBy[scope]; taken {
		l.problems.Add(where.Errorf("duplicate_policy_binding", "policies %q and %q both apply to %s", other, name.text, scope).
			WithRemedy("merge their rules into one file"))
	}
	l.boundBy[scope] = name.text
}
