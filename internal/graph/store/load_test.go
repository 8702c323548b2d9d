package store_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

const allTeams = `match { $t: Team } return { $t, $t.floor }`

func TestABadLineIsNamedAndNothingIsLoaded(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		before := g.export()
		for line, want := range map[string]string{
			`slug,tier`:                            "expected a JSON object, found slug,tier",
			`[1]`:                                  "found an array",
			`{"type":"Team","data":{"name":"x"`:    "cut short",
			`{"type":"Team","data":{"name":x}}`:    "not valid JSON",
			`{"type":"Team","data":{"name":"x"}},`: "one object on each line",
			`{"type":"Team","dta":{}}`:             `did you mean "data"?`,
			`{"type":"Teem"}`:                      `did you mean "Team"?`,
			`{"data":{}}`:                          `either "type"`,
			`{"type":"Team"}`:                      "Team.name: a value is required",
			`{"type":"Team","data":{"nam":"x"}}`:   `did you mean "name"?`,
			`{"type":"Team","data":{"name":7}}`:    "expected String, found 7",
			`{"edge":"Calls","from":"web"}`:        `needs "from" and "to"`,

			`{"type":"Team","data":{"name":"x","name":"y"}}`:                      `"name" is repeated`,
			`{"type":"Team","data":{"name":"x","id":"y"}}`:                        "differs from its key",
			`{"type":"Team","data":{"name":"a\u0000"}}`:                           "NUL",
			"{\"type\":\"Team\",\"data\":{\"name\":\"caf\xe9\"}}":                 "UTF-8",
			`{"type":"Team","data":{"name":"` + strings.Repeat("x", 1025) + `"}}`: "longer than 1024 bytes",
			`{"type":"Team","data":{"name":"core"}}`:                              `"core" exists already`,
			`{"type":"Team","data":{"name":"first"}}`:                             `"first" exists already`,
			`{"type":"Team","data":{"name":"x","floor":"1","desk":"a"}}`:          "@unique",
			`{"type":"Service","data":{"slug":"x","tier":"Gold"}}`:                `did you mean "gold"?`,
			`{"type":"Service","data":{"slug":"x","tier":"gold","replicas":-1}}`:  "@range",
			`{"type":"Service","data":{"slug":"x","tier":"gold","profile":[1]}}`:  "expected 2 dimensions",
			`{"edge":"Calls","from":"core","to":"web"}`:                           `"from" names "core", but no Service has that id`,
			`{"edge":"OwnedBy","from":"web","to":"idle"}`:                         "@card(0..1)",
		} {
			_, err := g.load(`{"type":"Team","data":{"name":"first"}}`+"\n\n"+line+"\n"+`{"type":"Team","data":{"name":"last"}}`, store.Append)
			if assert.ErrorContains(t, err, want, line) {
				problem := diag.From(err)[0]
				assert.Equal(t, "rows.jsonl:3", fmt.Sprint(problem.Path, ":", problem.Line), line)
			}
		}
		require.Equal(t, before, g.export())
	})
}

func TestMerge(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		g.mustLoad(testdata(t, "catalogue.jsonl"), store.Merge)
		require.Equal(t, "3", g.read(`match { $s $e:ownedBy $t } return { count($e) }`, ""), "edges without ids are not doubled")
		g.mustLoad(`{"type":"Team","data":{"name":"core"}}
			{"type":"Team","data":{"name":"new","floor":"1"}}
			{"type":"Team","data":{"name":"new","floor":"2"}}`, store.Merge)
		require.Equal(t, "core null | front null | idle null | new 2", g.read(allTeams, ""))
	})
}

func TestOverwriteReplacesOnlyTheTypesInTheFile(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		const core = `{"type":"Team","data":{"name":"core","floor":"9"}}`
		_, err := g.load(core, store.Overwrite)
		require.ErrorIs(t, err, store.ErrConflict)
		require.ErrorContains(t, err, `would remove "front"`)

		g.mustLoad(core+"\n"+`{"edge":"OwnedBy","from":"mail","to":"core"}`, store.Overwrite)
		require.Equal(t, "core 9", g.read(allTeams, ""))
		require.Equal(t, "mail", g.read(where(`$s ownedBy $_`), ""))
		require.Equal(t, "api", g.read(from("web", `$a calls $b`), ""))
		require.Nil(t, g.mustLoad("\n", store.Overwrite).Commit)
	})
}

