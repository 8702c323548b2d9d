package query_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

const wholeGrammar = `
query everything($name: String, $ages: [I32], $v: Vector(2), $on: Bool?) @description("a \"b\"") @mcp(expose: true) {
  match {
    $p: Person { name: $name, tags: "x", role: "dev" }
    $p knows{1,3} $q   $p $e:<knows> $r
    $t contains $p
    $p.age in $ages or ($p.age >= -1 and not $p.name starts_with "a") or $p.born is not null
    not { $q knows $_  not { $q.born < date("2000-01-01") } }
    count { $p knows $_ } > 1
    search($p.name, $name) fuzzy($p.name, "x", 1)
    $on
  }
  return { $p, $p.name as n $e.since, nearest($p.face, $v) as d, bm25($p.name, $name) as b }
  order { rrf(d, b, 10), n desc }
  limit 5
}
query grouped() { match { $p: Person } return { $p.role, count($p), min($p.age), max($p.age) } order { count($p) desc } }
query write($n: String) {
  insert Person { name: $n, role: "dev", tags: ["a"], age: null }
  insert Knows { from: $n, to: "b", since: now() }
  update Person set { age: 3 } where name = $n and age is null
}
query remove() { delete Knows where from = "a" delete Person where age in [1, 2.5] }
`

func testSchema(t testing.TB) *schema.Schema {
	s, err := schema.Parse("s.pg", []byte(`
node Person { name: String @key  age: I32? @range(age, 0..150)  role: enum(dev, ops)  tags: [String]?  born: Date?
              face: Vector(2)?  photo: Blob? }
node Team { name: String @key }
edge Knows: Person -> Person { since: DateTime? }
edge Contains: Team -> Person`))
	require.NoError(t, err)
	return s
}

func mustParse(t testing.TB, src string) []*query.Decl {
	t.Helper()
	decls, err := query.Parse("q.gq", []byte(src))
	require.NoError(t, err, src)
	return decls
}

func places(err error) []string {
	var got []string
	for _, d := range diag.From(err) {
		got = append(got, d.Code+" "+d.Where())
	}
	return got
}

// Ledgers hold digests of this text: a change to it shows every query as edited.
func TestCanonicalText(t *testing.T) {
	require.Equal(t, `query everything($name: String, $ages: [I32], $v: Vector(2), $on: Bool?) @description("a \"b\"") @mcp(expose:true) {
  match {
    $p: Person { name: $name, tags: "x", role: "dev" },
    $p knows{1,3} $q,
    $p $e:<knows> $r,
    $t contains $p,
    $p.age in $ages or $p.age >= -1 and not $p.name starts_with "a" or $p.born is not null,
    not {
      $q knows $_,
      not {
        $q.born < date("2000-01-01")
      }
    },
    count {
      $p knows $_
    } > 1,
    search($p.name, $name),
    fuzzy($p.name, "x", 1),
    $on
  }
  return { $p, $p.name as n, $e.since, nearest($p.face, $v) as d, bm25($p.name, $name) as b }
  order { rrf(d, b, 10), n desc }
  limit 5
}
`, mustParse(t, wholeGrammar)[0].Text())
}

func TestEditingOneQueryChangesOneText(t *testing.T) {
	edited := strings.NewReplacer("limit 5", "limit 6", "\n", " // why\r\n\r\n", ", ", " ,\t").Replace(wholeGrammar)
	before, after := mustParse(t, wholeGrammar), mustParse(t, "\ufeff"+edited)
	require.NotEqual(t, before[0].Text(), after[0].Text())
	for i := 1; i < len(before); i++ {
		require.Equal(t, before[i].Text(), after[i].Text())
	}
}

func TestEverySyntaxErrorIsReportedInOnePass(t *testing.T) {
	decls, err := query.Parse("q.gq", []byte(`query a() {
  match {
    $p: person
    $p.age > > 3
  }
  return { $p. }
}
query good() { match { $p: Person } return { $p } }
query b($x String) { insert A {} }
query c() { match { $p: Person return { $p } }
query good() { delete A where a = 'x' }
query good() { delete A where a = "x" }`))
	require.Equal(t, []string{
		"query_parse_error q.gq:3:9", "query_parse_error q.gq:4:14", "query_parse_error q.gq:6:16",
		"query_parse_error q.gq:9:12", "query_parse_error q.gq:10:32", "query_parse_error q.gq:11:35",
		"duplicate_query_name q.gq:12:7",
	}, places(err), err)
	require.Len(t, decls, 1)
}

func TestNestingAndSizeAreBounded(t *testing.T) {
	for piece, want := range map[string]string{
		"(": "nested more than 32", "not ": "nested more than 32", "not {": "nested more than 32", "sum(": "nested more than 32",
		"[": "expected a literal", "$p.age = 1 or ": "more than 1500 terms", "$p knows $_\n": "more than 1500 terms",
	} {
		_, err := query.Parse("q.gq", []byte("query q() { match { "+strings.Repeat(piece, 100_000)))
		require.ErrorContains(t, err, want, piece)
	}
}

func TestParameters(t *testing.T) {
	d := mustParse(t, wholeGrammar)[0]
	described, err := json.Marshal(d.Params)
	require.NoError(t, err)
	require.JSONEq(t, `[{"name":"name","kind":"string","nullable":false},
		{"name":"ages","kind":"list","item_kind":"int","nullable":false},
		{"name":"v","kind":"vector","vector_dim":2,"nullable":false},{"name":"on","kind":"bool","nullable":true}]`, string(described))

	params, err := d.ParamsFromText(map[string]string{"name": "12", "ages": "1, 2", "v": "[1,0]", "on": "true"})
	require.NoError(t, err)
	values, err := d.Bind(params)
	require.NoError(t, err)
	require.Equal(t, []schema.Value{"12", []schema.Value{int64(1), int64(2)}, []float32{1, 0}, true}, values)

	_, err = d.ParamsFromText(map[string]string{"nmae": "x"})
	require.ErrorContains(t, err, `did you mean "name"?`)
	params["name"] = json.RawMessage("null")
	_, err = d.Bind(params)
	require.EqualError(t, err, `parameter "name" (String) is required`)
}

func TestSelect(t *testing.T) {
	decls := mustParse(t, wholeGrammar)
	got, err := query.Select(decls[1:2], "")
	require.NoError(t, err)
	require.Equal(t, "grouped", got.Name)
	_, err = query.Select(decls, "")
	require.ErrorContains(t, err, "give the name")
	_, err = query.Select(decls, "groupd")
	require.ErrorContains(t, err, `did you mean "grouped"?`)
}

func FuzzParse(f *testing.F) {
	for _, d := range mustParse(f, wholeGrammar) {
		f.Add(d.Text())
	}
	s := testSchema(f)
	f.Fuzz(func(t *testing.T, src string) {
		decls, err := query.Parse("q.gq", []byte(src))
		require.True(t, err == nil || diag.Holds(err), err)
		for _, d := range decls {
			again := mustParse(t, d.Text())
			require.Len(t, again, 1)
			require.Equal(t, d.Text(), again[0].Text())
			_, first := query.Check(s, d)
			_, second := query.Check(s, again[0])
			require.Equal(t, first == nil, second == nil, "%v\n%v", first, second)
		}
	})
}
