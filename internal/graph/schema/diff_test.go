package schema_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

func TestSupportedMigrations(t *testing.T) {
	for _, c := range []struct {
		from, to string
		want     []string
	}{
		{`node A { a: enum(x, y) }`, "// a comment\nnode A { a: enum(y, x) }", nil},
		{`node A {}`, `node A { a: I32? } node B { b: I32 @key } edge E: A -> B`,
			[]string{"add_property A.a: I32?", "add_type B: node", "add_type E: edge"}},
		{`node A { a: I32 @key } edge E: A -> A`, `node B @rename_from("A") { b: I32 @key @rename_from("a") } edge E: B -> B`,
			[]string{"rename_type B (was A)", "rename_property B.b (was a)"}},
		{`node B @rename_from("A") { b: I32 @rename_from("a") }`, `node A { a: I32 }`,
			[]string{"rename_type A (was B)", "rename_property A.a (was b)"}},
		{`node A { a: I32 }`, `node A { a: String? b: I32 @rename_from("a") }`,
			[]string{"add_property A.a: String?", "rename_property A.b (was a)"}},
		{`node A { a: String? b: I32 @rename_from("a") }`, `node A { a: String? b: I32 @rename_from("a") c: I32? }`,
			[]string{"add_property A.c: I32?"}},
		{`node A { a: I32? }`, `node A { b: I32? }`, []string{"add_property A.b: I32?", "drop_property A.a"}},
		{`node A { a: enum(x) }`, `node A { a: enum(z, x, y) @index }`,
			[]string{"extend_enum A.a: y, z", "add_constraint A: @index(a)"}},
		{`node A { a: I32 }`, `node A @description("d") { a: I32 @instruction("i") }`,
			[]string{"update_type_metadata A", "update_property_metadata A.a"}},
		{`node A { a: I32 @index @unique } node B {} edge E: A -> B`, `node A {}`,
			[]string{"drop_property A.a", "drop_type B", "drop_type E"}},
	} {
		m := schema.Diff(mustParse(t, c.from), mustParse(t, c.to))
		var got []string
		for _, step := range m.Steps {
			got = append(got, step.String())
		}
		require.Equal(t, c.want, got, c.to)
		require.True(t, m.Supported)
	}
}

func TestUnsupportedMigrations(t *testing.T) {
	for _, c := range []struct{ from, to, code, reason string }{
		{`node A {}`, `node A { a: I32 }`, "OG-MF-103", "must be optional"},
		{`node A { a: I32 }`, `node A { a: I64 }`, "OG-MF-106", "I32 cannot change to I64"},
		{`node A { a: I32 }`, `node A { a: I32? }`, "OG-MF-106", "cannot change"},
		{`node A { a: enum(x, y) }`, `node A { a: enum(x, z) }`, "OG-MF-106", "cannot change"},
		{`node A { a: enum(x) }`, `node A { a: String }`, "OG-MF-106", "cannot change"},
		{`node A { a: String }`, `node A { a: enum(x) }`, "OG-MF-106", "cannot change"},
		{`node A { a: I32 }`, `node A { a: I32 @key }`, "", "key cannot change"},
		{`node A { a: I32 @key }`, `node A {}`, "", "key cannot change"},
		{`node A { a: I32 }`, `node A { a: I32 @unique }`, "", "@unique(a) cannot be added"},
		{`node A { a: I32 @index }`, `node A { a: I32 }`, "", "@index(a) cannot be removed"},
		{`node A { a: I32 }`, `node A { a: I32 @range(a, 0..1) }`, "", "@range"},
		{`node A { a: String @check(a, "x") }`, `node A { a: String }`, "", "@check"},
		{`node A { a: I32 @x(1) }`, `node A { a: I32 @x(2) }`, "", "annotations"},
		{`node A { t: String v: Vector(2) }`, `node A { t: String v: Vector(2) @embed("t") }`, "", "@embed"},
		{`node A {} node B {} edge E: A -> A`, `node A {} node B {} edge E: A -> B`, "", "ends"},
		{`node A {} edge E: A -> A`, `node A {} edge E: A -> A @card(0..1)`, "", "@card"},
		{`interface I {} node A {}`, `interface I {} node A implements I {}`, "", "implements"},
		{`interface I {}`, ``, "", "interface"},
		{`node A { a: I32? }`, `node A { b: I32? @rename_from("typo") }`, "", "names nothing"},
		{`node A { a: I32 b: I32 }`, `node A { b: I32 @rename_from("a") }`, "", "in use"},
	} {
		m := schema.Diff(mustParse(t, c.from), mustParse(t, c.to))
		require.False(t, m.Supported, c.to)
		require.Len(t, m.Unsupported(), 1, c.to)
		require.Equal(t, c.code, m.Unsupported()[0].Code, c.to)
		require.Contains(t, m.Unsupported()[0].Reason, c.reason)
	}
}
