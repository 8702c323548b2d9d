package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

// edited returns the catalogue's schema with each old text replaced by a new one.
func edited(t *testing.T, oldNew ...string) *schema.Schema {
	return parseSchema(t, strings.NewReplacer(oldNew...).Replace(testdata(t, "catalogue.pg")))
}

func inspect(t *testing.T, s *store.Store) store.Info {
	t.Helper()
	info, err := s.Inspect(t.Context(), "catalogue")
	require.NoError(t, err)
	return info
}

// migrate takes the catalogue to a schema, and opens it anew.
func migrate(t *testing.T, s *store.Store, to *schema.Schema) graph {
	t.Helper()
	require.NoError(t, s.Migrate(t.Context(), "catalogue", inspect(t, s).Schema.Digest, to))
	return open(t, s, "catalogue", nil)
}

func keptData(t *testing.T, s *store.Store) map[string]string {
	t.Helper()
	dropped, err := s.Dropped(t.Context(), "catalogue")
	require.NoError(t, err)
	kept := map[string]string{}
	for _, d := range dropped {
		var out strings.Builder
		require.NoError(t, s.ExportDropped(t.Context(), "catalogue", d.Name, &out))
		require.EqualValues(t, d.Rows, strings.Count(out.String(), "\n"))
		kept[d.Entity] = out.String()
	}
	return kept
}

func TestCreateIsSafeToRepeatAndToRace(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		s := p.open(t)
		_, err := s.Inspect(t.Context(), "catalogue")
		require.ErrorIs(t, err, store.ErrNotFound)
		var racers sync.WaitGroup
		for range 4 {
			own, sch := p.open(t), edited(t)
			racers.Go(func() { assert.NoError(t, own.Create(t.Context(), "catalogue", sch)) })
		}
		racers.Wait()
		before := newCatalogue(t, s).export()
		require.Equal(t, before, create(t, s, "catalogue", testdata(t, "catalogue.pg")).export())
		require.ErrorIs(t, s.Create(t.Context(), "catalogue", edited(t, "notes", "remarks")), store.ErrConflict)
		require.ErrorIs(t, s.Create(t.Context(), "../up", edited(t)), store.ErrInvalid)
	})
}

func TestAddRenameAndExtendKeepEveryRow(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		old := newCatalogue(t, s)
		before := old.export()
		to := edited(t,
			"node Team {", `node Host { name: String @key } edge RunsOn: Service -> Host  node Squad @rename_from("Team") { lead: String?`,
			"-> Team", "-> Squad", "replicas: I32?", `copies: I32? @rename_from("replicas")`, "(replicas", "(copies",
			"silver)", "silver, tin)", "notes: String?", "notes: String? @index")
		g := migrate(t, s, to)
		require.Equal(t, strings.NewReplacer(`"Team"`, `"Squad"`, "replicas", "copies").Replace(before), g.export())
		require.Equal(t, "api | db", g.read(where(`search($s.notes, "payments")`), ""), "a new index covers old rows")
		g.changes(2, 1, `insert Service { slug: "new", tier: "tin" } insert Host { name: "h" } insert RunsOn { from: "new", to: "h" }`, "")

		head := inspect(t, s).Head
		require.NoError(t, s.Migrate(t.Context(), "catalogue", old.Schema().Digest, to))
		require.Equal(t, head, inspect(t, s).Head, "a repeat does nothing")
		require.ErrorIs(t, s.Migrate(t.Context(), "catalogue", old.Schema().Digest, edited(t, "notes", "remarks")), store.ErrConflict)
		require.Empty(t, keptData(t, s))
	})
}

