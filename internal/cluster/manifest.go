package cluster

import (
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// FileName is the file that makes a directory a cluster directory.
const FileName = "cluster.yaml"

// manifest is cluster.yaml as written.
type manifest struct {
	Pos      diag.Pos
	Version  word `yaml:"version"`
	Metadata struct {
		Name *word `yaml:"name"`
	} `yaml:"metadata"`
	Storage *word `yaml:"storage"`
	State   struct {
		Pos     diag.Pos
		Backend word  `yaml:"backend"`
		Lock    *bool `yaml:"lock"`
	} `yaml:"state"`
	Providers struct {
		Embedding named[providerEntry] `yaml:"embedding"`
	} `yaml:"providers"`
	Graphs   named[graphEntry]  `yaml:"graphs"`
	Policies named[policyEntry] `yaml:"policies"`

	resourceProblems diag.List // those inside providers, graphs and policies
}

type graphEntry struct {
	Schema        word         `yaml:"schema"`
	Queries       queriesEntry `yaml:"queries"`
	Provider      word         `yaml:"embedding_provider"`
	ExternalBlobs struct {
		Allow []externalEntry `yaml:"allow"`
	} `yaml:"external_blobs"`
}

type externalEntry struct {
	Pos   diag.Pos
	Base  string `yaml:"base"`
	Scope string `yaml:"scope"`
}

type policyEntry struct {
	File      word   `yaml:"file"`
	AppliesTo []word `yaml:"applies_to"`
}

type providerEntry struct {
	Kind     word   `yaml:"kind"`
	Provider word   `yaml:"provider"` // another spelling of kind
	BaseURL  word   `yaml:"base_url"`
	Model    string `yaml:"model"`
	APIKey   word   `yaml:"api_key"`
}

// word is a scalar with its place.
type word struct {
	diag.Pos
	text string
}

func (w *word) UnmarshalNode(n *userfile.Node) error {
	w.Pos = n.Pos
	return n.Decode(&w.text)
}

// named is a mapping that keeps its order and the place of each key.
type named[T any] []namedEntry[T]

type namedEntry[T any] struct {
	name  word
	value T
}

func (m *named[T]) UnmarshalNode(n *userfile.Node) error {
	if n.Kind != userfile.Map {
		return n.Decode(new(map[string]T))
	}
	var problems diag.List
	for _, entry := range n.Entries {
		item := namedEntry[T]{name: word{entry.Pos, entry.Key}}
		problems.Add(entry.Value.Decode(&item.value))
		*m = append(*m, item)
	}
	return problems.Err()
}

func (m named[T]) names() (names []string) {
	for _, entry := range m {
		names = append(names, entry.name.text)
	}
	return names
}

// queriesEntry is one path, a list of paths, or a mapping of names to files.
type queriesEntry struct {
	paths  []word
	byName named[queryEntry]
}

type queryEntry struct {
	File word `yaml:"file"`
}

func (q *queriesEntry) UnmarshalNode(n *userfile.Node) error {
	switch n.Kind {
	case userfile.Map:
		return n.Decode(&q.byName)
	case userfile.List:
		return n.Decode(&q.paths)
	default:
		q.paths = make([]word, 1)
		return n.Decode(&q.paths[0])
	}
}

var reservedKeys = []string{"apply", "env_file", "pipelines", "embeddings", "ui", "aliases", "bindings"}

// parseManifest returns what it could read beside the problems, or nil if the
// text is not YAML at all.
func parseManifest(path string, text []byte) (*manifest, diag.List) {
	root, err := userfile.Parse(path, text)
	problems := diag.From(err)
	var m *manifest
	if root != nil {
		m = &manifest{Pos: diag.Pos{Path: path, Line: 1}}
		problems.Add(root.Decode(m))
		resources := userfile.Node{Kind: userfile.Map, Entries: slices.DeleteFunc(slices.Clone(root.Entries), func(entry userfile.Entry) bool {
			return !slices.Contains([]string{"providers", "graphs", "policies"}, entry.Key)
		})}
		m.resourceProblems = recode(diag.From(resources.Decode(new(manifest))), root)
	}
	return m, recode(problems, root)
}

// recode gives the YAML reader's problems the codes of cluster.yaml.
func recode(problems diag.List, root *userfile.Node) diag.List {
	for i, problem := range problems {
		switch {
		case problem.Code == "duplicate_key":
			problems[i].Code = "duplicate_yaml_key"
		case problem.Code == "unknown_key" && isReserved(root, problem.Line, problem.Column):
			problems[i].Code, problems[i].Remedy = "future_phase_field", "the key is reserved: remove it"
		case !strings.HasPrefix(problem.Code, "file_"):
			problems[i].Code = "invalid_cluster_yaml"
		}
	}
	return problems
}

func isReserved(root *userfile.Node, line, column int) bool {
	return slices.ContainsFunc(root.Entries, func(entry userfile.Entry) bool {
		return entry.Pos.Line == line && entry.Pos.Column == column && slices.Contains(reservedKeys, entry.Key)
	})
}

// checkHeader checks all that is not a resource.
func (m *manifest) checkHeader() (problems diag.List) {
	if m.Version.text != "1" {
		problems.Add(m.Version.or(m.Pos).Errorf("unsupported_cluster_config_version", "the file's version is missing, or is not 1").WithRemedy("write `version: 1`"))
	}
	if name := m.Metadata.Name; name != nil && strings.TrimSpace(name.text) == "" {
		problems.Add(name.Errorf("empty_metadata_name", "metadata.name is blank").WithRemedy("name the cluster, or remove the key"))
	}
	if m.Storage != nil && strings.TrimSpace(m.Storage.text) == "" {
		problems.Add(m.Storage.Errorf("invalid_storage_root", "storage is blank").WithRemedy("give a directory or a bucket URL, or remove the key"))
	}
	if backend := m.State.Backend; backend.text != "" && backend.text != "cluster" {
		problems.Add(backend.Errorf("unsupported_state_backend", "there is no state backend %q", backend.text).
			WithRemedy("write `backend: cluster`, and choose the place with `storage:`"))
	}
	if m.State.Lock != nil && !*m.State.Lock {
		problems.Add(m.State.Pos.Warnf("state_lock_disabled", "`lock: false` has no effect: applies always take turns").WithRemedy("remove the key"))
	}
	return problems
}

// or is the word's place, or the fallback where the word was left out.
func (w word) or(fallback diag.Pos) diag.Pos {
	if w.Line == 0 {
		return fallback
	}
	return w.Pos
}
