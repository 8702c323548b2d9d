package schema_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
)

const wholeGrammar = `
/* Every construct. */
interface Named { slug: String @key  title: String? @description("shown to people") }
node Service @description("runs somewhere") @owner("ops") implements Named {
  tier: enum(gold, 3d-print, t2-a, "two words") @index // a comment
  ports: [I32]?, load: F32?
  code: String @unique
  @unique(tier, code)
  @range(load, -1.5..100) @check(code, "^\d+$")
  about: String?
  vector: Vector(3)? @embed("about", model="small") @index
}
node Port { host: String number: U32 @key(host, number) @range(number, ..65535) }
edge Calls: Service -> Service
edge Binds: Service -> Port @card(1..) @rename_from("Uses") { since: Date? @unique(src, dst) @index(since) }
`

func mustParse(t testing.TB, src string) *schema.Schema {
	t.Helper()
	s, err := schema.Parse("s.pg", []byte(src))
	require.NoError(t, err)
	return s
}

func TestWholeGrammar(t *testing.T) {
	s := mustParse(t, wholeGrammar)
	service := s.Node("Service")
	require.Equal(t, []string{"slug"}, schema.PropertyNames(service.Key), "inherited")
	require.Equal(t, []string{"3d-print", "gold", "t2-a", "two words"}, service.Property("tier").Type.Enum)
	require.Equal(t, "[I32]?", service.Property("ports").Type.String())
	require.Equal(t, "@unique(code)", schema.Constraint("unique", service.Uniques[0]))
	require.Equal(t, "@unique(tier, code)", schema.Constraint("unique", service.Uniques[1]))
	require.Same(t, service.Property("about"), service.Property("vector").EmbedFrom)
	require.Equal(t, "small", service.Property("vector").EmbedModel)
	require.NoError(t, service.Property("load").Check(-1.5))
	require.EqualError(t, service.Property("load").Check(100.5), "100.5 is outside @range(-1.5..100)")
	require.NoError(t, service.Property("code").Check("12"))
	require.Error(t, service.Property("code").Check("d"))

	binds := s.Edge("bINDS")
	require.Equal(t, schema.Card{Min: 1}, binds.Card)
	require.Same(t, s.Node("Port"), binds.To)
	require.Equal(t, [][]*schema.Property{{schema.Src, schema.Dst}}, binds.Uniques)
}

func TestEncodingDoesNotChangeTheDigest(t *testing.T) {
	windows := "\ufeff" + strings.ReplaceAll(wholeGrammar, "\n", "\r\n")
	require.Equal(t, mustParse(t, wholeGrammar).Digest, mustParse(t, windows).Digest)
}

func TestEveryErrorIsReportedInOnePass(t *testing.T) {
	_, err := schema.Parse("s.pg", []byte(`node A {
  a: Strng
  b String
  c: I32
}
node B { é: I32 }
node C { x: I32 @unique(y) }
edge E: A -> Missing
node D { x: I32
node F { x: I32 x: I32 }`))
	var got []string
	for _, d := range diag.From(err) {
		got = append(got, d.Code+" "+d.Where())
	}
	require.Equal(t, []string{
		"schema_parse_error s.pg:2:6", "schema_parse_error s.pg:3:5", "schema_parse_error s.pg:6:10",
		"schema_catalog_error s.pg:7:25", "schema_catalog_error s.pg:8:14", "schema_parse_error s.pg:10:1",
		"schema_catalog_error s.pg:10:17",
	}, got, err)
	require.ErrorContains(t, err, `did you mean "String"?`)
}

func TestRefusedSchemas(t *testing.T) {
	for src, want := range map[string]string{
		`node a {}`:           "starts with a capital",
		`node A { B: I32 }`:   "starts with a small letter",
		`node A {} node A {}`: "already declared",
		`node A {} edge Ab: A -> A edge AB: A -> A`:                    "already declared",
		`node A { k: String? @key }`:                                   "@key cannot use k",
		`node A { k: [String] @key }`:                                  "@key cannot use k",
		`node A { a: I32 @key b: I32 @key }`:                           "@key(a, b)",
		`node A { a: I32 @unique(a, a) }`:                              "twice",
		`node A { a: enum() }`:                                         "at least one value",
		`node A { a: enum(x, x) }`:                                     "twice",
		`node A { a: [[I32]] }`:                                        "expected a type",
		`node A { a: Vector(0) }`:                                      "dimensions",
		`node A { a: String @range(a, 1..2) }`:                         "@range cannot use a",
		`node A { a: I32 @range(a, 2..1) }`:                            "no number lies",
		`node A { a: String @check(a, "(") }`:                          "missing closing )",
		`node A { a: String @embed("a") }`:                             "belongs on a Vector",
		`node A { v: Vector(2) @embed("text") }`:                       `unknown property of A "text"`,
		`node A implements I {}`:                                       `unknown interface "I"`,
		`interface I { a: I32 } node A implements I { a: I64 }`:        "in interface I",
		`node A @card(0..1) {}`:                                        "belongs on an edge",
		`node A {} edge E: A -> A @card(2..1)`:                         "the smaller first",
		`node A {} edge E: A -> A { a: I32 @key }`:                     "an edge has no key",
		`node A {} edge E: A -> A { src: I32 }`:                        "names an end",
		`node A @description("x {}`:                                    "no closing quote",
		`node A {} /* x`:                                               "no closing */",
		`node A { a: I32 @rename_from("x") b: I32 @rename_from("x") }`: "both renamed",
	} {
		_, err := schema.Parse("s.pg", []byte(src))
		require.ErrorContains(t, err, want, src)
	}
}

func TestLimits(t *testing.T) {
	var wide strings.Builder
	for i := range 501 {
		fmt.Fprintf(&wide, "p%d: I32\n", i)
	}
	for src, want := range map[string]string{
		"node A {" + wide.String() + "}":            "at most 500 properties",
		strings.Repeat("node A {}", 3000):           "at most 2000 types",
		strings.Repeat(" ", 5<<20):                  "larger than 4 MiB",
		"node A { a: " + strings.Repeat("[", 1<<20): "expected a type",
		"node " + strings.Repeat("A", 300) + " {}":  "longer than 255",
	} {
		_, err := schema.Parse("s.pg", []byte(src))
		require.ErrorContains(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(wholeGrammar)
	f.Add(`node A { a: enum(x y) @range(a, 1..) } edge B: A -> C @card(`)
	base := mustParse(f, wholeGrammar)
	f.Fuzz(func(t *testing.T, src string) {
		s, err := schema.Parse("s.pg", []byte(src))
		if err != nil {
			require.True(t, diag.Holds(err), err)
			return
		}
		require.Empty(t, schema.Diff(s, mustParse(t, src)).Steps)
		schema.Diff(base, s)
		schema.Diff(s, base)
	})
}