func TestDroppedDataIsCountedKeptAndPurgedInTime(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		newCatalogue(t, s)
		to := edited(t, "about: String? @index", "", "edge Calls: Service -> Service { rate: F64? }", "")
		preview, err := s.Preview(t.Context(), "catalogue", to)
		require.NoError(t, err)
		require.Equal(t, "[drop_property Service.about (4 rows) drop_type Calls (6 rows)]", fmt.Sprint(preview.Steps))

		require.NotContains(t, migrate(t, s, to).export(), "about")
		kept := keptData(t, s)
		require.Contains(t, kept["Service.about"], `{"type":"Service","data":{"id":"db","about":"Stores payments"}}`)

		back := migrate(t, s, edited(t))
		require.Empty(t, back.read(where(`$s.about is not null`), ""), "a name that comes back starts empty")
		require.EqualValues(t, 6, back.mustLoad(kept["Calls"], store.Append).Edges)

		require.NoError(t, s.Purge(t.Context(), time.Now().Add(store.Retention-time.Hour)))
		require.Equal(t, kept, keptData(t, s))
		require.NoError(t, s.Purge(t.Context(), time.Now().Add(store.Retention)))
		require.Empty(t, keptData(t, s))
		require.Equal(t, "api", back.read(from("web", `$a calls $b`), ""))
	})
}

func TestAMigrationThatFailsLeavesNothingBehind(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		g := newCatalogue(t, s)
		rows, info := g.export(), inspect(t, s)
		unsupported := edited(t, "notes: String?", "", "desk: String?", "desk: String? size: I32")
		require.ErrorIs(t, s.Migrate(t.Context(), "catalogue", info.Schema.Digest, unsupported), store.ErrUnsupported)

		// The last statement of a migration writes the schema's digest.
		to := edited(t, "about: String? @index", "summary: String? @index", "edge OwnedBy", "edge RunBy")
		refuse := "CREATE TRIGGER refuse BEFORE UPDATE ON kedge_graph BEGIN SELECT RAISE(ABORT, 'refused'); END"
		if _, name, found := strings.Cut(s.URI("catalogue"), "#kedge_"); found {
			refuse = fmt.Sprintf("ALTER TABLE kedge_%s.kedge_graph ADD CONSTRAINT refused CHECK (schema_digest <> '%s')", name, to.Digest)
		}
		_, err := g.DB().ExecContext(t.Context(), refuse)
		require.NoError(t, err)
		require.ErrorContains(t, s.Migrate(t.Context(), "catalogue", info.Schema.Digest, to), "refused")

		require.Equal(t, rows, g.export())
		require.Equal(t, info.Head, inspect(t, s).Head)
		require.Empty(t, keptData(t, s))
	})
}

func TestAnOldHandleNeverMisreadsAMigratedGraph(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		old := newCatalogue(t, s)
		const repo = `match { $s: Service { slug: "web" } } return { $s.repoName }`
		dropped := []*store.Statement{
			old.prepare(`match { $s: Service { slug: "web" } } return { $s.notes }`), old.prepare(where(`search($s.about, "payments")`)),
			old.prepare(where(`$s.notes is null`)), old.prepare(where(`not { $s ownedBy $_ }`)),
		}
		for _, st := range dropped {
			_, err := st.Read(t.Context(), nil)
			require.NoError(t, err)
		}

		// repoName moves, and then every old name is given to something new.
		migrate(t, s, edited(t, "repoName: String?", `repo: String? @rename_from("repoName")`,
			"notes: String?", "", "about: String? @index", "", "edge OwnedBy", "edge RunBy"))
		g := migrate(t, s, edited(t, "repoName: String?", "repo: String? repoName: String?"))
		g.changes(1, 1, `update Service set { repoName: "new", notes: "new" } where slug = "web" insert OwnedBy { from: "mail", to: "idle" }`, "")

		require.Equal(t, "Web_UI", old.read(repo, ""))
		require.Equal(t, "new", g.read(repo, ""))
		for _, st := range dropped {
			_, err := st.Read(t.Context(), nil)
			require.ErrorIs(t, err, store.ErrStale, st.Decl().Text())
		}
		_, err := old.mutate(`update Service set { notes: "lost" } where slug = "web"`, "")
		require.ErrorIs(t, err, store.ErrStale)
		_, err = old.load(`{"type":"Team","data":{"name":"x"}}`, store.Append)
		require.ErrorIs(t, err, store.ErrStale)
		require.ErrorIs(t, old.Export(t.Context(), &strings.Builder{}), store.ErrStale)

		old.changes(1, 1, `delete Team where name = "idle"`, "") // with an edge of a type that it has never seen
	})
}

