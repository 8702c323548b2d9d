package query_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/query"
)

func TestWholeGrammarChecks(t *testing.T) {
	columns := map[string][]string{}
	for _, d := range mustParse(t, wholeGrammar) {
		q, err := query.Check(testSchema(t), d)
		require.NoError(t, err)
		for _, c := range q.Columns {
			columns[d.Name] = append(columns[d.Name], c.Name)
		}
	}
	require.Equal(t, map[string][]string{
		"everything": {"p", "n", "e.since", "d", "b"},
		"grouped":    {"p.role", "p", "min(p.age)", "max(p.age)"},
	}, columns)
}

func TestEachMistakeGivesOneTypeError(t *testing.T) {
	match := func(clauses string) string { return "match { $p: Person " + clauses + " } return { $p }" }
	returning := func(rest string) string { return "match { $p: Person } return " + rest }
	for body, want := range map[string]string{
		`match { $p: Persn  $p knows $q } return { $p.name }`: `(T1); did you mean "Person"?`,
		match(`$p: Team`):                                      "T1",
		match(`{ nam: "x" }`):                                  `(T2); did you mean "name"?`,
		match(`{ age: "3" }`):                                  "T3",
		match(`{ role: "boss" }`):                              "T3",
		match(`$p knws $q  $q.age > 1`):                        `(T4); did you mean "Knows"?`,
		match(`$t: Team $t knows $p`):                          "T5",
		match(`$q.age > 1`):                                    "T6",
		match(`$p.Age > 1`):                                    "T6",
		match(`not { $p knows $q } $q.age > 1`):                "T6",
		match(`$p knows $_  $_.age > 1`):                       "T6",
		match(`$p.age > $s`):                                   "T7",
		match(`$p.role != "boss"`):                             "T7",
		match(`$p.role in ["dev", "boss"]`):                    "T7",
		match(`$p.born > now()`):                               "T7",
		match(`$p.born > "soon"`):                              "T7",
		match(`$p.age = null`):                                 "is null",
		match(`$p.age contains 1`):                             "T7",
		match(`$p.tags = "a"`):                                 "T7",
		match(`$p.tags contains 1`):                            "T7",
		match(`$p.age`):                                        "a condition is needed",
		match(`count($p) > 1`):                                 "T8",
		returning(`{ sum($p.name) }`):                          "T8",
		returning(`{ max(count($p)) }`):                        "T8",
		returning(`{ $p.face, count($p) }`):                    "T9",
		match(`not { $q: Person }`):                            "T9",
		returning(`{ $p } order { count($p) }`):                "T9",
		returning(`{ $p.age as a, $p.name as a }`):             "T9",
		`insert Robot { name: $s }`:                            "T10",
		`insert Team { name: $s } delete Team where name = $s`: "cannot mix",
		`insert Team { name: $s, size: 1 }`:                    "T11",
		`update Person set { name: $s } where age = 1`:         "cannot be updated",
		`update Person set { age: 200 } where age = 1`:         "outside @range",
		`update Person set { age: 1.5 } where age = 1`:         "T3",
		`update Person set { role: null } where age = 1`:       "required",
		`insert Person { name: $s }`:                           "a value for role (T12)",
		`insert Knows { from: $s }`:                            "a value for to (T12)",
		`insert Team { name: $s, name: $s }`:                   "T13",
		`insert Team { name: $x }`:                             "T14",
		match(`$p knows{0,2} $q`):                              "T15",
		match(`$p knows{1,} $q`):                               "T15",
		returning(`{ nearest($p.face, [1, 2, 3]) }`):           "T15",
		`update Knows set { since: now() } where from = $s`:    "T16",
		returning(`{ $p } order { nearest($p.face, $s) }`):     "T17",
		returning(`{ count($p), bm25($p.name, $s) }`):          "T18",
		match(`search($p.age, $s)`):                            "T19",
		match(`search($p.name, $p.name)`):                      "T19",
		match(`fuzzy($p.name, $s, 1.5)`):                       "T19",
		returning(`{ bm25($p.tags, $s) }`):                     "T20",
		returning(`{ rrf($p.age, bm25($p.name, $s)) }`):        "T21",
		match(`$t <contains> $p`):                              "T22",
		match(`$p $e:knows{1,2} $q`):                           "T23",
		match(`$p $p:knows $q`):                                "T23",
		returning(`{ $p.photo }`):                              "T24",
	} {
		_, err := query.Check(testSchema(t), mustParse(t, "query q($s: String) { "+body+" }")[0])
		require.ErrorContains(t, err, want, body)
		require.Len(t, diag.From(err), 1, body)
	}
}

func TestEveryTypeErrorIsReportedInOnePass(t *testing.T) {
	_, err := query.Check(testSchema(t), mustParse(t, `query q() {
  match { $p.age > "x"
          $p: Person { nick: "a" } }
  return { $p.height }
}`)[0])
	require.Equal(t, []string{
		"query_typecheck_error q.gq:2:20", "query_typecheck_error q.gq:3:24", "query_typecheck_error q.gq:4:15",
	}, places(err))
}
