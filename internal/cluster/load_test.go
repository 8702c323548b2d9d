package cluster_test

import (
	"io/fs"
	"maps"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
)

// memory is cluster.Files for a map, and counts the reads of each file.
type memory struct {
	texts map[string]string
	reads map[string]int
}

func (m memory) ReadFile(path string) ([]byte, error) {
	m.reads[path]++
	text, ok := m.texts[path]
	if !ok {
		return nil, fs.ErrNotExist
	}
	return []byte(text), nil
}

func (m memory) ReadDir(dir string) (names []string, err error) {
	if _, isFile := m.texts[dir]; isFile {
		return nil, cluster.ErrNotDir
	}
	for path := range m.texts {
		if filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	if names == nil {
		return nil, fs.ErrNotExist
	}
	return names, nil
}

const (
	header   = "version: 1\n"
	oneGraph = header + "graphs:\n  g: {schema: g.pg, queries: q}\n"
	queryAll = "query all() { match { $n: Note } return { $n.text } }\n"
	queryOne = "query one($k: String) { match { $n: Note { key: $k } } return { $n.text } }\n"
	rules    = "version: 1\ngroups: {a: [ops]}\nrules:\n  - {id: r, allow: {actors: {group: a}, actions: [read]}}\n"
)

func filesWith(changed map[string]string) memory {
	texts := map[string]string{
		"cluster.yaml": oneGraph, "g.pg": "node Note {\n  key: String @key\n  text: String\n}\n", "q/a.gq": queryAll + queryOne, "p.yaml": rules,
	}
	maps.Copy(texts, changed)
	return memory{texts, map[string]int{}}
}

func load(t *testing.T, changed map[string]string) *cluster.Config {
	t.Helper()
	directory, err := cluster.Load(filesWith(changed), ".")
	require.NoError(t, err)
	return &directory.Config
}

func TestEachFaultHasItsCodeAndPlace(t *testing.T) {
	policies := func(text string) string { return oneGraph + "policies:\n" + text }
	provider := func(text string) string { return oneGraph + "providers:\n  embedding:\n    e: " + text + "\n" }
	for _, c := range []struct{ file, text, code, where string }{
		{"cluster.yaml", "version: 2\n", "unsupported_cluster_config_version", "cluster.yaml:1"},
		{"cluster.yaml", header + "grahps: {}\n", "invalid_cluster_yaml", "cluster.yaml:2"},
		{"cluster.yaml", header + "version: 1\n", "duplicate_yaml_key", "cluster.yaml:2"},
		{"cluster.yaml", header + "pipelines: {}\n", "future_phase_field", "cluster.yaml:2"},
		{"cluster.yaml", header + "metadata: {name: ' '}\n", "empty_metadata_name", "cluster.yaml:2"},
		{"cluster.yaml", header + "state: {backend: etcd}\n", "unsupported_state_backend", "cluster.yaml:2"},
		{"cluster.yaml", header + "storage: ''\n", "invalid_storage_root", "cluster.yaml:2"},
		{"cluster.yaml", header + "graphs:\n  ../up: {schema: g.pg}\n", "invalid_resource_id", "cluster.yaml:3"},
		{"cluster.yaml", oneGraph + "  G: {schema: g.pg}\n", "invalid_resource_id", "cluster.yaml:4"},
		{"cluster.yaml", header + "graphs:\n  g: {schema: no.pg}\n", "schema_file_missing", "cluster.yaml:3"},
		{"cluster.yaml", header + "graphs:\n  g: {schema: g.pg, queries: [no.gq]}\n", "query_file_missing", "cluster.yaml:3"},
		{"cluster.yaml", header + "graphs:\n  g: {schema: g.pg, queries: {two: {file: q/a.gq}}}\n", "query_key_mismatch", "cluster.yaml:3"},
		{"cluster.yaml", header + "graphs:\n  g: {schema: g.pg, embedding_provider: e}\n", "dangling_embedding_provider_reference", "cluster.yaml:3"},
		{"cluster.yaml", provider("{api_key: sk-secret}"), "embedding_api_key_inline", "cluster.yaml:6"},
		{"cluster.yaml", provider("{kind: openai}"), "embedding_api_key_required", "cluster.yaml:6"},
		{"cluster.yaml", policies("  p: {file: p.yaml}\n"), "policy_missing_applies_to", "cluster.yaml:5"},
		{"cluster.yaml", policies("  p: {file: no.yaml, applies_to: [g]}\n"), "policy_file_missing", "cluster.yaml:5"},
		{"cluster.yaml", policies("  p: {file: p.yaml, applies_to: [h]}\n"), "dangling_graph_reference", "cluster.yaml:5"},
		{"cluster.yaml", policies("  p: {file: p.yaml, applies_to: [schema.g]}\n"), "wrong_kind_reference", "cluster.yaml:5"},
		// These three once applied cleanly in omnigraph, and broke the next boot.
		{"cluster.yaml", policies("  p: {file: p.yaml, applies_to: [g, cluster]}\n"), "policy_mixed_binding_kinds", "cluster.yaml:5"},
		{"cluster.yaml", policies("  p: {file: p.yaml, applies_to: [g]}\n  o: {file: p.yaml, applies_to: [graph.g]}\n"), "duplicate_policy_binding", "cluster.yaml:6"},
		{"cluster.yaml", policies("  p: {file: p.yaml, applies_to: [cluster]}\n"), "policy_invalid", "p.yaml:4"},
		{"q/b.gq", "\n" + queryAll, "duplicate_query_name", "q/b.gq:2"},
		{"q/a.gq", "query all( {", "query_parse_error", "q/a.gq:1"},
		{"q/a.gq", strings.Replace(queryAll, "text", "txet", 1), "query_typecheck_error", "q/a.gq:1"},
		{"g.pg", "node Note {\n  key String\n}", "schema_parse_error", "g.pg:2"},
	} {
		t.Run(c.code, func(t *testing.T) {
			_, err := cluster.Load(filesWith(map[string]string{c.file: c.text}), ".")
			require.Error(t, err)
			first := diag.From(err)[0]
			require.Equal(t, c.code, first.Code, err)
			require.True(t, strings.HasPrefix(first.Where()+":", c.where+":"), first.Where())
			require.NotContains(t, err.Error(), "sk-secret")
		})
	}
}

func TestAProviderWithNowhereToCallIsWarnedOf(t *testing.T) {
	const providers = "providers:\n  embedding:\n    a: {kind: openai, api_key: '${KEY}'}\n    b: {api_key: '${KEY}'}\n"
	directory, err := cluster.Load(filesWith(map[string]string{"cluster.yaml": oneGraph + providers}), ".")
	require.NoError(t, err)
	require.Len(t, directory.Warnings, 1)
	require.Equal(t, "embedding_base_url_missing cluster.yaml:7:5", directory.Warnings[0].Code+" "+directory.Warnings[0].Where())
}

func TestEveryProblemIsReportedInOnePass(t *testing.T) {
	_, err := cluster.Load(filesWith(map[string]string{
		"cluster.yaml": oneGraph + "  h: {schema: no.pg}\nstorge: x\n", "q/a.gq": "query bad( {\n" + strings.Replace(queryAll, "Note", "Nope", 1),
	}), ".")
	for _, code := range []string{"invalid_cluster_yaml", "query_parse_error", "query_typecheck_error", "schema_file_missing"} {
		require.True(t, diag.HasCode(err, code), "%s is not in:\n%v", code, err)
	}
}

func TestAFileIsReadOnceHoweverOftenItIsNamed(t *testing.T) {
	files := filesWith(map[string]string{
		"cluster.yaml": oneGraph + "  h: {schema: g.pg, queries: {all: {file: q/a.gq}, one: {file: ./q/a.gq}}}\n",
	})
	_, err := cluster.Load(files, ".")
	require.NoError(t, err)
	require.Equal(t, map[string]int{"cluster.yaml": 1, "g.pg": 1, "q/a.gq": 1}, files.reads)
}

func TestLayoutAndEncodingDoNotChangeTheDigest(t *testing.T) {
	asUTF16 := func(text string) string {
		encoded := []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(text)) {
			encoded = append(encoded, byte(unit), byte(unit>>8))
		}
		return string(encoded)
	}
	want := load(t, nil).Resources.Digest()
	for name, changed := range map[string]map[string]string{
		"comments":      {"cluster.yaml": "# ours\n" + oneGraph + "\n", "q/a.gq": "// all of them\n" + queryAll + "\n\n" + queryOne},
		"split files":   {"q/a.gq": queryOne, "q/b.gq": queryAll, "q/.#b.gq": "an editor's"},
		"named queries": {"cluster.yaml": header + "graphs:\n  g:\n    queries: {one: {file: q/a.gq}, all: {file: q/a.gq}}\n    schema: g.pg\n"},
		"BOM and CRLF":  {"cluster.yaml": "\ufeff" + strings.ReplaceAll(oneGraph, "\n", "\r\n"), "g.pg": strings.ReplaceAll(filesWith(nil).texts["g.pg"], "\n", "\r\n")},
		"UTF-16":        {"cluster.yaml": asUTF16(oneGraph), "q/a.gq": asUTF16(queryAll + queryOne)},
	} {
		require.Equal(t, want, load(t, changed).Resources.Digest(), name)
	}
}

