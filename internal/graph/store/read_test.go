package store_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/testkit"
)

// answers checks reads of the catalogue. Its Calls edges are
// web ⇉ api → db ⇄ cron ↺, and mail has none.
func answers(t *testing.T, want map[string]string) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		for source, rows := range want {
			assert.Equal(t, rows, g.read(source, ""), source)
		}
	})
}

func where(clauses string) string { return "match { $s: Service " + clauses + " } return { $s }" }

func from(slug, clauses string) string {
	return fmt.Sprintf("match { $a: Service { slug: %q } %s } return { $b }", slug, clauses)
}

func TestFilters(t *testing.T) {
	answers(t, map[string]string{
		where(``):                                       "api | cron | db | mail | web",
		where(`{ tier: "gold", replicas: 4 }`):          "web",
		where(`$s.replicas != 4`):                       "api | db",
		where(`$s.replicas > -1 and $s.replicas < 4.5`): "db | web",
		where(`$s.replicas is null or $s.replicas = 2`): "cron | db | mail",
		where(`not ($s.replicas > 2)`):                  "db",
		where(`$s.slug in ["db", "web", "none"]`):       "db | web",
		where(`$s.replicas not in [2, 4]`):              "api",
		where(`$s.since < date("2024-01-01")`):          "api",
		where(`{ tags: "http" }`):                       "api | web",
		where(`$s.tags contains "htt"`):                 "",
		where(`$s.repoName contains "%"`):               "api",
		where(`$s.repoName contains "_"`):               "web",
		where(`$s.repoName starts_with "web"`):          "",
		where(`$s.repoName starts_with "Web"`):          "web",
		where(`{ slug: "x' OR '1'='1" }`):               "",
	})
}

func TestTraversals(t *testing.T) {
	answers(t, map[string]string{
		from("web", `$a calls $b`):                                       "api",
		from("web", `$a $e:calls $b`):                                    "api | api",
		from("web", `$a $e:calls $b $e.rate > 5`):                        "api",
		from("db", `$b calls $a`):                                        "api | cron",
		from("db", `$a <calls> $b`):                                      "api | cron",
		from("db", `$a $e:<calls> $b`):                                   "api | cron | cron",
		from("web", `$a calls{1,2} $b`):                                  "api | db",
		from("web", `$a calls{2,9} $b`):                                  "cron | db",
		from("db", `$b calls{2,2} $a`):                                   "web",
		from("api", `$a <calls>{2,3} $b`):                                "cron",
		from("web", `$a calls $x $x ownedBy $b`):                         "core",
		where(`not { $s ownedBy $_ }`):                                   "cron | mail",
		where(`count { $s <calls> $o } = 2`):                             "api | cron | db",
		where(`$s ownedBy $t not { $s calls $o not { $o ownedBy $t } }`): "api",

		`match { $t: Team { name: "core" } $t ownedBy $s } return { $s }`:         "api | db",
		`match { $t: Team $s: Service { slug: "db" } } return { $s, $t }`:         "db core | db front | db idle",
		`match { $a $e:calls $b $e.rate is not null } return { $e, $e.rate, $b }`: "c1 10 api | c2 2.5 api",
	})
}

func TestAggregatesAndOrder(t *testing.T) {
	const all = "match { $s: Service } return "
	answers(t, map[string]string{
		all + `{ count($s), count($s.replicas) as n, sum($s.replicas) as s, avg($s.replicas) as a, min($s.since) }`: "5 3 12 4 2023-01-15",

		all + `{ $s.tier, count($s) as n } order { n desc }`:                            "silver 3 | gold 2",
		all + `{ $s.tier, max($s.since) }`:                                              "gold 2024-03-01 | silver null",
		all + `{ $s } order { $s.replicas }`:                                            "cron | mail | db | web | api",
		all + `{ $s } order { $s.replicas desc } limit 4`:                               "api | web | db | cron",
		all + `{ $s } order { $s.tier desc, $s.slug desc } limit 2`:                     "mail | db",
		all + `{ $s } limit 0`:                                                          "",
		`match { $s: Service { slug: "none" } } return { count($s), sum($s.replicas) }`: "0 null",
		`match { $s ownedBy $t } return { $t.name, sum($s.replicas) as n } order { n }`: "front 4 | core 8",
	})
}

func TestSearchIsTheSameWithAndWithoutAnIndex(t *testing.T) {
	want := map[string]string{}
	for _, field := range []string{"$s.about", "$s.notes"} {
		for clause, rows := range map[string]string{
			`search(%s, "PAYMENT")`:        "api | db",
			`search(%s, "routed browser")`: "api | web",
			`search(%s, "cafe")`:           "mail",
			`search(%s, "pay")`:            "",
			`search(%s, "\" OR * NEAR(")`:  "",
			`search(%s, "")`:               "",
			`not search(%s, "payments")`:   "cron | mail | web",
			`match_text(%s, "stored")`:     "db",
			`fuzzy(%s, "paymnets")`:        "api | db",
			`fuzzy(%s, "paymnets", 1)`:     "",
			`fuzzy(%s, "newsleter", 1)`:    "mail",
		} {
			want[where(fmt.Sprintf(clause, field))] = rows
		}
	}
	answers(t, want)
}

