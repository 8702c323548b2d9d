package store_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/store"
)

func TestInsertingAKeyedNodeReplacesItAndKeepsItsEdges(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		g.changes(1, 0, `insert Service { slug: "db", tier: "gold", about: "Keeps ledgers" }`, "")
		require.Equal(t, "gold null core", g.read(`match { $s: Service { slug: "db" } $s ownedBy $t } return { $s.tier, $s.replicas, $t }`, ""))
		require.Equal(t, "db", g.read(where(`search($s.about, "ledger")`), ""))
		require.Equal(t, "api", g.read(where(`search($s.about, "payments")`), ""))
	})
}

func TestUpdateAndDelete(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		first := g.changes(2, 0, `query q($n: I64) { update Service set { replicas: $n, about: "retired" } where tier = "gold" }`, `{"n":0}`)
		require.Equal(t, "api | web", g.read(where(`$s.replicas = 0 search($s.about, "retire")`), ""))
		require.Nil(t, g.changes(0, 0, `delete Service where slug = "none"`, "").Commit)

		second := g.changes(0, 1, `delete Calls where rate < 5`, "")
		require.Equal(t, first.Commit.ID, second.Commit.Parent)
		require.Equal(t, first.Commit.Version+1, second.Commit.Version)

		g.changes(1, 3, `delete Service where slug = "cron"`, "")
		g.changes(1, 2, `delete Team where name = "core"`, "")
		require.Equal(t, "c3 | c1", g.read(`match { $a $e:calls $b } return { $e }`, ""))
		require.NotContains(t, g.export(), "cron")
	})
}

func TestARefusedMutationChangesNothing(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		before := g.export()
		for statement, want := range map[string]struct {
			kind error
			text string
		}{
			`insert Calls { from: "web", to: "gone" }`:                  {store.ErrInvalid, `"to" names "gone", but no Service has that id`},
			`insert OwnedBy { from: "web", to: "new" }`:                 {store.ErrConflict, "2 OwnedBy edges, outside @card(0..1)"},
			`insert Team { name: "b", floor: "1", desk: "a" }`:          {store.ErrConflict, "the same floor and desk"},
			`update Team set { floor: "2", desk: "b" } where name > ""`: {store.ErrConflict, "the same floor and desk"},
			`update Service set { replicas: $n } where slug = "db"`:     {store.ErrInvalid, "101 is outside @range(0..100)"},
			`insert Service { slug: "s", tier: $tier }`:                 {store.ErrInvalid, "not a value of the enum"},
		} {
			_, err := g.mutate(`query q($n: I32, $tier: String) { insert Team { name: "new" } `+statement+` }`, `{"n":101,"tier":"tin"}`)
			assert.ErrorIs(t, err, want.kind, statement)
			assert.ErrorContains(t, err, want.text)
		}
		require.Equal(t, before, g.export())
	})
}

func TestUniqueComparesTuples(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		const insert = `query q($name: String, $floor: String?, $desk: String?) { insert Team { name: $name, floor: $floor, desk: $desk } }`
		for i, tuple := range []string{
			`"floor":"1","desk":"b"`, `"floor":"2","desk":"a"`, `"floor":"1"`, `"floor":"1"`,
			`"floor":"x|y","desk":"z"`, `"floor":"x","desk":"y|z"`, `"floor":"\\141","desk":"\\"`, `"floor":"a","desk":"\\"`,
		} {
			g.changes(1, 0, insert, fmt.Sprintf(`{"name":"t%d",%s}`, i, tuple))
		}
		_, err := g.mutate(insert, `{"name":"twin","floor":"x","desk":"y|z"}`)
		require.ErrorIs(t, err, store.ErrConflict)
	})
}

func TestWritersOfSeveralHandlesTakeTurns(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		g := newCatalogue(t, p.open(t))
		var writers sync.WaitGroup
		outcomes := make([]error, 6)
		for i := range outcomes {
			claim := open(t, p.open(t), "catalogue", nil).prepare(
				fmt.Sprintf(`insert Team { name: "t%d" } insert OwnedBy { from: "mail", to: "t%[1]d" }`, i))
			writers.Go(func() { _, outcomes[i] = claim.Mutate(t.Context(), nil) })
		}
		writers.Wait()
		for _, err := range outcomes {
			if err != nil {
				require.ErrorIs(t, err, store.ErrConflict)
			}
		}
		require.Equal(t, "1", g.read(`match { $s: Service { slug: "mail" } $s ownedBy $t } return { count($t) }`, ""))
		require.Equal(t, "4", g.read(`match { $t: Team } return { count($t) }`, ""))
	})
}
