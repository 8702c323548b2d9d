package store_test

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/testkit"
)

func TestTheExamplesOfTheManualRun(t *testing.T) {
	page := readFile(t, filepath.Join(testkit.RepoRoot(t), "docs", "graph-language.md"))
	examples := map[string]string{}
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(page, -1) {
		examples[block[1]] += block[2]
	}
	s := store.Local(t.TempDir())
	create(t, s, "manual", examples["pg"])
	g := open(t, s, "manual", mockEmbedder(t))
	g.mustLoad(examples["jsonl"], store.Append)
	g.changes(1, 1, `insert Service { slug: "web", tier: "silver" } insert Calls { from: "web", to: "api" }`, "")

	decls, err := query.Parse("graph-language.md", []byte(examples["gq"]))
	require.NoError(t, err)
	named := func(name string) string {
		d, err := query.Select(decls, name)
		require.NoError(t, err)
		return d.Text()
	}
	require.Equal(t, "web", g.read(named("unowned"), ""))
	g.changes(2, 1, named("adopt"), `{"slug":"web","team":"front"}`)
	require.Equal(t, "front 1", g.read(named("callers"), `{"slug":"api"}`))
	require.Equal(t, "api Routes payments", g.read(named("find"), `{"text":"payment"}`))
	g.changes(1, 2, named("retire"), `{"slug":"api"}`)
}