func TestRanking(t *testing.T) {
	const all = "match { $s: Service } return "
	answers(t, map[string]string{
		all + `{ $s, nearest($s.profile, [0, 2]) as d } order { d } limit 9`:                                 "db 0 | api 0.2 | web 1",
		`match { $s: Service { tier: "gold" } } return { $s } order { nearest($s.profile, [0, 2]) } limit 1`: "api",
		// ln(1 + 2.5/2.5) × 2.2 / (1 + 1.2 × (0.25 + 0.75 × length/3.25)), for lengths 2 and 5
		all + `{ $s, bm25($s.about, "payments") as score } order { score }`: "db 0.822573003 | api 0.568023191",
		// Nearest ranks web, api, db; bm25 ranks db, api.
		all + `{ $s, rrf(nearest($s.profile, [1, 0]), bm25($s.about, "payments"), 1) as r } order { r } limit 2`: "db 0.75 | api 0.6666666666666666",
	})
}

func TestEachAnonymousVariableIsFresh(t *testing.T) {
	answers(t, map[string]string{
		`match { $s: Service { slug: "api" } $_ calls $s $s calls $_ } return { $s }`: "api",
		where(`$s calls $_ $s ownedBy $_`):                                            "api | db | web",
	})
}

func TestClauseOrderDoesNotMatter(t *testing.T) {
	clauses := []string{`$a: Service { slug: "web" }`, `$a calls $b`, `$b calls $c`, `$t ownedBy $c`, `$t.floor = "1"`}
	want := map[string]string{}
	for i := range clauses {
		for j := range clauses {
			clauses[i], clauses[j] = clauses[j], clauses[i]
			want["match { $t: Team "+strings.Join(clauses, "\n")+" } return { $b, $c, $t }"] = "api db core"
		}
	}
	answers(t, want)
}

func TestALoopIsVisibleAtOneHopAndAddsNoDistance(t *testing.T) {
	answers(t, map[string]string{
		where(`$s calls $s`):             "cron",
		from("cron", `$a calls $b`):      "cron | db",
		from("cron", `$a $e:<calls> $b`): "cron | db | db",
		from("cron", `$a calls{1,3} $b`): "cron | db",
		from("cron", `$a calls{2,3} $b`): "",
		from("db", `$a calls{2,3} $b`):   "",
	})
}

func TestNamesKeepTheirCase(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		long := strings.Repeat("x", 80)
		g := create(t, s, "g", fmt.Sprintf(`node Select { repoName: String @key  reponame: String @index  order: I32  seq: I32  %sA: I32  %[1]sB: I32 }
			node SELECT { repoName: String @key }`, long))
		g.mustLoad(fmt.Sprintf(`{"type":"Select","data":{"repoName":"A","reponame":"b","order":1,"seq":2,"%sA":3,"%[1]sB":4}}`, long), store.Append)
		require.Equal(t, "A b 1 2 3 4", g.read(fmt.Sprintf(
			`match { $s: Select { repoName: "A" } } return { $s.repoName, $s.reponame, $s.order, $s.seq, $s.%sA, $s.%[1]sB }`, long), ""))
		require.Empty(t, g.read(`match { $s: SELECT } return { $s }`, ""))
		g.changes(1, 0, `update Select set { order: 5 } where repoName = "A"`, "")
	})
}

func TestAnOmittedOptionalParameterIsNull(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		const source = `query q($n: I32?) { match { $s: Service $n is null or $s.replicas = $n } return { count($s) } }`
		for params, want := range map[string]string{``: "5", `{}`: "5", `{"n":null}`: "5", `{"n":"4","other":1}`: "1"} {
			require.Equal(t, want, g.read(source, params), params)
		}
		g.changes(1, 0, `query q($floor: String?) { insert Team { name: "new", floor: $floor } }`, "")

		required := g.prepare(`query q($n: I32) { match { $s: Service { replicas: $n } } return { $s } }`)
		for _, params := range []string{``, `{"n":null}`, `{"n":"four"}`, `{"n":2147483648}`} {
			_, err := required.Read(t.Context(), parameters(t, params))
			require.ErrorIs(t, err, store.ErrInvalid, params)
			require.ErrorContains(t, err, `parameter "n"`)
		}
	})
}