func TestTheHeaderIgnoresUnappliedFaultsButNeverGuesses(t *testing.T) {
	directory, err := cluster.LoadHeader(filesWith(map[string]string{"cluster.yaml": header + "storage: data\ngraphs:\n  g: {shcema: no.pg}\n"}), ".")
	require.NoError(t, err)
	require.Equal(t, "data", directory.Storage)

	for _, text := range []string{header + "storge: s3://b/p\n", header + "storage: [\n"} {
		_, err = cluster.LoadHeader(filesWith(map[string]string{"cluster.yaml": text}), ".")
		require.True(t, diag.HasCode(err, "invalid_cluster_yaml"), err)
	}
}

func TestASavedPlanThatWasAlteredIsRefused(t *testing.T) {
	config := load(t, nil)
	plan, err := cluster.NewPlan(cluster.State{}, config, cluster.Observed{})
	require.NoError(t, err)
	saved := string(cluster.Encode(cluster.Request{Version: cluster.FormatVersion, Storage: "/root", Config: config, Reviewed: plan}))
	_, err = cluster.DecodeRequest("plan", []byte(saved))
	require.NoError(t, err)
	for _, altered := range []string{
		strings.Replace(saved, "$n.text", "$n.key", 1), strings.Replace(saved, `"version": 1`, `"version": 2`, 1),
		strings.ReplaceAll(saved, "query.g.all", "query.g.any"), saved[:len(saved)/2], "{}",
	} {
		_, err = cluster.DecodeRequest("plan", []byte(altered))
		require.True(t, diag.HasCode(err, "invalid_saved_plan"), err)
	}
}

func TestChangedLines(t *testing.T) {
	require.Equal(t, []string{"- b", "+ x", "+ d"}, cluster.ChangedLines("a\nb\nc\n", "a\nx\nc\nd\n"))
}