func TestReadsGoOnThroughMigrations(t *testing.T) {
	eachPlace(t, func(t *testing.T, p place) {
		g := newCatalogue(t, p.open(t))
		ctx, stop := context.WithCancel(t.Context())
		var readers sync.WaitGroup
		defer readers.Wait()
		defer stop()
		// The two name their tables in opposite orders, so one of them crosses the migration.
		for _, source := range []string{`match { $z ownedBy $a } return { $z, $a }`, `match { $a ownedBy $z } return { $a, $z }`} {
			owners := g.prepare(source)
			readers.Go(func() {
				for {
					rows, err := owners.Read(ctx, nil)
					if errors.Is(err, context.Canceled) || !assert.NoError(t, err) || !assert.Equal(t, "api core | db core | web front", rowsText(rows)) {
						return
					}
				}
			})
		}
		s := p.open(t)
		for i := range 6 {
			added := fmt.Sprintf("{ extra%d: String? @index\n", i)
			migrate(t, s, edited(t, "{\n", added))
		}
	})
}

func TestADroppedGraphIsKeptAndItsIDIsFree(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		old := newCatalogue(t, s)
		rows, teams := old.export(), old.prepare(allTeams)
		for range 2 {
			require.NoError(t, s.Drop(t.Context(), "catalogue"))
		}
		_, err := s.Open(t.Context(), "catalogue", store.Options{})
		require.ErrorIs(t, err, store.ErrNotFound)

		g := create(t, s, "catalogue", testdata(t, "catalogue.pg"))
		g.changes(1, 0, `insert Team { name: "heir" }`, "")
		_, err = teams.Read(t.Context(), nil)
		require.ErrorIs(t, err, store.ErrStale)
		_, err = old.mutate(`insert Team { name: "ghost" }`, "")
		require.ErrorIs(t, err, store.ErrStale)
		require.NoError(t, old.Close())
		require.Equal(t, map[string]string{"graph.catalogue": rows}, keptData(t, s))

		require.NoError(t, s.Purge(t.Context(), time.Now().Add(store.Retention)))
		require.Empty(t, keptData(t, s))
		require.Equal(t, "heir null", open(t, s, "catalogue", nil).read(allTeams, ""))
	})
}

func TestADropThatWasCutShortIsFinishedByTheNextCreate(t *testing.T) {
	s := store.Local(t.TempDir())
	g := newCatalogue(t, s)
	rows := g.export()
	require.NoError(t, g.Close())
	obstacle := filepath.Join(filepath.Dir(s.URI("catalogue")), ".dropped")
	require.NoError(t, os.WriteFile(obstacle, nil, 0o600))
	require.Error(t, s.Drop(t.Context(), "catalogue"))
	require.NoError(t, os.Remove(obstacle))

	require.Empty(t, create(t, s, "catalogue", testdata(t, "catalogue.pg")).export())
	require.Equal(t, map[string]string{"graph.catalogue": rows}, keptData(t, s))
}

func TestAGraphThatCannotBeReadIsNotTakenForAbsent(t *testing.T) {
	for name, damage := range map[string]func(g graph, file string) error{
		"overwritten": func(g graph, file string) error {
			return errors.Join(g.Close(), os.WriteFile(file, []byte(strings.Repeat("junk", 4096)), 0o600))
		},
		"emptied": func(g graph, file string) error { return errors.Join(g.Close(), os.Truncate(file, 0)) },
		"foreign": func(g graph, file string) error { return errors.Join(g.Close(), os.Rename(file, file+".other")) },
		"newer": func(g graph, _ string) error {
			_, err := g.DB().Exec("UPDATE kedge_graph SET format = format + 1")
			return err
		},
	} {
		s := store.Local(t.TempDir())
		require.NoError(t, damage(newCatalogue(t, s), filepath.Join(s.URI("catalogue"), "graph.sqlite")))
		_, err := s.Inspect(t.Context(), "catalogue")
		require.Error(t, err, name)
		require.NotErrorIs(t, err, store.ErrNotFound, name)
		require.Error(t, s.Create(t.Context(), "catalogue", edited(t)), name)
	}
}