func TestAnExportLoadsBackInAnyEncoding(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		exported := newCatalogue(t, s).export()
		windows := strings.ReplaceAll(exported, "\n", "\r\n\r\n")
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		require.NoError(t, err)
		g := create(t, s, "copy", testdata(t, "catalogue.pg"))
		for _, text := range []string{exported, "\ufeff" + windows, utf16, strings.ReplaceAll(exported, "\n", "\r")} {
			change := g.mustLoad(text, store.Overwrite)
			require.Equal(t, [2]int64{8, 9}, [2]int64{change.Nodes, change.Edges})
			require.Equal(t, exported, g.export())
		}
	})
}

func TestLongTextCanBeIndexedAndUnique(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		g := create(t, s, "g", `node Page { title: String @unique  body: String @index  n: I32  @index(n, body) }`)
		var text strings.Builder
		for i := range 3000 {
			fmt.Fprintf(&text, "%x ", i*i*7919)
		}
		line := fmt.Sprintf(`{"type":"Page","data":{"title":%q,"body":%[1]q,"n":1}}`, text.String())
		g.mustLoad(line, store.Append)
		require.Equal(t, "1", g.read(fmt.Sprintf(`match { $p: Page { body: %q } } return { $p.n }`, text.String()), ""))
		_, err := g.load(line, store.Append)
		require.ErrorIs(t, err, store.ErrConflict)
	})
}

// manyServices is long enough for a load to write in batches and rebuild indexes.
func manyServices() string {
	var lines strings.Builder
	for i := range 12_000 {
		fmt.Fprintf(&lines, `{"type":"Service","data":{"slug":"s%d","tier":"silver","about":"batch n%[1]d"}}`+"\n", i)
	}
	return lines.String()
}

func TestALargeLoadIsAtomicAndIndexed(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		before, broken := g.export(), errors.New("the disk went away")
		search := where(`search($s.about, "n11999 browsers")`)
		_, err := g.Load(t.Context(), "rows.jsonl", io.MultiReader(strings.NewReader(manyServices()+`{"ty`), iotest.ErrReader(broken)), store.Append)
		require.ErrorIs(t, err, broken)
		require.Equal(t, before, g.export())
		require.Equal(t, "web", g.read(search, ""))

		require.EqualValues(t, 12_000, g.mustLoad(manyServices(), store.Append).Nodes)
		require.Equal(t, "s11999 | web", g.read(search, ""))
		g.changes(1, 0, `delete Service where slug = "s11999"`, "")
		require.Equal(t, "web", g.read(search, ""))
	})
}

// victimVariable makes the test binary load its input into the place it names.
const victimVariable = "KEDGE_TEST_LOAD_INTO"

func loadUntilKilled(encoded string) {
	var p place
	if err := json.Unmarshal([]byte(encoded), &p); err != nil {
		log.Fatal(err)
	}
	s, err := p.connect()
	if err != nil {
		log.Fatal(err)
	}
	g, err := s.Open(context.Background(), "catalogue", store.Options{})
	if err == nil {
		_, err = g.Load(context.Background(), "stdin", os.Stdin, store.Overwrite)
	}
	log.Fatal("the load ended: ", err)
}

func TestALoadIsUnseenWhileItRunsAndAfterItIsKilled(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		g := newCatalogue(t, p.open(t))
		before := g.export()
		encoded, err := json.Marshal(p)
		require.NoError(t, err)
		victim := exec.CommandContext(t.Context(), os.Args[0])
		victim.Env, victim.Stderr = append(os.Environ(), victimVariable+"="+string(encoded)), os.Stderr
		input, err := victim.StdinPipe()
		require.NoError(t, err)
		require.NoError(t, victim.Start())

		_, err = io.WriteString(input, manyServices()) // returns once all but a pipe's worth is read
		require.NoError(t, err)
		require.Equal(t, before, g.export())
		require.NoError(t, victim.Process.Kill())
		require.ErrorContains(t, victim.Wait(), "killed")

		require.Equal(t, before, g.export())
		g.changes(1, 0, `insert Team { name: "next" }`, "")
	})
}