func TestEveryTypeComesBackAsItWentIn(t *testing.T) {
	eachStore(t, func(t *testing.T, s *store.Store) {
		g := create(t, s, "g", `node T { s: String b: Bool i: I64 u: U64 f: F32 d: F64 day: Date at: DateTime us: [U64] v: Vector(2) none: I32? }`)
		const values = `"s":"<é\"\\\n😀>","b":true,"i":-9223372036854775808,"u":18446744073709551615,"f":0.1,"d":1e-300,` +
			`"day":"0001-01-01","at":"2026-01-31T09:30:00.123Z","us":[0,18446744073709551615],"v":[0.1,-2]`
		line := `{"type":"T","data":{"id":"t",` + values + "}}\n"
		g.mustLoad(line, store.Append)
		require.Equal(t, line, g.export())

		rows, err := g.prepare(`match { $t: T $t.u > 9223372036854775807 $t.u in $t.us $t.f = 0.1 } return { $t.s as s, $t.b as b, $t.i as i,
			$t.u as u, $t.f as f, $t.d as d, $t.day as day, $t.at as at, $t.us as us, $t.v as v, $t.none }`).Read(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, `[{`+values+`,"t.none":null}]`, string(rows.AppendJSON(nil)))
	})
}

func TestIndexesServeKeysAndBothDirections(t *testing.T) {
	g := newCatalogue(t, store.Local(t.TempDir()))
	for _, source := range []string{
		where(`{ slug: "api" }`), where(`{ tier: "gold" }`), where(`search($s.about, "x")`),
		from("api", `$a calls $b`), from("api", `$b calls $a`), from("api", `$a <calls> $b`), from("api", `$a $e:<calls> $b`),
		from("api", `$a calls{1,3} $b`), from("api", `$b calls{2,3} $a`), from("api", `$a <calls>{1,3} $b`),
		from("api", `$a calls $b not { $b ownedBy $_ }`), from("api", `$a calls{1,2} $x $b calls{1,2} $x`),
		from("api", `$b calls{1,3} $a $b.tier = "gold"`), from("api", `$a <calls> $x $x <calls> $b $b.tier = "gold"`),
	} {
		rows, err := g.DB().QueryContext(t.Context(), "EXPLAIN QUERY PLAN "+g.prepare(source).SQL(), "[]", "[]")
		require.NoError(t, err)
		for rows.Next() {
			var id, parent, unused int
			var step string
			require.NoError(t, rows.Scan(&id, &parent, &unused, &step))
			assert.NotRegexp(t, `^SCAN (t\d+|e)( USING|$)|AUTOMATIC`, step, source)
			if strings.Contains(source, "slug") {
				assert.NotContains(t, step, "tier", "a key narrows more than an enum: %s", source)
			}
		}
		require.NoError(t, rows.Err())
		require.NoError(t, rows.Close())
	}
}

func TestAnEndlessReadCanBeCancelled(t *testing.T) {
	eachCatalogue(t, func(t *testing.T, g graph) {
		var bindings, first string
		for i := range 20 {
			bindings += fmt.Sprintf("$s%02d: Service, ", i)
			first += fmt.Sprintf(`$s%02d.slug contains "api" and `, i)
		}
		// The first row comes at once, and the search for a second takes 5²⁰ steps.
		endless := g.prepare("match { " + bindings + first + `true or $s00.slug contains "z" } return { $s00 }`)
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := endless.Read(ctx, nil)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, "api", g.read(where(`{ slug: "api" }`), ""))
	})
}

func TestAnAnswerIsRefusedRatherThanCut(t *testing.T) {
	if !testkit.Long() {
		t.Skip("reads a million rows; set KEDGE_TEST_LONG=1")
	}
	eachCatalogue(t, func(t *testing.T, g graph) {
		_, err := g.prepare(where(strings.Repeat("$_: Service ", 8))).Read(t.Context(), nil)
		require.ErrorIs(t, err, store.ErrInvalid)
		require.ErrorContains(t, err, "give it a limit")
	})
}

// The limits are set by what SQLite accepts.
func TestQueriesAtTheStatedLimitsRun(t *testing.T) {
	var chain, nested, columns string
	for i := range 29 {
		chain += fmt.Sprintf("$v%d calls $v%d ", i, i+1)
		nested += fmt.Sprintf("exists { $v%d calls{1,2} $v%d ", i, i+1)
	}
	for i := range 1490 {
		columns += fmt.Sprintf("%d as c%[1]d ", i)
	}
	g := newCatalogue(t, store.Local(t.TempDir()))
	for source, want := range map[string]string{
		`match { $v0: Service { slug: "web" } ` + chain + `$v29.slug = "db" } return { $v28 } limit 1`:   "cron",
		`match { $v0: Service { slug: "web" } ` + nested + strings.Repeat("}", 29) + ` } return { $v0 }`: "web",
		where(`{ slug: "db" } ` + strings.Repeat("true and ", 1490) + "true"):                            "db",
		where(`{ slug: "db" } ` + strings.Repeat("true, ", 740)):                                         "db",
		where(strings.Repeat("not ", 30) + `$s.slug = "db"`):                                             "db",
		where(`$s.replicas in [` + strings.Repeat("1, ", 50_000) + "2]"):                                 "db",
		`match { $s: Service } return { ` + columns + `} limit 0`:                                        "",
	} {
		assert.Equal(t, want, g.read(source, ""))
	}
}
